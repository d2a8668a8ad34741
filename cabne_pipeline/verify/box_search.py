"""A search through boxes of bids, where no argument bounds the payments closely.

No core payment is below the threshold, so a box is dropped only if it could not beat the largest
loss even at those prices. Of the rest, the most promising are halved for as long as work allows.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.heuristics.jumps import Jumps
from cabne_pipeline.heuristics.lattice import worth_ceilings
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.verify.boxes import largest_gains, threshold_scenarios
from cabne_pipeline.verify.least_bids import offer_least_bids

_ROUNDS_PER_BID = 12
_LEAST_BATCH = 8
# A bid that cannot win may still change the bidder's payment, so its side gets this weight.
_LOSING_WEIGHT = 0.05
# The most pairs of a box and a value that may be bounded.
_MOST_PAIRS = 2**26


class _Boxes(NamedTuple):
    """Boxes of bids, whose `bound` is the gain at threshold prices. One `bid` in each was tried,
    and gains `gain` at the value `row`. `promise` adds what the box's jumps might bring."""

    low: Floats
    high: Floats
    chances: Floats
    bound: Floats
    bid: Floats
    row: Indices
    gain: Floats
    promise: Floats

    def take(self, index: np.ndarray) -> "_Boxes":
        return _Boxes(*(column[index] for column in self))


def search_boxes(
    best: Deviations, jumps: Jumps, count: int, tolerance: float
) -> tuple[Indices, Floats]:
    """Tries about `count` bids. Returns rows of values and bids to climb from, the best first."""
    payoffs, worth = best.payoffs, best.worth
    slots, rng = worth.shape[1], np.random.default_rng(0)
    levels = np.where(jumps.levels < 1e100, jumps.levels, 0)
    tops = 1.5 * np.maximum(worth_ceilings(payoffs), levels.max(axis=0))
    # The bound holds only on the very scenarios of the tables, and where the rule declares it.
    prunes = payoffs.problem.mechanism.pricing != "other" and not payoffs.method.smooth
    if prunes:
        scenarios = threshold_scenarios(payoffs, float(tops.max()))
    else:
        ties = np.full(len(levels), 1e-12 * payoffs.problem.top_value)
        scenarios = np.vstack([jumps.levels.T, ties, jumps.weights])
    count = min(count, max(_MOST_PAIRS // len(worth), 256))
    rounds = min(_ROUNDS_PER_BID * slots, count // (2 * _LEAST_BATCH))
    hopeful = []

    def examine(low: Floats, high: Floats) -> _Boxes:
        bound, chances = largest_gains(scenarios, low, high, worth, best.earned)
        bids = low + rng.random(low.shape) * (high - low)
        table = best.table(bids)
        best.share(table)
        rows = best_planes(worth, best.earned, table.wins)
        gains = (worth[rows] * table.wins).sum(axis=1) - best.earned[rows] - table.payments
        at_bid = largest_gains(scenarios, bids, bids, worth, best.earned)[0]
        hopeful.append(bids[at_bid > (best.losses.max() + tolerance if prunes else -np.inf)])
        return _Boxes(low, high, chances, bound, bids, rows, gains, gains + bound - at_bid)

    boxes = examine(np.zeros((1, slots)), tops[None])
    for _ in range(rounds):
        if prunes:
            boxes = boxes.take(boxes.bound > best.losses.max() + tolerance)
        sides = (boxes.high - boxes.low) * np.sqrt(boxes.chances + _LOSING_WEIGHT)
        halved = _most_promising(boxes, sides.max(axis=1), count // (2 * rounds), tolerance)
        if not halved.size:
            break
        low, high = boxes.low[halved], boxes.high[halved]
        cut = np.eye(slots, dtype=np.bool_)[sides[halved].argmax(axis=1)]
        middle = (low + high) / 2
        halves = examine(
            np.vstack([low, np.where(cut, middle, low)]),
            np.vstack([np.where(cut, middle, high), high]),
        )
        rest = boxes.take(np.setdiff1d(np.arange(len(sides)), halved))
        boxes = _Boxes._make(map(np.concatenate, zip(rest, halves, strict=True)))
    offer_least_bids(best, jumps, np.concatenate(hopeful), count)
    return _spread_out(boxes, tops)


def _most_promising(boxes: _Boxes, sizes: Floats, count: int, tolerance: float) -> Indices:
    """The `count` boxes to halve next. About half are chosen by their promise, and half by their
    promise plus what payments might add across their width."""
    wide = np.flatnonzero(sizes > tolerance)
    hopes = boxes.promise[wide], (boxes.promise + sizes)[wide]
    ranks = np.min([np.argsort(np.argsort(-each, kind="stable")) for each in hopes], axis=0)
    return wide[np.argsort(ranks, kind="stable")[:count]]


def _spread_out(boxes: _Boxes, tops: Floats) -> tuple[Indices, Floats]:
    """The best bid in each part of a coarse grid."""
    order = np.argsort(-boxes.gain, kind="stable")
    if order.size:
        parts = distinct_rows(np.floor(boxes.bid[order] / tops * 16))[1]
        order = order[np.sort(np.unique(parts, return_index=True)[1])]
    return boxes.row[order], boxes.bid[order]
