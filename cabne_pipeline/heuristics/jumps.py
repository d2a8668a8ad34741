"""Finds the bids at which utility jumps: the thresholds set by atoms in the opponents' bids."""

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.method import BidCost
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.strategies.masses import bid_atoms, has_finite_bids
from cabne_pipeline.values.samplers import PseudoRandom

# A relative step past a threshold, wider than a tie and far below any ε. The supremum of utility is
# often a limit from above.
NUDGE = 1e-10
# The threshold of a bundle that cannot be won.
_NEVER = 1e200
_PLAIN_SAMPLES = 2**9
_OPPOSING_BIDS = 2**10


def just_past(problem: Problem, levels: Floats) -> Floats:
    """Bids that beat these thresholds narrowly."""
    nudges = NUDGE * np.maximum(np.abs(levels), problem.top_value)
    if problem.domain.procurement:
        return np.asarray(np.maximum(levels - nudges, 0)[levels < _NEVER / 2])
    return problem.bidder.allowed.at_least(levels + nudges)


@attrs.frozen(eq=False)
class Jumps:
    """(n, r) thresholds with their weights. If they are `sampled`, only repeated ones are atoms."""

    levels: Floats
    weights: Floats
    sampled: bool

    def heaviest(self, amounts: Floats, count: int) -> Floats:
        """The likeliest `count` distinct atoms among (n,) `amounts`, one for each scenario."""
        distinct, inverse, repeats = np.unique(amounts, return_inverse=True, return_counts=True)
        masses = np.bincount(inverse, self.weights) * (repeats > (2 if self.sampled else 0))
        masses *= np.abs(distinct) < _NEVER / 2
        heaviest = np.argsort(-masses, kind="stable")[:count]
        return np.asarray(distinct[heaviest[masses[heaviest] > 0]])


def jumps_of(payoffs: Payoffs) -> Jumps:
    """The amounts at which the bidder's utility may jump: breakpoints, or the thresholds of the
    efficient allocation. Under other allocations these are guesses, as are the opponents' bids."""
    problem, slots = payoffs.problem, payoffs.problem.slots
    if payoffs.method.opponents.dependence < 1 and (own := _bid_by_bid(payoffs)) is not None:
        return own
    if payoffs.method.smooth:  # These scenarios lack the global bidder's bid, so draw anew.
        payoffs = payoffs.resampled(
            samples=_PLAIN_SAMPLES, blocks=1, sampler=PseudoRandom(), integration="plain"
        )
    levels, weights = [np.zeros((1, slots))], [np.zeros(1)]
    if payoffs.method.opponents.dependence < 1 and problem.domain.xor_sale:
        try:
            found = payoffs.method.thresholds(payoffs.workers, whole=False)
            levels, weights = [found.levels + payoffs.reserves], [found.weights]
        except TooLargeError:  # Only a rule that is not efficient can run in such a domain.
            pass
    if not (problem.mechanism.efficient and problem.domain.xor_sale):
        bids, masses = _opposing_bids(problem)
        for slot in np.eye(slots, dtype=np.bool_):
            for _ in range(3 if payoffs.method.sampled else 1):  # Only repeats count as atoms.
                levels.append(np.where(slot, bids[:, None], _NEVER))
                weights.append(masses / slots)
    shares = np.concatenate(weights)
    return Jumps(np.concatenate(levels), shares / (shares.sum() or 1), payoffs.method.sampled)


def _bid_by_bid(payoffs: Payoffs) -> Jumps | None:
    """A rule's breakpoints, or thresholds beyond XOR sales, each as a jump of one bid alone."""
    problem, method = payoffs.problem, payoffs.method
    if problem.has_breakpoints and not method.smooth:
        drawn = [block.scenarios() for block in method.filled(0 if method.sampled else None)]
        points = np.concatenate([problem.breakpoints(each.bids[0]) for each in drawn])
        weights = np.concatenate([each.weights[0] for each in drawn])
    elif problem.mechanism.efficient and problem.domain.xor and not problem.domain.xor_sale:
        found = method.thresholds(payoffs.workers, whole=False)
        points = np.clip(problem.domain.sign * found.levels, 0, _NEVER)[..., None]
        weights = found.weights
    else:
        return None
    alone = np.eye(problem.slots, dtype=np.bool_)[:, None, None]
    levels = np.where(alone, points.transpose(0, 2, 1), _NEVER).reshape(-1, problem.slots)
    shares = np.broadcast_to(weights[:, None], (problem.slots, *points.shape[::2])).ravel()
    return Jumps(levels, shares / (shares.sum() or 1), method.sampled)


def _opposing_bids(problem: Problem) -> tuple[Floats, Floats]:
    levels, weights = [np.zeros(1)], [np.ones(1)]
    for bidder, strategy in problem.others.values():
        if has_finite_bids(bidder, strategy):
            bids, masses = bid_atoms(bidder, strategy)
            levels.append(bids.ravel())
            weights.append(np.repeat(masses, bids.shape[1]))
    distinct, inverse = np.unique(np.concatenate(levels), return_inverse=True)
    masses = np.bincount(inverse, np.concatenate(weights)).astype(np.float64)
    heaviest = np.argsort(-masses, kind="stable")[:_OPPOSING_BIDS]
    return distinct[heaviest], masses[heaviest] / masses.sum()


def single_bid_jumps(payoffs: Payoffs) -> Floats:
    """The bids just past the thresholds, if the bidder makes one bid and bids are cheap to try."""
    if payoffs.problem.slots > 1 or payoffs.method.bid_cost is not BidCost.NONE:
        return np.zeros((0, payoffs.problem.slots))
    jumps = jumps_of(payoffs)
    distinct = np.unique(jumps.levels)
    if not payoffs.linear:  # Each bid then costs a utility at each value.
        heavy = jumps.heaviest(jumps.levels[:, 0], 1024)
        distinct = np.union1d(heavy, distinct[:: len(distinct) // 2048 + 1])
    return just_past(payoffs.problem, distinct)[:, None]
