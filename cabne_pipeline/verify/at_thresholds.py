"""An enclosure of one bid that is paid as bid or at its threshold, whatever a win is worth.

Between two thresholds a higher bid wins the same, and pays no less. Thresholds within reach of each
other make a *run*. Bids are tried at it and on both sides. Another bid in it does better only if it
wins some of the run's scenarios and not others, and so picks those of high worth.
"""

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE
from cabne_pipeline.auctions.xor.thresholds import Thresholds
from cabne_pipeline.expectation.jumps import NUDGE
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.verify.incumbents import Incumbents

# Amounts that differ by this share are the same sum, rounded in two ways.
_ROUNDING = 1e-14
# So many widths of a tie are clear of it.
_CLEAR = 8


def enclose_at_thresholds(best: Incumbents) -> float | None:
    """The largest loss at any of the values, if it can be had this way."""
    payoffs, problem = best.payoffs, best.payoffs.problem
    if not (payoffs.linear and payoffs.method.by_thresholds and problem.slots == 1):
        return None
    if payoffs.bidder.step is not None:
        return None
    found, sign = payoffs.method.thresholds(payoffs.workers), problem.domain.sign
    levels = np.clip(sign * (found.levels[:, 0] + payoffs.reserves[0]), 0, MAX_BID)
    widths = np.maximum(found.tolerances, TIE_TOLERANCE * levels)
    reaches = np.maximum(NUDGE * np.maximum(levels, problem.top_value), _CLEAR * widths)
    runs, lows, highs = _runs(levels - reaches, levels + reaches)
    bids = [np.zeros(1), payoffs.reserves, levels, highs if sign > 0 else lows]
    if problem.domain.procurement:
        bids.append(2 * levels.max(keepdims=True) + problem.top_value)
    best.share(best.table(np.unique(np.clip(np.concatenate(bids), 0, MAX_BID))[:, None]))
    parted = _parted_masses(problem, found, runs, levels, widths)
    # Winning part of a run beats winning none of it by at most the worth, or a supplier's price.
    stakes = 2 * (problem.top_value + highs * problem.domain.procurement)
    # If he can win all of it, or none, only the spread of the worth is to be gained.
    free = (lows > payoffs.reserves[0]) & (highs <= payoffs.bidder.allowed.highest)
    stakes[free] = np.ptp(problem.domain.added_worth(problem.own)) / 4
    useful = lows < problem.top_value if sign > 0 else highs < MAX_BID
    return float(best.losses.max() + (stakes * parted + highs - lows)[useful].max(initial=0.0))


def _runs(lows: Floats, highs: Floats) -> tuple[Indices, Floats, Floats]:
    """The run of each interval, and the ends of the runs."""
    order = np.argsort(lows)
    lows, tops = lows[order], np.maximum.accumulate(highs[order])
    first, runs = np.append(True, lows[1:] > tops[:-1]), np.empty(len(order), np.int64)
    runs[order] = np.cumsum(first) - 1
    return runs, lows[first], tops[np.roll(first, -1)]


def _parted_masses(
    problem: Problem, found: Thresholds, runs: Indices, levels: Floats, widths: Floats
) -> Floats:
    """For each run, the mass of the scenarios that a bid may treat unlike any that is tried."""
    missed = found.misses.min(axis=1) <= _CLEAR * widths
    if problem.domain.procurement:  # No price of his is low enough.
        sure = found.levels[:, 0] > _CLEAR * widths
    else:  # There is room for any bid of his.
        sure = (found.levels[:, 0] == 0) & (found.ways[:, 0] == 0) & ~missed
    rounding, count = _ROUNDING * np.maximum(levels, problem.top_value), runs.max() + 1

    def varies(amounts: Floats) -> Flags:
        least = np.full(count, np.inf)
        np.minimum.at(least, runs[~sure], amounts[~sure])
        return np.asarray(amounts > least[runs] + rounding)

    uneven = missed | varies(levels) | varies(widths)
    masses = np.bincount(runs, found.weights * ~sure)
    return np.asarray(masses * (np.bincount(runs, uneven & ~sure) > 0))
