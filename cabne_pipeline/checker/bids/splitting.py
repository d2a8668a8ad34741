"""Splitting a box into smaller ones that hold all of its allowed bids."""

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.bids.boxes import Boxes, Cover
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.strategies.grids import tightened

# A box that reaches far above all values is cut at this multiple of its least bid.
_GROWTH = 4


def halved(
    problem: Problem, cover: Cover, boxes: Boxes, sides: Floats, times: Indices
) -> tuple[Indices, Floats, Floats]:
    """Halves each box so many `times`, always across the side that `sides` ranks highest.

    Returns each part's parent box, and the parts' corners. A box that cannot be split has no parts.
    """
    allowed, possible = problem.bidder.allowed, _cuts(problem, cover, boxes.low, boxes.high)[2]
    parents = np.flatnonzero((possible & (sides > 0)).any(axis=1))
    low, high, sides = boxes.low[parents], boxes.high[parents], sides[parents]
    for time in range(times.max()):
        below, above, possible = _cuts(problem, cover, low, high)
        sides = np.where(possible & (time < times[parents, None]), sides, 0)
        cut = (np.arange(low.shape[1]) == sides.argmax(axis=1)[:, None]) & (sides > 0)
        # Each box is followed by its upper half, so that a parent's parts stay together.
        index = np.repeat(np.arange(len(low)), 1 + cut.any(axis=1))
        upper, cut = np.diff(index, prepend=-1)[:, None] == 0, cut[index]
        low = np.where(cut & upper, above[index], low[index])
        high = np.where(cut & ~upper, below[index], high[index])
        parents, sides = parents[index], sides[index] / (1 + cut)
    if allowed.sorted:
        low, high = tightened(low, high)
    real = (low <= high).all(axis=1) & ~allowed.overspends(low)
    return parents[real], low[real], high[real]


def _cuts(
    problem: Problem, cover: Cover, low: Floats, high: Floats
) -> tuple[Floats, Floats, Flags]:
    """For every side: where its lower half ends and its upper half begins, and if it can be cut."""
    allowed = problem.bidder.allowed
    above = np.minimum((low + high) / 2, _GROWTH * np.maximum(low, problem.top_value))
    apart = (above <= low) | (above >= high)  # No float lies between the ends.
    above = np.where(apart, high, above)
    wide = high - low > cover.narrowest * high
    for side, cuts in enumerate(cover.cuts):
        first, stop = (np.searchsorted(cuts, end[:, side], side="right") for end in (low, high))
        rows = np.flatnonzero(first < stop)
        above[rows, side] = cuts[(first + stop)[rows] // 2]
        apart[rows, side] = wide[rows, side] = True
    if allowed.step is None:  # Halves that share a face also share the work on its corners.
        return np.where(apart, np.nextafter(above, 0), above), above, wide
    above = allowed.at_least(above)
    below = allowed.multiples(np.round(above / allowed.step) - 1)
    return below, above, (low <= below) & (below < above) & (above <= high)
