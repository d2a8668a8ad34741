"""From scores over a lattice of bids to pure strategies with the same distribution of bids."""

import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.lattice import landmarks
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.kernels.lookup import count_up_to
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices

# Bids whose logit weight is below exp(−this) of the best bid's are never made.
_NEGLIGIBLE = 12.0
# With several bids, weights reach zero this far below the best; values are handled in tiles.
SUPPORT, _TILE = 3.5, 25
# The top value's bid rises by at most this many times the step below it.
_TOP_STEP = 1.5


def is_monotone(bidder: Bidder) -> bool:
    """Has he one value and one bid, and does no worth fall as that value rises?"""
    return bidder.shape == (1, 1) and bool((bidder.worth >= 0).all())


def bins(payoffs: Payoffs, axis: Floats, slot: int) -> tuple[Floats, Floats]:
    """The range that each lattice bid stands for. Steps, zero, the reserve and other landmarks
    stand for themselves, because equilibria put atoms there."""
    edges = np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]])
    exact = np.isin(axis, [0, payoffs.reserves[slot], *landmarks(payoffs)]) | bool(
        payoffs.bidder.step
    )
    # A sparse part of the lattice says little about the bids in between.
    reach = np.where(exact, 0, np.median(np.diff(axis)))
    return np.maximum(edges[:-1], axis - reach), np.minimum(edges[1:], axis + reach)


def quantile_curve(
    payoffs: Payoffs, axis: Floats, marginal: Floats, slot: int = 0
) -> tuple[Floats, Floats]:
    """Quantiles and amounts of one bid, from the probability of each point of its lattice."""
    cumulative = np.concatenate([[0.0], np.cumsum(marginal)])
    shares = np.stack([cumulative[:-1], cumulative[1:]], axis=1)[marginal > 0]
    return shares.ravel(), np.stack(bins(payoffs, axis, slot), axis=1)[marginal > 0].ravel()


@kernel
def _logit_marginal(
    scores: Floats, masses: Floats, first: Indices, stop: Indices, row: Floats, marginal: Floats
) -> None:
    for value in range(len(scores)):
        own, shares = scores[value, first[value] : stop[value]], marginal[first[value] :]
        best, total, low, high = -np.inf, 0.0, 0, len(own)
        for score in own:
            best = max(best, score)
        while own[low] < best - _NEGLIGIBLE:
            low += 1
        while own[high - 1] < best - _NEGLIGIBLE:
            high -= 1
        for bid in range(low, high):
            row[bid] = np.exp(own[bid] - best)
            total += row[bid]
        for bid in range(low, high):
            shares[bid] += row[bid] * (masses[value] / total)


def match_quantiles(
    payoffs: Payoffs, values: Floats, masses: Floats, axis: Floats, scores: Floats
) -> tuple[Floats, tuple[Floats, Floats]]:
    """For one value and one bid: each value makes the bid at its own quantile of the logit
    response to the (values, bids) scores. Also gives that response, as quantiles and bids."""
    # Only under an efficient rule is it free to take part, and so never worth staying out.
    reserve = payoffs.reserves[0] * (
        payoffs.problem.mechanism.efficient and payoffs.problem.private
    )
    values = payoffs.bidder.truthful(values)[:, 0]
    first = np.where(values >= reserve, np.searchsorted(axis, reserve), 0)
    stop = np.full(len(values), len(axis))
    if payoffs.never_overbids:  # Bids above value are dominated.
        stop = np.maximum(np.searchsorted(axis, values, side="right"), first + 1)
    marginal = np.zeros(len(axis))
    _logit_marginal(scores, masses, first, stop, np.zeros(len(axis)), marginal)
    curve = quantile_curve(payoffs, axis, marginal)
    bids = np.interp(np.cumsum(masses) - masses / 2, *curve)
    if payoffs.method.opponents.dependence == 1 and len(bids) > 2:
        # Under a copula the top value is sure to meet his like, and would race his own neighbour.
        bids[-1] = min(bids[-1], (1 + _TOP_STEP) * bids[-2] - _TOP_STEP * bids[-3])
    bids = np.where(values >= reserve, np.maximum(bids, reserve), np.minimum(bids, values))
    bids = np.minimum(bids, values) if payoffs.never_overbids else bids
    return bids, curve


def draw_bids(planes: Floats, values: Floats, shares: Floats) -> Indices:
    """For each of (q, d) values, the draw at its share from a sparse response to the (m, d + 1)
    planes v·slope − payment.

    A plane's weight falls to zero as it drops `SUPPORT` below the best. A logit response would
    now and then draw from its far tail, and that draw alone would decide ε.
    """
    order, bounds = tiles(values)
    drawn, kept = np.zeros(len(values), np.int64), np.zeros(len(planes), np.int64)
    scratch = np.zeros((planes.shape[1] + 1, len(planes)))
    _draw(planes.T.copy(), values[order], bounds, shares[order], scratch, kept, drawn)
    return drawn[np.argsort(order)]


def tiles(values: Floats, size: int = _TILE) -> tuple[Indices, Indices]:
    """An order of the (q, d) values that keeps neighbours together, and where each tile begins."""
    low, span = values.min(axis=0), np.ptp(values, axis=0)
    per_axis = max(1, round((len(values) / size) ** (1 / values.shape[1])))
    places = np.minimum((values - low) / np.where(span > 0, span, 1) * per_axis, per_axis - 1)
    numbers = places.astype(np.int64) @ per_axis ** np.arange(values.shape[1])
    order = np.argsort(numbers, kind="stable")
    return order, np.append(np.flatnonzero(np.diff(numbers[order], prepend=-1)), len(order))


@inlined
def fill_heights(planes: Floats, value: Floats, heights: Floats) -> int:
    """Returns the highest plane."""
    payments = planes[len(value)]
    for plane in range(len(heights)):
        heights[plane] = -payments[plane]
    for axis in range(len(value)):
        slopes, amount = planes[axis], value[axis]
        for plane in range(len(heights)):
            heights[plane] += slopes[plane] * amount
    best, top = 0, -np.inf
    for plane in range(len(heights)):
        if heights[plane] > top:
            best, top = plane, heights[plane]
    return best


@inlined
def keep_near(planes: Floats, values: Floats, scratch: Floats, kept: Indices) -> int:
    """In a tile of values, most planes are too low to matter. Copies the others to `scratch`,
    lists them in `kept`, and counts them."""
    heights, middle = scratch[-1], values[len(values) // 2]
    leader = fill_heights(planes, middle, heights)
    cutoff = heights[leader] - SUPPORT
    for axis in range(len(middle)):
        below, above, slopes = 0.0, 0.0, planes[axis]
        for row in range(len(values)):
            below = min(below, values[row, axis] - middle[axis])
            above = max(above, values[row, axis] - middle[axis])
        leading = slopes[leader]
        for plane in range(len(heights)):
            tilt = slopes[plane] - leading
            heights[plane] += max(tilt * below, tilt * above)
    count = 0
    for plane in range(len(heights)):
        if heights[plane] >= cutoff:
            kept[count] = plane
            for row in range(len(planes)):
                scratch[row, count] = planes[row, plane]
            count += 1
    return count


@kernel
def _draw(
    planes: Floats,
    values: Floats,
    bounds: Indices,
    shares: Floats,
    scratch: Floats,
    kept: Indices,
    drawn: Indices,
) -> None:
    heights = scratch[-1]
    for tile in range(len(bounds) - 1):
        start, stop = bounds[tile], bounds[tile + 1]
        count = keep_near(planes, values[start:stop], scratch, kept)
        for row in range(start, stop):
            weights = heights[:count]
            floor, total = weights[fill_heights(scratch, values[row], weights)] - SUPPORT, 0.0
            for plane in range(count):
                total += max(weights[plane] - floor, 0.0) ** 2
                weights[plane] = total
            drawn[row] = kept[min(count_up_to(weights, shares[row] * total), count - 1)]
