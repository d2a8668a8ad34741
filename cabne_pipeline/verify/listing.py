"""An enclosure of bids in steps, which tries every one that can matter."""

import numpy as np

from cabne_pipeline.expectation.method import BidCost
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.verify.boxes import highest_price
from cabne_pipeline.verify.incumbents import Incumbents

# The most bids; and where each takes a pass over the scenarios, the most work in nanoseconds or so.
_MOST_BIDS, _MOST_WORK = 2**18, 2e10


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


def _highest_useful(payoffs: Payoffs) -> Floats:
    """For each bid, an amount above which none does better; infinite if none is known."""
    problem, bidder = payoffs.problem, payoffs.bidder
    if payoffs.method.by_thresholds and problem.domain.procurement:  # No higher price is accepted.
        return np.full(problem.slots, highest_price(payoffs) + (bidder.step or 0.0))
    if payoffs.method.by_thresholds and problem.may_lower_to_worth:
        return np.asarray(bidder.top_bids + problem.domain.added_worth(problem.own)[1])
    return np.full(problem.slots, np.inf)
