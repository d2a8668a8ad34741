"""Lattices of bids, and best responses read from their tables."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.records.fields import Flags, Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.grids import thinning_out

# A lattice reaches this many value ranges below the highest bid, and to this multiple of a value.
_REACH = 3
# The dense part extends past the played bids by these shares of their span. It extends further
# down, because a best response is likelier to bid less.
_BELOW, _ABOVE = 1 / 4, 1 / 8
# The dense points for each sparse point and for each overbid, and the most overbids.
_PER_SPARSE, _PER_OVERBID, _MOST_OVERBIDS = 8, 4, 6


def worth_ceilings(payoffs: Payoffs) -> Floats:
    """For each bid, its highest truthful amount or, with interdependent values, the highest worth.
    A ceiling of zero is replaced by the highest of the others."""
    problem, tops = payoffs.problem, payoffs.bidder.top_bids
    if not problem.private:
        truly = problem.domain.top_worths[problem.own]
        tops = truly if payoffs.bidder.bids is None else np.full(len(tops), truly.max())
    return np.where(tops > 0, tops, tops.max() or payoffs.problem.domain.scale)


def landmarks(payoffs: Payoffs) -> list[float]:
    """Amounts besides the reserve at which bids tend to gather: a budget, or a price cap."""
    domain = payoffs.problem.domain
    limit = domain.price_cap if domain.procurement else payoffs.bidder.allowed.highest
    return [limit] if limit < np.inf else []


def overbids(payoffs: Payoffs, top: float, count: int) -> Floats:
    """Ever sparser bids above `top`, up to what all the opponents' values could add up to.

    Under a core rule even a losing bid far above value can pay, by moving the others' payments.
    """
    bidders = payoffs.problem.domain.bidders
    opposing = sum(float(each.top_bids.max()) for each in bidders if each is not payoffs.bidder)
    return np.geomspace(top, max(opposing, _REACH * top), count + 1)[1:]


def near_top(payoffs: Payoffs, bids: Floats) -> Flags:
    """Which bids are within a few value ranges of the highest. When values lie far from zero,
    bids that cannot win may stray far below, and must not stretch a lattice."""
    return np.asarray(bids >= bids.max(axis=0) - _REACH * payoffs.problem.domain.scale)


def bid_axis(payoffs: Payoffs, first: float, last: float, count: int, played: Floats) -> Floats:
    """Evenly spaced bids or, under a long tail, bids that thin out away from the played ones."""
    domain = payoffs.problem.domain
    if not domain.long_tailed or last - first <= 2 * domain.stakes:
        return np.linspace(first, last, count)
    count *= 2 if payoffs.problem.slots == 1 else 1  # Half of them go to the tail.
    width = (payoffs.bidder.spread or domain.stakes) / 8
    return thinning_out(first, last, count, float(np.median(played)), width)


def dense_axes(payoffs: Payoffs, played: Floats, count: int) -> tuple[Floats, ...]:
    """For each bid, a dense axis around the amounts played. The axes follow the strategy, so a best
    response on their edge widens them in the next iteration."""
    axes, bidder, scale = [], payoffs.bidder, payoffs.problem.domain.scale
    for bids, reserve, top in zip(played.T, payoffs.reserves, worth_ceilings(payoffs), strict=True):
        live = bids[(bids >= reserve) & near_top(payoffs, bids)]
        if not live.size:
            live = np.array([reserve, max(top, reserve)])
        span = max(np.ptp(live), bidder.spread / 2) or scale
        first, last = max(live.min() - _BELOW * span, reserve), live.max() + _ABOVE * span
        axes.append(bid_axis(payoffs, first, last, count, live))
    return tuple(axes)


def search_axes(payoffs: Payoffs, played: Floats, count: int) -> tuple[Floats, ...]:
    """`dense_axes`, and sparse points over all other bids that could make sense."""
    axes = []
    columns = dense_axes(payoffs, played, count), payoffs.reserves, worth_ceilings(payoffs)
    for dense, reserve, top in zip(*columns, strict=True):
        sparse = np.linspace(0, max(top, dense[-1]), count // _PER_SPARSE + 2)
        gap, high = dense[1] - dense[0], min(count // _PER_OVERBID, _MOST_OVERBIDS)
        if not payoffs.never_overbids:
            sparse = np.append(sparse, overbids(payoffs, top, high))
        outside = sparse[(sparse < dense[0] - gap) | (sparse > dense[-1] + gap)]
        axes.append(np.array([0.0, reserve, *landmarks(payoffs), *outside, *dense]))
    return allowed_axes(payoffs, axes)


def allowed_axes(payoffs: Payoffs, axes: list[Floats]) -> tuple[Floats, ...]:
    """Rounds each axis to the amounts that the bidder may bid, sorted and without repeats."""
    alone = attrs.evolve(payoffs.bidder.allowed, sorted=False, together=False)
    return tuple(np.unique(alone.nearest(axis)) for axis in axes)


@attrs.frozen(eq=False)
class Lattice:
    """A grid of bids with the table of their expected outcomes."""

    payoffs: Payoffs
    axes: tuple[Floats, ...]

    @cached_property
    def table(self) -> Table:
        """The chances to win and the expected payments of all bids on the grid."""
        return self.payoffs.table(grid_points(self.axes))

    def best(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """At each value the best lattice bid, its utility, and the nearby bid at which parabolas
        through its neighbours peak."""
        index, utilities = self.table.best(values)
        shape, bids = tuple(map(len, self.axes)), self.table.bids[index]
        places = np.unravel_index(index, shape)
        peaks = np.column_stack([axis[own] for axis, own in zip(self.axes, places, strict=True)])
        for slot, axis in enumerate(self.axes):
            # Utility jumps at the reserve, so no parabola may reach below it.
            first = int(np.searchsorted(axis, self.payoffs.reserves[slot]))
            if len(axis) - first < 3:
                continue
            stencil = np.clip(places[slot], first + 1, len(axis) - 2)[:, None] + np.arange(-1, 2)
            stride = int(np.prod(shape[slot + 1 :]))
            rows = index[:, None] + (stencil - places[slot][:, None]) * stride
            at, heights = axis[stencil], self.table.utilities(values, rows)
            slopes = np.diff(heights) / np.diff(at)
            bend = (slopes[:, 1] - slopes[:, 0]) / (at[:, 2] - at[:, 0])
            usable = (bend < 0) & (places[slot] >= first)
            peak = (at[:, 0] + at[:, 1]) / 2 - slopes[:, 0] / np.where(usable, 2 * bend, -1)
            peaks[usable, slot] = np.clip(peak, at[:, 0], at[:, 2])[usable]
        return bids, utilities, self.payoffs.bidder.allowed.nearest(peaks)

    def spacing(self, bids: Floats) -> Floats:
        """(q, r): the wider of the gaps on either side of each bid."""
        gaps = []
        for axis, own in zip(self.axes, bids.T, strict=True):
            widths = np.pad(np.diff(axis), 1, mode="edge") if len(axis) > 1 else np.zeros(2)
            below, above = np.searchsorted(axis, own), np.searchsorted(axis, own, side="right")
            gaps.append(np.maximum(widths[below], widths[above]))
        return np.stack(gaps, axis=1)
