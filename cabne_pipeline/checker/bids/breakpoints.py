"""Bounds the utility in a box of bids, under a rule that states its breakpoints (docs/checker.md,
Theorem F).

Go from a box's least bid to any other in it, raising one bid after the other. A scenario with no
breakpoint in the box is *decided*. In the others, utility gains at most the upward jumps that are
passed. Boxes are cut at breakpoints, so atoms and ties need no special case.
"""

from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.checker.bids.boxes import ABOVE, Bounds, Boxes
from cabne_pipeline.checker.bids.simplices import Uncoverable
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.expectation.blocks import Block
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.strategies.inspection import bid_pool

# A slope this small is rounding.
_FLAT = 1e-12


class _Variation(NamedTuple):
    """How far utility can move in one direction as one bid rises: by jumps at the sorted `places`,
    and at `slope` between them. `running` is the sum of the jumps below each place."""

    places: Floats
    running: Floats
    slope: float

    def within(self, low: Floats, high: Floats) -> Floats:
        first, stop = (np.searchsorted(self.places, end, side="right") for end in (low, high))
        return np.asarray(self.running[stop] - self.running[first] + self.slope * (high - low))


@attrs.frozen(eq=False)
class Breakpoints:
    """The `Cover` for a rule that states its breakpoints, such as those for units and items."""

    integrals: Integrals
    _variations: dict[int, list[_Variation]] = attrs.field(factory=dict, init=False)
    narrowest = 0.0

    @cached_property
    def ceiling(self) -> Floats:
        """The highest breakpoint, or the budget. Above all breakpoints a higher bid changes only
        the payment. If that can fall and there is no budget, this raises `Uncoverable`."""
        payoffs, bidder = self.integrals.payoffs, self.integrals.problem.bidder
        edges, endless = zip(*payoffs.workers.map(_last_edge, payoffs.method.filled()), strict=True)
        if any(endless) and bidder.budget is None:
            raise Uncoverable
        top = bidder.allowed.at_least(np.full(payoffs.problem.slots, max(edges)))
        return top if bidder.budget is None else np.full(len(top), bidder.allowed.highest)

    @property
    def cuts(self) -> list[Floats]:
        """For each bid, the breakpoints at which utility can jump upwards."""
        return [each.places for each in self._variation(ABOVE)]

    def _variation(self, sense: int) -> list[_Variation]:
        if sense not in self._variations:
            payoffs, problem = self.integrals.payoffs, self.integrals.problem
            bidder, blocks = problem.bidder, payoffs.method.filled()
            corners = bidder.in_order(grid_points(list(np.column_stack([bidder.low, bidder.high]))))
            worth = distinct_rows(problem.worth_at(corners))[0]
            top = max(self.ceiling.max(), bid_pool(bidder, problem.strategy).max())
            shared = (repeat(each, len(blocks)) for each in (worth, top, sense))
            by_slot = zip(*payoffs.workers.map(_jumps, blocks, *shared), strict=True)
            self._variations[sense] = [_summed(parts) for parts in by_slot]
        return self._variations[sense]

    def bounds(self, boxes: Boxes, sense: int, slacks: Floats) -> Bounds:
        """Bounds each box by the utility of its least bid and the jumps and slopes within it."""
        distinct, index = distinct_rows(boxes.low)
        wins, payments, _, errors = self.integrals.outcomes(boxes.values, distinct).take(index)
        sides = zip(self._variation(sense), boxes.low.T, boxes.high.T, strict=True)
        moves = np.column_stack([each.within(low, high) for each, low, high in sides])
        return Bounds(
            prices=np.zeros(wins.shape),
            rest=sense * (errors + moves.sum(axis=1)) - payments,
            gaining=wins[:, :0],
            losing=wins[:, :0],
            bid=boxes.low,
            wins=wins,
            at_bid=-payments,
            sides=moves,
            inherited=wins[:, :0],
        )


def _last_edge(block: Block) -> tuple[float, bool]:
    """The highest breakpoint, and whether a payment falls beyond a scenario's last."""
    pieces, weights = block.pieces(), block.scenarios().weights[0]
    high, slots = pieces.corners(1).T, len(pieces.places) - 1
    falling = pieces.terms[:, -slots:] < -_FLAT * weights[pieces.places[0], None]
    return float(pieces.corners(0).max(initial=0.0)), bool((np.isinf(high) & falling).any())


class _Jumps(NamedTuple):
    places: Floats
    sizes: Floats
    slope: float


def _summed(parts: tuple[_Jumps, ...]) -> _Variation:
    places, index = np.unique(np.concatenate([each.places for each in parts]), return_inverse=True)
    sizes = np.bincount(index, np.concatenate([each.sizes for each in parts]), len(places))
    return _Variation(places, np.append(0.0, np.cumsum(sizes)), sum(each.slope for each in parts))


def _jumps(block: Block, worth: Floats, top: float, sense: int) -> list[_Jumps]:
    """The largest jumps in utility along each bid. A jump is affine in the values and the other
    bids, so it is largest at their extremes: a row of `worth`, and bids of at most `top`."""
    pieces, count = block.pieces(), block.scenarios().weights.shape[1]
    low, high, (rows, *own) = pieces.corners(0), pieces.corners(1), pieces.places
    slots, awards, terms = len(own), worth.shape[1], sense * pieces.terms
    numbers = np.full((count, *[pieces.edges.shape[2]] * slots), -1)
    numbers[rows, *own] = np.arange(len(rows))
    found = []
    for slot in range(slots):
        beyond = numbers[rows, *(piece + (k == slot) for k, piece in enumerate(own))]
        boxes = np.flatnonzero(beyond >= 0)
        change = terms[beyond[boxes]] - terms[boxes]
        ends = np.minimum([low[:, boxes], high[:, boxes]], top)
        ends[0, slot] = ends[1, slot]
        paid = change[:, awards] + (ends * change[:, awards + 1 :].T).min(axis=0).sum(axis=0)
        gained = (worth @ change[:, :awards].T).max(axis=0)
        largest, falls = np.zeros(pieces.edges.shape[::2]), np.zeros(count)
        np.maximum.at(largest, (rows[boxes], own[slot][boxes] + 1), gained - paid)
        np.maximum.at(falls, rows, -terms[:, awards + 1 + slot])
        found.append(_Jumps(pieces.edges[:, slot][largest > 0], largest[largest > 0], falls.sum()))
    return found
