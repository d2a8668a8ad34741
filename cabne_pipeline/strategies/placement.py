"""Where the control points go (the paper's section 4.8 and its appendix)."""

from collections.abc import Callable

import attrs
import numpy as np

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices, checked, positive, whole
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.grids import even_axes, value_axes


@attrs.frozen
class EvenPoints:
    """Places the control points on an evenly spaced grid."""

    def __call__(
        self, respond: Callable[[Floats], Floats], low: Floats, high: Floats, count: int
    ) -> tuple[Floats, ...]:
        return even_axes(low, high, count)


Respond = Callable[[Floats], Floats]
# Picks the intervals to halve, given an axis and the (intervals, any) bid changes along it.
_Chooser = Callable[[Floats, Floats], Indices]


def _refined(
    respond: Respond, axes: tuple[Floats, ...], count: int, choose: _Chooser
) -> tuple[Floats, ...]:
    """Add points up to `count` per axis, judging each axis by its bends across the whole grid."""
    while any(2 < len(axis) < count for axis in axes):
        bids, finer = respond(grid_points(axes)).reshape(*map(len, axes), -1), []
        for k, axis in enumerate(axes):
            rises = np.diff(np.moveaxis(bids, k, 0).reshape(len(axis), -1), axis=0)
            halved = choose(axis, rises)[: count - len(axis)] if len(axis) > 2 else np.zeros(0, int)
            finer.append(np.union1d(axis, (axis[halved] + axis[halved + 1]) / 2))
        if list(map(len, finer)) == list(map(len, axes)):
            break
        axes = tuple(finer)
    return axes


def _bends(widths: Floats, rises: Floats) -> Floats:
    """The change of slope at each inner point."""
    return np.asarray(np.abs(np.diff(rises / widths[:, None], axis=0)).max(axis=1))


@attrs.frozen
class AdaptivePoints:
    """The paper's placement: from `initial` even points, add one at a time at the sharpest bend.

    Intervals stay above about `finest` times the range.
    """

    initial: int = attrs.field(default=10, validator=checked(whole, 3, 10**6))
    finest: float = attrs.field(default=1e-3, validator=checked(positive))

    def __call__(
        self, respond: Respond, low: Floats, high: Floats, count: int
    ) -> tuple[Floats, ...]:
        return _refined(
            respond, even_axes(low, high, min(self.initial, count)), count, self._choose
        )

    def _choose(self, axis: Floats, rises: Floats) -> Indices:
        widths, steep = np.diff(axis), np.abs(rises).max(axis=1)
        roomy = np.minimum(widths[:-1], widths[1:]) > self.finest * np.ptp(axis)
        priorities = _bends(widths, rises) * roomy
        left = int(priorities.argmax())
        sizes = steep if np.isclose(widths[left], widths[left + 1], atol=0) else widths
        return np.array([left + (sizes[left + 1] > sizes[left])] * int(priorities[left] > 0), int)


def where_interpolation_errs(respond: Respond, bidder: Bidder, count: int) -> tuple[Floats, ...]:
    """Control points for one value, placed where linear interpolation of `respond` errs most. Each
    pass halves the intervals with the largest product of width and change of slope."""

    def choose(axis: Floats, rises: Floats) -> Indices:
        widths = np.diff(axis)
        bends = np.pad(_bends(widths, rises), 1, mode="edge")
        errors = widths * (bends[:-1] + bends[1:])
        if (prior := bidder.values[0]).long_tailed:  # Bends at rare values are mostly noise.
            errors *= np.minimum(4 * len(axis) * np.diff(prior.cdf(axis)), 1)
        worst = np.argsort(-errors, kind="stable")[: count // 8 + 1]
        # A kink takes many halvings, so gentler bends must not use up the points first.
        least = max(1e-3 * min(np.ptp(axis), bidder.spread), errors.max() / 4)
        return worst[errors[worst] > least]

    return _refined(respond, value_axes(bidder, max(3, count // 2 + 1)), count, choose)
