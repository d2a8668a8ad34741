"""An enclosure of one bid or two, under a rule that gives its breakpoints.

Go from a box's least bid to any other in it, raising one bid after the other. Utility then gains
at most the jumps upwards that are passed, and what the payments fall by in between. Summed over the
scenarios, that is a bid's *variation*. Boxes are cut where it is half used up, and a jump at the
cut is in neither half, so atoms and ties need no special case.
"""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from cabne_pipeline.expectation.blocks import Block
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.verify.incumbents import Incumbents

# The slack aimed for, as a share of the target, by the number of bids. Few boxes get less.
_SLACK, _FEW_BOXES = (1 / 50, 1 / 8), 2**9
# The boxes that are cut in one round, if a bound is at stake and otherwise.
_MOST_BOXES, _BRIEF_BOXES = 2**18, 2**11
# The best bids of each round that count as tried.
_KEPT = 64
# Cuts besides the breakpoints, for where payments fall.
_EVEN_CUTS = 2**14
# A slope this small is rounding.
_FLAT = 1e-12


class Variation(NamedTuple):
    """Between the rising `cuts`, nothing jumps. `jumps` (r, cuts) add up those at or below each
    cut, and `falls` (r,) is how fast the payment can fall as each bid rises."""

    cuts: Floats
    jumps: Floats
    falls: Floats

    def within(self, low: Floats, last: Indices) -> Floats:
        """(m, r), from the bids `low` up to the cut after `last`."""
        slots, first = np.arange(low.shape[1]), np.searchsorted(self.cuts, low, side="right") - 1
        widths = np.append(self.cuts[1:], self.cuts[-1])[last] - low
        return np.asarray(self.jumps[slots, last] - self.jumps[slots, first] + self.falls * widths)


def enclose_by_variation(best: Incumbents, target: float, bounding: bool) -> float | None:
    """A bound on the loss at all of the values; None if payments may fall without end."""
    payoffs, allowed = best.payoffs, best.payoffs.bidder.allowed
    if (variation := _variation(best)) is None:
        return None
    cuts, slots, worth = variation.cuts, payoffs.problem.slots, best.worth
    along = variation.jumps + variation.falls[:, None] * cuts
    first, last = np.zeros((1, slots), np.int64), np.full((1, slots), len(cuts) - 1)
    lower, upper, kept = float(best.losses.max()), -np.inf, []
    while len(first):
        low = allowed.at_least(cuts[first])
        if allowed.sorted:
            low[:, 0] = low.max(axis=1)
        real = (low < np.append(cuts, np.inf)[last + 1]).all(axis=1) & ~allowed.overspends(low)
        if not real.any():
            break
        low, last = low[real], last[real]
        table = payoffs.table(low)
        rows = best_planes(worth, best.earned, table.wins)
        gains = np.einsum("mk,mk->m", worth[rows], table.wins) - best.earned[rows] - table.payments
        kept.append(low[np.argsort(-gains, kind="stable")[:_KEPT]])
        lower, rises = max(lower, float(gains.max())), variation.within(low, last)
        first, bounds = np.searchsorted(cuts, low, side="right") - 1, gains + rises.sum(axis=1)
        splits = (first < last) & (rises > 0)
        open_ = _worth_cutting(bounds - lower, splits.any(axis=1), target, slots, bounding)
        upper = max(upper, float(bounds[~open_].max(initial=-np.inf)))
        first, last = _halves(along, first[open_], last[open_], (rises * splits)[open_])
    best.share(best.table(distinct_rows(np.concatenate(kept))[0]))
    return upper + 2 * payoffs.method.error


def _worth_cutting(
    excess: Floats, divisible: np.ndarray, target: float, slots: int, bounding: bool
) -> np.ndarray:
    excess = np.where(divisible, excess, -np.inf)
    slack = 0.0 if np.count_nonzero(excess > 0) <= _FEW_BOXES else _SLACK[slots - 1] * target
    most = _MOST_BOXES if bounding else _BRIEF_BOXES
    if len(excess) > most:
        slack = max(slack, np.partition(excess, -most)[-most])
    return np.asarray(excess > slack)


def _halves(along: Floats, first: Indices, last: Indices, rises: Floats) -> tuple[Indices, Indices]:
    """Each box is cut along every bid that has a fair share of its variation."""
    cut = rises > rises.max(axis=1, keepdims=True, initial=0) / 2
    for slot, running in enumerate(along):
        rows = np.flatnonzero(cut[:, slot])
        start, stop = first[rows, slot], last[rows, slot]
        middle = np.searchsorted(running, (running[start] + running[stop]) / 2)
        above, ends = first[rows], last[rows]
        above[:, slot] = np.clip(middle, start + 1, stop)
        last[rows, slot] = above[:, slot] - 1
        first, last = np.vstack([first, above]), np.vstack([last, ends])
        cut = np.vstack([cut, cut[rows]])
    return first, last


def _variation(best: Incumbents) -> Variation | None:
    payoffs, bidder = best.payoffs, best.payoffs.bidder
    blocks, work = payoffs.method.filled(), payoffs.workers.map
    corners = bidder.in_order(grid_points(list(np.column_stack([bidder.low, bidder.high]))))
    worth = distinct_rows(payoffs.problem.worth_at(corners))[0]
    # Above all breakpoints a higher bid only changes the payment, so the boxes may end there.
    top = max(*work(_highest_edge, blocks), bidder.budget or 0.0)
    top = float(bidder.allowed.at_least(np.array(top)))
    found = list(work(_rises, blocks, repeat(worth, len(blocks)), repeat(top, len(blocks))))
    if any(each.endless for each in found) and bidder.budget is None:
        return None
    places = [np.concatenate(own) for own in zip(*(each.places for each in found), strict=True)]
    sizes = [np.concatenate(own) for own in zip(*(each.sizes for each in found), strict=True)]
    falls = np.sum([each.falls for each in found], axis=0)
    even = np.linspace(0, top, _EVEN_CUTS if falls.max() > _FLAT else 2)
    cuts = np.unique(np.concatenate([even, *places]))
    jumps = [
        np.bincount(np.searchsorted(cuts, at), size, len(cuts)).cumsum()
        for at, size in zip(places, sizes, strict=True)
    ]
    return Variation(cuts, np.array(jumps, np.float64), falls)


def _highest_edge(block: Block) -> float:
    return float(block.pieces().corners(0).max(initial=0.0))


class _Rises(NamedTuple):
    """Of one block, for each bid. It is `endless` if a payment falls above all breakpoints."""

    places: list[Floats]
    sizes: list[Floats]
    falls: Floats
    endless: bool


def _rises(block: Block, worth: Floats, top: float) -> _Rises:
    """A jump is affine in the values and in the other bid, so it is largest at their ends."""
    pieces, weights = block.pieces(), block.scenarios().weights[0]
    low, high, (rows, *own) = pieces.corners(0), pieces.corners(1), pieces.places
    slots, awards = len(own), worth.shape[1]
    numbers = np.full((len(weights), *[pieces.edges.shape[2]] * slots), -1)
    numbers[rows, *own] = np.arange(len(rows))
    places, sizes, falls = [], [], np.zeros((slots, len(weights)))
    for slot in range(slots):
        beyond = numbers[rows, *(piece + (k == slot) for k, piece in enumerate(own))]
        boxes = np.flatnonzero(beyond >= 0)
        change = pieces.terms[beyond[boxes]] - pieces.terms[boxes]
        ends = np.minimum([low[:, boxes], high[:, boxes]], top)
        ends[0, slot] = ends[1, slot]
        paid = change[:, awards] + (ends * change[:, awards + 1 :].T).min(axis=0).sum(axis=0)
        gained = (worth @ change[:, :awards].T).max(axis=0)
        largest = np.zeros(pieces.edges.shape[::2])
        np.maximum.at(largest, (rows[boxes], own[slot][boxes] + 1), gained - paid)
        places.append(pieces.edges[:, slot][largest > 0])
        sizes.append(largest[largest > 0])
        np.maximum.at(falls[slot], rows, -pieces.terms[:, awards + 1 + slot])
    endless = np.isinf(high.T) & (pieces.terms[:, -slots:] < -_FLAT * weights[rows, None])
    return _Rises(places, sizes, falls.sum(axis=1), bool(endless.any()))
