"""Boxes of bids, and the form in which their utility is bounded."""

from typing import NamedTuple, Protocol

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.integrals.utilities import surplus_of
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.records.fields import Floats, Indices

ABOVE, BELOW = 1, -1


class Boxes(NamedTuple):
    """m closed boxes of bids, from the (m, r) corners `low` to `high`.

    In a mixture, the bidder's (m, d) `values` determine the partners' cells. `inherited` holds what
    a `Cover` has computed for a larger box around each box, and has no columns at first.
    """

    low: Floats
    high: Floats
    values: Floats
    inherited: Floats


class Bounds(NamedTuple):
    """For each of m boxes, an upper or a lower bound on its bids' utility, as a function of worth.

    An award's *surplus* is the utility of winning it at the box's `prices`. The bound is `rest`
    plus the expected surplus, under the chances `wins` unless chances vary in the box. If they do,
    column S of `gaining` bounds the chance to win an award in the set S (a bit mask) from the same
    side as the utility, and column S of `losing` bounds that chance from the other side.

    The box's corner `bid` earns at least about `at_bid` plus the expected surplus under `wins`. The
    (m, r) `sides` estimate how much the bound would improve if each side were halved.
    """

    prices: Floats
    rest: Floats
    gaining: Floats
    losing: Floats
    bid: Floats
    wins: Floats
    at_bid: Floats
    sides: Floats
    inherited: Floats


class Cover(Protocol):
    """A method of bounding the expected utility of all the bids in a box."""

    @property
    def ceiling(self) -> Floats:
        """(r,) amounts such that any bid above them does no better than some bid below them."""

    @property
    def cuts(self) -> list[Floats]:
        """For each side, the amounts just below which a box is best cut, in ascending order."""

    @property
    def narrowest(self) -> float:
        """The relative width below which a side is not split, because ties blur its bids."""

    def bounds(self, boxes: Boxes, sense: int, slacks: Floats) -> Bounds:
        """Bounds each box from `ABOVE` or `BELOW`. To save work, it may be looser by `slacks`."""


class Pairs(NamedTuple):
    """The values at which each box is bounded: box k has `rows[starts[k] : stops[k]]`."""

    starts: Indices
    stops: Indices
    rows: Indices

    def listed(self) -> Indices:
        """The rows of all pairs, box after box."""
        sizes = self.stops - self.starts
        shifts = np.repeat(self.starts - (np.cumsum(sizes) - sizes), sizes)
        return np.asarray(self.rows.take(np.arange(len(shifts)) + shifts))

    def take(self, index: np.ndarray) -> "Pairs":
        """The pairs of the boxes that `index` selects."""
        return Pairs(self.starts[index], self.stops[index], self.rows)


def packed(sizes: Indices, rows: Indices) -> Pairs:
    """The `Pairs` for `rows` that are listed box after box, with `sizes[k]` rows for box k."""
    stops = np.cumsum(sizes)
    return Pairs(stops - sizes, stops, rows)


def utilities_of(problem: Problem, bounds: Bounds, worth: Floats, pairs: Pairs) -> Floats:
    """(2, pairs): each box's bound at each of its values, and its corner `bid`'s utility there."""
    sizes, prices = pairs.stops - pairs.starts, bounds.prices
    if problem.bidder.utility is not None:
        worth = surplus_of(problem, worth[pairs.listed()], np.repeat(prices, sizes, axis=0))
        prices, pairs = np.zeros(prices.shape), packed(sizes, np.arange(len(worth)))
    arrays = (np.require(each, np.float64, ["C", "W"]) for each in bounds._replace(prices=prices))
    found = np.empty((2, sizes.sum()))
    _fill_utilities(Bounds._make(arrays), np.ascontiguousarray(worth), pairs, found[0], found[1])
    return found


@inlined
def _layered(worth: Floats, prices: Floats, gaining: Floats, losing: Floats) -> float:
    """Bounds the expected surplus by its tail probabilities. The mean is the integral of the chance
    to exceed each positive level, less that of the chance to fall below each negative one."""
    total = 0.0
    for award in range(len(worth)):
        surplus = worth[award] - prices[award]
        sign, further, nearer = 1.0 if surplus > 0 else -1.0, 0, 0.0
        for other in range(len(worth)):
            size = sign * (worth[other] - prices[other])
            beyond = (size > sign * surplus) | ((size == sign * surplus) & (other <= award))
            further |= int(beyond) << other
            nearer = max(nearer, 0.0 if beyond else size)
        total += (surplus - sign * nearer) * (gaining[further] if surplus > 0 else losing[further])
    return total


@kernel
def _fill_utilities(
    bounds: Bounds, worth: Floats, pairs: Pairs, bounded: Floats, earned: Floats
) -> None:
    prices, rest, gaining, losing, _, wins, at_bid, _, _ = bounds
    (starts, stops, rows), pair = pairs, 0
    for box in range(len(starts)):
        for row in rows[starts[box] : stops[box]]:
            surplus = 0.0
            for award in range(worth.shape[1]):
                surplus += wins[box, award] * (worth[row, award] - prices[box, award])
            earned[pair] = at_bid[box] + surplus
            if gaining.shape[1]:
                surplus = _layered(worth[row], prices[box], gaining[box], losing[box])
            bounded[pair] = rest[box] + surplus
            pair += 1
