"""Grids of values and of bids."""

import numpy as np

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.prior import Prior

# The normal score beyond which values are treated alike, and the size of a fine grid.
_FARTHEST, _FINE = 4.75, 2049


def even_axes(low: Floats, high: Floats, count: int) -> tuple[Floats, ...]:
    """`count` evenly spaced points on each axis, or a single point where `low` equals `high`."""
    return tuple(np.unique(np.linspace(a, b, count)) for a, b in zip(low, high, strict=True))


def thinning_out(low: float, high: float, count: int, centre: float, width: float) -> Floats:
    """Points that are about even within `width` of the centre, and geometric far from it."""
    ends = np.arcsinh((np.array([low, high]) - centre) / width)
    points = np.clip(centre + width * np.sinh(np.linspace(ends[0], ends[1], count)), low, high)
    points[[0, -1]] = low, high
    return points


def value_axes(bidder: Bidder, count: int) -> tuple[Floats, ...]:
    """A grid axis for each value: evenly spaced, or a `value_grid` if the tail is long."""
    even = even_axes(bidder.low, bidder.high, count)
    pairs = zip(bidder.values, even, strict=True)
    return tuple(value_grid(prior, count) if prior.long_tailed else axis for prior, axis in pairs)


def value_grid(prior: Prior, count: int) -> Floats:
    """Values spaced half by probability, and half evenly or thinning out along a long tail."""
    shares = np.linspace(0, 1, 1025)
    even = prior.low + shares * (prior.high - prior.low)
    if prior.long_tailed:
        median = float(np.median(prior.typical))
        even = thinning_out(prior.low, prior.high, len(shares), median, prior.spread)
    values = np.union1d(even, prior.quantile(shares))
    if len(values) == 1:
        return values
    along = np.interp(values, even, shares) + prior.cdf(values)
    grid = np.interp(np.linspace(along[0], along[-1], count), along, values)
    return np.unique(np.clip(grid, prior.low, prior.high))


def towards_the_top(prior: Prior, axis: Floats, crowd: int) -> Floats:
    """As many points as the `axis` has, most of them at even quantiles of the highest of `crowd`
    draws from the prior."""
    if crowd < 2 or not prior.continuous:
        return axis
    places = np.linspace(0, 1, len(axis))
    quantiles = prior.quantile(np.linspace(0, 1, _FINE) ** (1 / crowd))
    values = np.union1d(axis, np.clip(quantiles, axis[0], axis[-1]))
    # The slope overflows between points that are nearly equal.
    floors = places[np.searchsorted(axis, values, "right") - 1]
    even = np.interp(values, axis, places)
    along = np.where(np.isfinite(even), even, floors) + 3 * prior.cdf(values) ** crowd
    return np.unique(np.interp(np.linspace(along[0], along[-1], len(axis)), along, values))


def with_tails(prior: Prior, values: Floats, count: int) -> Floats:
    """The `values` plus `count` more in each outer 2% of the prior, at even normal scores. Under
    dependence, what a value says about the others changes ever faster towards the ends."""
    from scipy.special import ndtr

    shares = ndtr(-np.linspace(2, _FARTHEST, count))
    return np.union1d(values, prior.quantile(np.append(shares, 1 - shares)))


def even_scores(prior: Prior, count: int, tails: bool) -> Floats:
    """`count` smoothly spaced values of the prior, with more in both tails if `tails` is set."""
    from scipy.special import ndtr, ndtri

    fine = value_grid(prior, _FINE)
    values = np.union1d(fine, prior.quantile(ndtr(np.linspace(-_FARTHEST, _FARTHEST, _FINE))))
    even = np.interp(values, fine, np.linspace(0, 1, len(fine)))
    scores = np.clip(ndtri(prior.cdf(values)), -_FARTHEST, _FARTHEST)
    along = even + tails * scores / _FARTHEST / 3
    return np.interp(np.linspace(along[0], along[-1], count), along, values)


def tightened(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Shrink boxes with these (n, d) corners to just enclose their points in falling order."""
    return np.maximum.accumulate(low[:, ::-1], axis=1)[:, ::-1], np.minimum.accumulate(high, axis=1)


def pattern(points: int, dimensions: int) -> Floats:
    """A grid of unit spacing around the origin; the origin comes first, so that it wins ties."""
    offsets = grid_points([np.arange(points) - points // 2] * dimensions)
    return offsets[np.argsort(np.abs(offsets).sum(axis=1), kind="stable")]


def distinct_rows(rows: Floats) -> tuple[Floats, Indices]:
    """The distinct rows and each row's index among them; like np.unique, but much faster."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    fresh = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    inverse = np.empty(len(rows), np.int64)
    inverse[order] = np.cumsum(fresh) - 1
    return ordered[fresh], inverse
