"""Finding the very floats at which an outcome jumps, near the breakpoints that a plug-in gives.

A rule that compares 1.05 · bid with another bid gives the other bid / 1.05 as its breakpoint. The
comparison may turn a few floats from there, and a bid in between must get its true outcome.
"""

from collections.abc import Callable

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.records.fields import Flags, Floats, Indices

# Whether the outcomes of two own bids differ, each pair in the scenario of its row.
Differ = Callable[[Indices, Floats, Floats], Flags]


def with_true_jumps(problem: Problem, points: Floats, reach: float, differ: Differ) -> Floats:
    """The (n, r, any) breakpoints, and every float within `reach` of one at which the outcome
    changes. `reach` is a share of the breakpoint or of the highest value, whichever is more."""
    found = [
        np.column_stack([rows, np.full(len(rows), slot), amounts])
        for slot in range(problem.slots)
        for beside in _other_bids(problem, points, slot)
        for rows, amounts in [_jumps(problem, points[:, slot], slot, beside, reach, differ)]
    ]
    jumps = np.unique(np.concatenate(found), axis=0)
    rows, slots = jumps[:, :2].T.astype(np.int64)
    keys = rows * problem.slots + slots
    places = np.arange(len(keys)) - np.searchsorted(keys, keys)
    more = np.repeat(points[..., :1], places.max(initial=-1) + 1, axis=2)
    more[rows, slots, places] = jumps[:, 2]
    return np.concatenate([points, more], axis=2)


def _other_bids(problem: Problem, points: Floats, slot: int) -> Floats:
    """(any, n): an amount in each piece of the other own bid, as a jump may show in only one."""
    if problem.slots == 1:
        return np.zeros((1, len(points)))
    ends = np.sort(np.pad(points[:, 1 - slot], ((0, 0), (1, 0))))
    ends = np.column_stack([ends, np.minimum(ends[:, -1] + problem.top_value, MAX_BID)])
    return np.asarray((ends[:, 1:] + ends[:, :-1]).T / 2)


def _jumps(
    problem: Problem, points: Floats, slot: int, beside: Floats, reach: float, differ: Differ
) -> tuple[Indices, Floats]:
    """Halves the intervals on both sides of the (n, p) points for as long as their ends differ.
    Gives the scenario of each jump, and the first float after it."""

    def bids(amounts: Floats) -> Floats:
        other = beside[rows]
        if problem.bidder.allowed.sorted:
            other = np.maximum(other, amounts) if slot else np.minimum(other, amounts)
        return np.column_stack([other, amounts] if slot else [amounts, other])[:, : problem.slots]

    at, rows = points.ravel(), np.tile(np.repeat(np.arange(len(points)), points.shape[1]), 2)
    width = reach * np.maximum(at, problem.top_value)
    low = np.clip(np.append(at - width, np.nextafter(at, np.inf)), 0, MAX_BID)
    high = np.clip(np.append(np.nextafter(at, 0), at + width), 0, MAX_BID)
    # A rule with more jumps than this near its breakpoints is refuted by the check of its pieces.
    most, jumps = 4 * len(rows), [(rows[:0], high[:0])]
    while 0 < len(rows) <= most:
        changes, adjacent = differ(rows, bids(low), bids(high)), np.nextafter(low, np.inf) >= high
        jumps.append((rows[changes & adjacent], high[changes & adjacent]))
        wide = changes & ~adjacent
        rows, low, high = rows[wide], low[wide], high[wide]
        # As integers, floats count up in order, so this halves the number of floats in between.
        middle = (low.view(np.int64) + (high.view(np.int64) - low.view(np.int64)) // 2).view(float)
        rows, low, high = np.tile(rows, 2), np.append(low, middle), np.append(middle, high)
    return np.concatenate([each for each, _ in jumps]), np.concatenate([each for _, each in jumps])
