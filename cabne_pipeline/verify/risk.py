"""An enclosure of one bid that is paid as bid, under any rising utility.

A bid's chance to win is the same at all values, and the payoff of a win is certain. A procurement
is seen in a mirror.
"""

import attrs
import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.values.utility import utility_of
from cabne_pipeline.verify.boxes import highest_price
from cabne_pipeline.verify.each_value import BestResponses, EachValue
from cabne_pipeline.verify.enclosure import Enclosure, around

# The slack aimed for, as a share of the target; and the pairs of a value and a bid allowed.
_SLACK, _MOST_PAIRS = 1 / 5, 2**25


def pays_one_bid(payoffs: Payoffs) -> bool:
    """Is that so, under a non-linear utility and against the same bids at every value?"""
    bidder, method = payoffs.bidder, payoffs.method
    simple = payoffs.problem.slots == 1 and bidder.step is None and not method.opponents.dependence
    return bidder.utility is not None and simple and method.by_thresholds


@attrs.frozen(eq=False)
class _Earnings:
    """In a procurement, a bid stands for the price `mirror` less it."""

    payoffs: Payoffs
    worth: Floats
    mirror: float

    def sent(self, bids: Floats) -> Floats:
        procurement = self.payoffs.problem.domain.procurement
        return np.maximum(self.mirror - bids, 0) if procurement else bids

    def __call__(self, rows: Indices, bids: Floats, /) -> Enclosure:
        distinct, index = np.unique(bids, return_inverse=True)
        wins, rebates = self.payoffs.table(self.sent(distinct)[:, None]).wins[index, 0], 0 * bids
        return Enclosure(bids, bids, wins, wins, rebates, rebates)

    def surplus(self, rows: Indices, prices: Floats, /) -> Floats:
        problem = self.payoffs.problem
        return utility_of(problem.domain, problem.own, self.worth[rows] - prices)


def enclose_under_risk(
    payoffs: Payoffs, values: Floats, earned: Floats, target: float
) -> BestResponses:
    """At (k, d) values, with the utilities `earned` there."""
    problem, mirror = payoffs.problem, 0.0
    if problem.domain.procurement:  # A price of this much never wins.
        mirror = 2 * max(highest_price(payoffs), problem.top_value)
    earnings = _Earnings(payoffs, problem.worth_at(values)[:, 0] + mirror, mirror)
    top = float(earnings.worth.max()) or problem.top_value
    landmarks = np.maximum(around(payoffs.reserves, top), 0)
    each = EachValue(earnings, earned, top, landmarks, _MOST_PAIRS / len(values))
    found = each.enclose(_SLACK * target)
    return found._replace(bids=payoffs.bidder.allowed.nearest(earnings.sent(found.bids)[:, None]))
