"""Local searches for better bids: from jump to jump in utility, then on ever finer grids."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.expectation.method import BidCost
from cabne_pipeline.heuristics.jumps import NUDGE, Jumps
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.grids import pattern

_SWEEPS = 6


class Breadth(NamedTuple):
    """How widely to search: the number of values to start from, of further peaks at each, and of
    points on each axis of a pattern (for up to two bids, and for more). `step` is the pattern's
    first step, in gaps of the lattice."""

    starts: int
    peaks: int
    points: tuple[int, int]
    step: float


def breadth(best: Deviations) -> Breadth:
    """How widely to search, which is less where each bid is costly to evaluate."""
    if best.payoffs.method.bid_cost is BidCost.FULL:
        return Breadth(starts=4, peaks=1, points=(3, 3), step=0.5)
    return Breadth(starts=32, peaks=3, points=(9, 5), step=1.0)


def crossings(best: Deviations, jumps: Jumps, bid: Floats, count: int) -> Floats:
    """Bids on either side of the jumps in utility that are met as any subset of `bid` moves.

    Moving a set of bids by one amount keeps the ties within the set and outside it, so it follows
    the edges of the regions in which no allocation changes.
    """
    leads, found, nudge = bid - jumps.levels, [bid[None]], NUDGE * best.payoffs.problem.top_value
    for moved in grid_points([[0, 1]] * len(bid))[1:] > 0:
        steps = leads[:, ~moved].max(axis=1, initial=0.0) - leads[:, moved].max(axis=1)
        steps = jumps.heaviest(steps, count)
        found.append(bid + np.concatenate([steps + nudge, steps - nudge])[:, None] * moved)
    return np.maximum(np.concatenate(found), 0)


def follow_jumps(
    best: Deviations, jumps: Jumps, rows: Indices, bids: Floats, count: int, tolerance: float
) -> Floats:
    """Repeatedly moves each bid to the best of its `crossings`, and returns the final bids."""
    bids, moving = bids.copy(), np.arange(len(rows))
    for _ in range(_SWEEPS):
        lines = [crossings(best, jumps, bid, count) for bid in bids[moving]]
        sizes = [len(line) for line in lines]
        if max(sizes, default=1) == 1:
            break
        utilities = best.try_bids(np.repeat(rows[moving], sizes), np.concatenate(lines))
        heights = np.split(utilities, np.cumsum(sizes)[:-1])
        bids[moving] = [line[each.argmax()] for line, each in zip(lines, heights, strict=True)]
        moving = moving[[each.max() > each[0] + tolerance for each in heights]]
    return bids


def _offsets(points: int, slots: int) -> Floats:
    """A pattern of moves in the unit cube. Beyond two bids, the bids that move go equally far."""
    offsets = pattern(points, slots)[1:] / (points // 2)
    lengths = np.abs(offsets)
    even = ((lengths == lengths.max(axis=1, keepdims=True)) | (lengths == 0)).all(axis=1)
    if slots <= 2:
        return offsets
    if points > 3:
        return np.asarray(offsets[even])
    return offsets[np.isin(np.count_nonzero(offsets, axis=1), (1, slots))]


def zoom(
    best: Deviations, rows: Indices, centres: Floats, steps: Floats, tolerance: float
) -> Floats:
    """Searches ever finer patterns around the `centres`, until utility is flat across a pattern or
    its step is too small to matter. Returns what the finest one may have missed at each value."""
    slots, residues = centres.shape[1], np.zeros(len(best.values))
    points = breadth(best).points[slots > 2]
    offsets, shrink = _offsets(points, slots), max(2, points // 2)
    heights = best.try_bids(rows, centres)
    while len(rows):
        trial = np.maximum(centres[:, None] + steps[:, None] * offsets, 0)
        utilities = best.try_bids(np.repeat(rows, len(offsets)), trial.reshape(-1, slots))
        utilities = utilities.reshape(trial.shape[:2])
        index, top = utilities.argmax(axis=1), utilities.max(axis=1)
        spread = np.maximum(top, heights) - np.minimum(utilities.min(axis=1), heights)
        centres = np.where((top > heights)[:, None], trial[np.arange(len(rows)), index], centres)
        live = (spread > tolerance) & (steps.max(axis=1) > tolerance)
        np.maximum.at(residues, rows[~live], np.minimum(spread[~live], tolerance))
        rows, centres, steps = rows[live], centres[live], steps[live] / shrink
        heights = np.maximum(top, heights)[live]
    return residues
