"""Best responses at any values, as a stage or a search of one's own needs them."""

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.expectation.method import BidCost
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.jumps import jumps_of, just_past, single_bid_jumps
from cabne_pipeline.heuristics.many_bids import better_bids, effort_for
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.search.rounds import played_lattice
from cabne_pipeline.strategies.inspection import some_bids

# The points on each axis of the lattice, by the number of bids, if a further bid is free to price
# and if it is costly.
_FREE_POINTS, _COSTLY_POINTS = (1025, 257), (257, 33, 13, 7)
_JUMPS = 256


def best_bids(payoffs: Payoffs, values: Floats) -> Floats:
    """The best bids found at (n, d) values. The candidates are the played bid, which is kept in a
    tie, the best bid of a lattice, the peak beside it and, with one bid, those just past a jump."""
    problem, free = payoffs.problem, payoffs.method.bid_cost is BidCost.NONE
    if problem.large:
        played = problem.bidder.allowed.nearest(some_bids(problem.strategy, values))
        return better_bids(payoffs, values, played, effort_for(payoffs, thorough=True))
    count = (_FREE_POINTS if free else _COSTLY_POINTS)[problem.slots - 1]
    bids, _, peaks = played_lattice(payoffs, count).best(values)
    options, jumps = [some_bids(problem.strategy, values), peaks, bids], single_bid_jumps(payoffs)
    if problem.slots == 1 and not free and not payoffs.method.smooth:
        found = jumps_of(payoffs)
        jumps = just_past(problem, found.heaviest(found.levels[:, 0], _JUMPS))[:, None]
    if len(jumps):
        options.append(jumps[payoffs.table(jumps).best(values)[0]])
    stacked = problem.bidder.allowed.nearest(np.stack(options, axis=1))
    utilities = payoffs(values, stacked)
    utilities[:, 0] += TIE_TOLERANCE * problem.top_value
    return np.asarray(stacked[np.arange(len(values)), utilities.argmax(axis=1)])
