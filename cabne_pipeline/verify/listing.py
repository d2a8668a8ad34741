"""Enclosures that try every bid that can matter: all steps, or one bid at every threshold."""

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.expectation.jumps import NUDGE, just_past
from cabne_pipeline.expectation.method import BidCost
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.verify.boxes import highest_price
from cabne_pipeline.verify.incumbents import Incumbents

# The most bids; and where each takes a pass over the scenarios, the most work in nanoseconds or so.
_MOST_BIDS, _MOST_WORK = 2**18, 2e10
# Thresholds that differ by this share are the same sum, rounded in two ways.
_ROUNDING = 1e-14


def enclose_by_listing(best: Incumbents) -> float | None:
    """The largest loss at any of the values, if it can be had this way."""
    payoffs, step = best.payoffs, best.payoffs.bidder.step
    if step is None:
        return None
    allowed, method = payoffs.bidder.allowed, payoffs.method
    counts = np.ceil(np.minimum(_highest_useful(payoffs), allowed.highest) / step) + 1
    most = _MOST_BIDS if method.bid_cost is BidCost.NONE else _MOST_WORK / method.work[1]
    if not payoffs.linear:  # Each value takes a pass of its own.
        most = _MOST_WORK / method.work[1] / len(best.values)
    if counts.prod() > min(most, _MOST_BIDS):
        return None
    bids = allowed.nearest(allowed.multiples(grid_points([np.arange(count) for count in counts])))
    best.share(best.table(distinct_rows(bids)[0]))
    return float(best.losses.max()) + 2 * method.error


def enclose_at_thresholds(best: Incumbents) -> float | None:
    """The same for one bid that is paid as bid or at its threshold, whatever a win is worth.

    Between two thresholds a higher bid wins the same, and pays no less.
    """
    payoffs, problem = best.payoffs, best.payoffs.problem
    if not (payoffs.linear and payoffs.method.by_thresholds and problem.slots == 1):
        return None
    if payoffs.bidder.step is not None:
        return None
    found = payoffs.method.thresholds(payoffs.workers)
    levels = problem.domain.sign * (found.levels[:, 0] + payoffs.reserves[0])
    levels, inverse = np.unique(np.clip(levels, 0, MAX_BID), return_inverse=True)
    bids = np.concatenate([[0.0], payoffs.reserves, levels, just_past(problem, levels)])
    if problem.domain.procurement:
        bids = np.append(bids, 2 * levels[-1] + problem.top_value)
    best.share(best.table(bids[:, None]))
    # No bid tried parts two thresholds that are closer than a nudge, unless they tie.
    gaps, sizes = np.diff(levels, prepend=-np.inf), np.maximum(levels, problem.top_value)
    runs = np.cumsum(gaps > 2 * NUDGE * sizes)
    crowded = np.bincount(runs, np.where(gaps > 2 * NUDGE * sizes, 0, gaps / sizes)) > _ROUNDING
    masses = np.bincount(runs[inverse], found.weights) * crowded
    # Winning part of a run beats winning none of it by at most the worth, or a supplier's price.
    stakes = problem.top_value + levels[-1] * (problem.domain.procurement and levels[-1] < MAX_BID)
    return float(best.losses.max() + 2 * stakes * masses.max() + 4 * NUDGE * stakes)


def _highest_useful(payoffs: Payoffs) -> Floats:
    """For each bid, an amount above which none does better; infinite if none is known."""
    problem, bidder = payoffs.problem, payoffs.bidder
    if payoffs.method.by_thresholds and problem.domain.procurement:  # No higher price is accepted.
        return np.full(problem.slots, highest_price(payoffs) + (bidder.step or 0.0))
    if payoffs.method.by_thresholds and problem.may_lower_to_worth:
        return np.asarray(bidder.top_bids + problem.domain.added_worth(problem.own)[1])
    return np.full(problem.slots, np.inf)
