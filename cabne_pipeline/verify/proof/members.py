"""The proven loss of a bidder in a mixture: a best response for each end of each common cell."""

import numpy as np

from cabne_pipeline.records.certificate import BidderLoss, Witness
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.verify.branching import Brancher
from cabne_pipeline.verify.checks import cell_checks, flattened, typical_loss
from cabne_pipeline.verify.each_value import EachValue
from cabne_pipeline.verify.enclosure import MOST_WORK, ROUNDING, ProofProblem
from cabne_pipeline.verify.partners import common_cells
from cabne_pipeline.verify.proof.mixture import Member

# The work for one bid at one value, beyond that of the sums.
_PAIR_COST = 500.0
_LANDMARKS = 64
# Where payments make the sums dear, the slack is this many times the usual.
_MORE_SLACK = 2


def prove_member(problem: ProofProblem, mixture: Mixture, brancher: Brancher) -> BidderLoss:
    """`brancher` has the sums of the independent case."""
    bidder, strategy, sums = problem.bidder, problem.strategy, brancher.sums
    assert isinstance(strategy, Cellwise)
    checks = cell_checks(bidder, strategy, common_cells(problem))
    values, played = flattened(checks._replace(values=checks.inside))
    values, top = values[:, 0], float(bidder.high[0]) or problem.domain.scale
    member = Member(problem, mixture, values, brancher, brancher.start(played.bids[:, 0]))
    own, at = member(played.owners, played.bids[:, 0]), values[played.owners]
    least, most = own.least_utility(at), own.most_utility(at)
    rounding = 64 * ROUNDING * played.sizes * played.mean(top + own.price + np.abs(least))
    earned = played.mean(least) - rounding

    jumps = sums.jumps[sums.jumps >= 0][: _LANDMARKS * (len(sums.jumps) <= _LANDMARKS)]
    pairs = MOST_WORK / _PAIR_COST / len(values)
    slack = problem.slack * (1 if problem.mechanism.pricing == "bid" else _MORE_SLACK)
    best = EachValue(member, earned, top, jumps, pairs).enclose(slack)
    losses = best.most - earned + 64 * ROUNDING * (top + np.abs(best.most))
    gains = np.maximum(best.least - played.mean(most) - rounding, 0)

    row = int(gains.argmax())
    bid = tuple(played.no_better_than_mean(row, most).tolist())
    better = (float(best.bids[row]),) if gains[row] else bid
    by_cell = gains.reshape(-1, 2)
    return BidderLoss(
        epsilon=float(losses.max()),
        sampling_error=0.0,
        witness=Witness(bidder.name, (float(values[row]),), bid, better, float(gains[row]), 0.0),
        mean_loss=float(checks.masses @ by_cell.mean(axis=1)),
        typical_loss=typical_loss(by_cell.max(axis=1), checks.masses),
        values=checks.inside.mean(axis=1),
        losses=losses.reshape(-1, 2).max(axis=1),
        enclosed=True,
        integration=sums.name,
        samples=sums.terms,
        bids_tried=len(member.tried.bids),
        bid_ceiling=float(member.tried.bids[-1]),
    )
