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
    parted = _parted_masses(problem, found, runs, widths)
    # Winning part of a run beats winning none of it by at most the worth. If a lower bid wins none
    # of it, only the spread of the worth is to be gained.
    spread = np.ptp(problem.domain.added_worth(problem.own))
    stakes = np.where(lows > payoffs.reserves[0], spread / 4, 2 * problem.top_value)
    ceiling = min(problem.top_value, payoffs.bidder.allowed.highest)
    useful = lows <= ceiling if sign > 0 else highs < MAX_BID
    return float(best.losses.max() + (stakes * parted + highs - lows)[useful].max(initial=0.0))


def _runs(lows: Floats, highs: Floats) -> tuple[Indices, Floats, Floats]:
    """The run of each interval, and the ends of the runs."""
    order = np.argsort(lows)
    lows, tops = lows[order], np.maximum.accumulate(highs[order])
    first, runs = np.append(True, lows[1:] > tops[:-1]), np.empty(len(order), np.int64)
    runs[order] = np.cumsum(first) - 1
    return runs, lows[first], tops[np.roll(first, -1)]


def _parted_masses(problem: Problem, found: Thresholds, runs: Indices, widths: Floats) -> Floats:
    """For each run, the mass of the scenarios that a bid may treat unlike any that is tried."""
    missed = found.misses.min(axis=1) <= _CLEAR * widths
    if problem.domain.procurement:  # No price of his is low enough.
        sure = found.levels[:, 0] > _CLEAR * widths
    else:  # There is room for any bid of his.
        sure = (found.levels[:, 0] == 0) & (found.ways[:, 0] == 0) & ~missed

    def varies(amounts: Floats) -> Flags:
        least = np.full(runs.max() + 1, np.inf)
        np.minimum.at(least, runs[~sure], amounts[~sure])
        return np.asarray(amounts > least[runs])

    # At the rim of a tie, even the rounding of two welfares can part equal thresholds.
    uneven = missed | varies(widths) | varies(found.welfare[:, 0]) | varies(found.welfare[:, 1])
    masses = np.bincount(runs, found.weights * ~sure)
    return np.asarray(masses * (np.bincount(runs, uneven & ~sure) > 0))
