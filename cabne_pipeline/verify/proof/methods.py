"""Whether a proof is available, and which way of summing serves a bidder."""

from collections.abc import Collection

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.guard import claims_monotone
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.market import has_one_winner
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile, truthful
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.strategies.masses import has_finite_bids
from cabne_pipeline.verify.enclosure import MOST_WORK, ProofProblem, Sums
from cabne_pipeline.verify.proof.any_rule import AnyRule
from cabne_pipeline.verify.proof.by_thresholds import ByThresholds
from cabne_pipeline.verify.proof.one_winner import OneWinner
from cabne_pipeline.verify.proof.two_against_one import TwoAgainstOne, lone_bidder

# Besides the bids that are played, the work must pay for this many.
FEWEST_BIDS = 1024


def why_no_proof(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, fixed: Collection[str] = ()
) -> str | None:
    """Why the losses of the bidders who are not `fixed` cannot be proved; None if they can."""
    if reason := failed_assumption(domain, mechanism, profile):
        return reason
    stepped, honest = [], truthful(domain)
    for index, name in enumerate(domain.names):
        if name in fixed:
            continue
        if isinstance(strategy := profile[name], Cellwise):
            stepped.append((len(strategy.bids), index))
        elif (
            strategy != honest[name]
            or not Problem(domain, mechanism, profile, index).pays_threshold
        ):
            return (
                f"the rule does not declare truthful bidding dominant for {name!r}, "
                "and in cells his bids cannot be summed with the others'"
            )
    if mechanism.pricing != "other" and has_one_winner(domain):
        # All bidders cost about the same for each bid, and there may be very many of them.
        stepped = sorted(stepped)[-1:]
    for _, index in stepped:
        # The smallest slack makes for the most work.
        method = choose_method(
            ProofProblem(domain, mechanism, profile, index, 1e-15 * domain.scale)
        )
        if isinstance(method, str):
            return method
    return None


def failed_assumption(domain: Domain, mechanism: Mechanism, profile: StrategyProfile) -> str | None:
    if not domain.plain:
        return "proofs are for sales in which each bundle has a value and any bid of its own"
    honest = truthful(domain)
    for bidder in domain.bidders:
        if bidder.utility is not None:
            return f"the utility of {bidder.name!r} is not linear"
    if not domain.independent:
        return "the values are correlated"
    problems = (Problem(domain, mechanism, profile, k) for k in range(len(domain.bidders)))
    by_thresholds = all(each.has_thresholds for each in problems)
    if not by_thresholds and domain.width > 1:
        name = next(bidder.name for bidder in domain.bidders if len(bidder.bid_bundles) > 1)
        return (
            f"{name!r} bids on more than one bundle, and the rule does not declare that winners "
            "pay their bid or their VCG payment"
        )
    if not by_thresholds and not claims_monotone(mechanism, domain):
        return f"rule {mechanism.label!r} does not declare itself monotone in this domain"
    for bidder in domain.bidders:
        name, strategy = bidder.name, profile[bidder.name]
        if isinstance(strategy, Cellwise) and strategy.bids.max() > MAX_BID:
            return f"{name!r} bids {strategy.bids.max():g}; the limit is {MAX_BID:g}"
        if not has_finite_bids(bidder, strategy) and strategy != honest[name]:
            return f"the strategy of {name!r} is neither piecewise constant nor truthful"
    return None


def choose_method(problem: ProofProblem) -> Sums | ByThresholds | str:
    """Sums for the branching over one bid, or else thresholds, or why there is no proof."""
    if problem.domain.width == 1:
        sums = choose_sums(problem)
        if not problem.has_thresholds or not isinstance(sums, str):
            return sums
    method = ByThresholds(problem)
    return method.obstacle or method


def choose_sums(problem: ProofProblem) -> Sums | str:
    """The sums for this bidder, or why there are none. No assumption may have failed."""
    name, strategy = problem.bidder.name, problem.strategy
    if not isinstance(strategy, Cellwise):
        return f"the strategy of {name!r} is not piecewise constant"
    sums = _fastest_sums(problem)
    if isinstance(sums, str):
        return sums
    bids = len(np.unique(strategy.bids)) + FEWEST_BIDS
    if bids * sums.cost > MOST_WORK:
        terms = f"{sums.terms:,}" if sums.terms < 10**18 else "over 1e18"
        return (
            f"the sums for {name!r} are too large: {terms} terms for each of {bids:,} or more "
            f"bids, and the limit allows {int(MOST_WORK / sums.cost):,} such bids; use fewer cells"
        )
    return sums


def _fastest_sums(problem: ProofProblem) -> Sums | str:
    if problem.mechanism.pricing != "other" and has_one_winner(problem.domain):
        return OneWinner(problem)
    if lone_bidder(problem.domain) is not None and (sums := TwoAgainstOne(problem)).applies:
        return sums
    for other, strategy in problem.others.values():
        if not has_finite_bids(other, strategy):
            return (
                f"the outcomes of rule {problem.mechanism.label!r} cannot be summed exactly over "
                f"the bids of {other.name!r}, which are not piecewise constant"
            )
    return AnyRule(problem)
