"""Covers all bids by a finite list, for auctions in which boxes of bids have no bound.

This works for bids in discrete steps. It also works for one bid that is paid as bid or at its
threshold, whatever a win is worth: between thresholds, a higher bid wins the same and pays no less.
"""

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.checker.bids.branching import Covered
from cabne_pipeline.checker.bids.corners import highest_price
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.expectation.method import PAIRS_AT_ONCE
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.grids import distinct_rows

# A bid is clear of a tie at this many of its widths, and at this share of the amounts involved.
_CLEAR, _PAST = 8, 1e-10


def step_counts(integrals: Integrals) -> Floats:
    """For each bid, how many multiples of its step can matter; infinity if no limit is known."""
    problem, bidder = integrals.problem, integrals.problem.bidder
    highest = np.full(problem.slots, np.inf)
    if bidder.step is None:
        return highest
    if integrals.payoffs.method.by_thresholds and problem.domain.procurement:
        highest[:] = highest_price(integrals) + bidder.step
    elif problem.has_thresholds and problem.domain.xor_sale and problem.may_lower_to_worth:
        highest = bidder.top_bids + problem.domain.added_worth(problem.own)[1]
    return np.asarray(np.ceil(np.minimum(highest, bidder.allowed.highest) / bidder.step) + 1)


def every_step(integrals: Integrals, values: Floats, floors: Floats) -> Covered:
    """Bounds the gain of any bid by trying every allowed multiple of the step that can matter."""
    allowed, counts = integrals.problem.bidder.allowed, step_counts(integrals)
    bids = allowed.nearest(allowed.multiples(grid_points([np.arange(count) for count in counts])))
    bids = distinct_rows(bids)[0]
    return _best_of(integrals, values, floors, bids, _largest_radius(integrals, values, bids))


def _best_of(
    integrals: Integrals, values: Floats, floors: Floats, bids: Floats, allowance: float
) -> Covered:
    table = integrals.payoffs.table(bids)
    index, utilities = table.best(values)
    gains = utilities - floors
    return Covered(float(gains.max() + allowance), gains, table.bids[index], bids[:0])


def _largest_radius(integrals: Integrals, values: Floats, bids: Floats) -> float:
    """How far the utility of any of the bids may be off, at any of the values."""
    if integrals.problem.linear:  # The error bound is then convex in the value, so corners do.
        values = grid_points(list(np.column_stack([values.min(axis=0), values.max(axis=0)])))
    parts = np.array_split(values, min(len(values) * len(bids) // PAIRS_AT_ONCE + 1, len(values)))
    pairs = ((np.repeat(at, len(bids), axis=0), np.tile(bids, (len(at), 1))) for at in parts)
    return max(float(integrals.radii(*each).max()) for each in pairs)


def beside_thresholds(integrals: Integrals, values: Floats, floors: Floats) -> Covered:
    """Bounds the gain of a single bid by trying every threshold and a bid just past it.

    Thresholds that nearly coincide form a *run*. An untried bid within a run can do better only by
    winning just those of its scenarios that have a high worth. An allowance covers that gain.

    No bid can choose among a run's scenarios if the others' best welfares, with and without the
    bidder, and the width of a tie are the same floats throughout, and no tie is nearly missed. For
    any other run, the allowance is its probability times a quarter of the range of what the others'
    signals add, or times twice the highest value at a reserve or at zero. docs/checker.md states
    the one case that this leaves uncovered.
    """
    problem, found, sign = integrals.problem, integrals.thresholds, integrals.problem.domain.sign
    levels = np.clip(sign * (found.levels[:, 0] + problem.reserves[0]), 0, MAX_BID)
    widths = np.maximum(found.tolerances, TIE_TOLERANCE * levels)
    reaches = np.maximum(_PAST * np.maximum(levels, problem.top_value), _CLEAR * widths)
    runs, lows, highs = _runs(levels - reaches, levels + reaches)
    amounts = [np.zeros(1), problem.reserves, levels, highs if sign > 0 else lows]
    if problem.domain.procurement:
        amounts.append(2 * levels.max(keepdims=True) + problem.top_value)
    # Winning part of a run beats winning none of it by at most the worth. If a lower bid wins none
    # of it, only the spread of the worth is to be gained.
    spread, budget = np.ptp(problem.domain.added_worth(problem.own)), problem.bidder.budget
    stakes = np.where(lows > problem.reserves[0], spread / 4, 2 * problem.top_value)
    useful = lows <= min(problem.top_value, budget or np.inf) if sign > 0 else highs < MAX_BID
    picked = stakes * _parted_masses(problem, found, runs, widths) + highs - lows
    allowance = picked[useful].max(initial=0.0)
    allowance += _largest_radius(integrals, values, np.array([[budget or 0.0]]))
    bids = np.unique(np.clip(np.concatenate(amounts), 0, MAX_BID))[:, None]
    return _best_of(integrals, values, floors, bids, allowance)


def _runs(lows: Floats, highs: Floats) -> tuple[Indices, Floats, Floats]:
    """Merges overlapping intervals into runs. Returns each interval's run, and the runs' ends."""
    order = np.argsort(lows)
    lows, tops = lows[order], np.maximum.accumulate(highs[order])
    first, runs = np.append(True, lows[1:] > tops[:-1]), np.empty(len(order), np.int64)
    runs[order] = np.cumsum(first) - 1
    return runs, lows[first], tops[np.roll(first, -1)]


def _parted_masses(problem: Problem, found: Thresholds, runs: Indices, widths: Floats) -> Floats:
    """For each run, the probability of the scenarios that an untried bid might win selectively."""
    missed = found.misses.min(axis=1) <= _CLEAR * widths
    if problem.domain.procurement:  # The bidder loses at any price.
        sure = found.levels[:, 0] > _CLEAR * widths
    else:  # The bidder wins with any eligible bid.
        sure = (found.levels[:, 0] == 0) & (found.ways[:, 0] == 0) & ~missed

    def varies(amounts: Floats) -> Flags:
        least = np.full(runs.max() + 1, np.inf)
        np.minimum.at(least, runs[~sure], amounts[~sure])
        return np.asarray(amounts > least[runs])

    # At the edge of a tie, even the rounding of two welfares can separate equal thresholds.
    uneven = missed | varies(widths) | varies(found.welfare[:, 0]) | varies(found.welfare[:, 1])
    masses = np.bincount(runs, found.weights * ~sure)
    return np.asarray(masses * (np.bincount(runs, uneven & ~sure) > 0))
