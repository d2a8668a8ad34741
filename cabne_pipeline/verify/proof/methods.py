"""Whether a proof is available, and which way of summing serves a bidder."""

from collections.abc import Collection

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.guard import claims_monotone
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.market import has_one_winner
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.records.profile import StrategyProfile, truthful
from cabne_pipeline.records.strategy import Cellwise, PiecewiseConstant
from cabne_pipeline.strategies.masses import has_finite_bids
from cabne_pipeline.values.correlation import partners_of, settles
from cabne_pipeline.verify.enclosure import MOST_WORK, ProofProblem, Sums
from cabne_pipeline.verify.partners import common_cells
from cabne_pipeline.verify.proof.by_thresholds import ByThresholds
from cabne_pipeline.verify.proof.mixture import Onlooker
from cabne_pipeline.verify.proof.sums import fastest_sums, why_not_summed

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
    if mechanism.pricing != "other" and has_one_winner(domain) and domain.independent:
        # All bidders cost about the same for each bid, and there may be very many of them.
        stepped = sorted(stepped)[-1:]
    for _, index in stepped:
        if isinstance(method := _at_worst(Problem(domain, mechanism, profile, index)), str):
            return method
    return None


def can_prove(problem: Problem) -> bool:
    """For this bidder alone."""
    holds = not failed_assumption(problem.domain, problem.mechanism, problem.profile)
    return holds and not isinstance(_at_worst(problem), str)


def _at_worst(problem: Problem) -> Sums | ByThresholds | str:
    """The smallest slack makes for the most work."""
    return choose_method(ProofProblem.of(problem, 1e-15 * problem.domain.scale))


def failed_assumption(domain: Domain, mechanism: Mechanism, profile: StrategyProfile) -> str | None:
    if not domain.plain:
        return "proofs are for sales in which each bundle has a value and any bid of its own"
    honest = truthful(domain)
    for bidder in domain.bidders:
        if bidder.utility is not None:
            return f"the utility of {bidder.name!r} is not linear"
    if not domain.independent and not isinstance(domain.correlation, Mixture):
        return "the values are correlated, and not by a mixture"
    if not domain.independent and domain.width > 1:
        return "under a mixture, everyone must bid on one bundle"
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
        if not (problem.has_thresholds and problem.domain.independent and isinstance(sums, str)):
            return sums
    method = ByThresholds(problem)
    return method.obstacle or method


def choose_sums(problem: ProofProblem) -> Sums | str:
    """The sums for this bidder, or why there are none. No assumption may have failed."""
    name, strategy = problem.bidder.name, problem.strategy
    if not isinstance(strategy, Cellwise):
        return f"the strategy of {name!r} is not piecewise constant"
    sums = _sums(problem)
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


def _sums(problem: ProofProblem) -> Sums | str:
    """For a bidder in a mixture, those of its independent case."""
    domain, sums = problem.domain, fastest_sums(problem)
    if isinstance(sums, str) or domain.independent or not isinstance(domain.correlation, Mixture):
        return sums
    partners = partners_of(domain, problem.own)
    for index in partners or map(domain.index, domain.correlation.bidders):
        other, strategy = problem.others[index]
        if not isinstance(strategy, Cellwise if partners else PiecewiseConstant):
            return f"the strategy of the correlated {other.name!r} is not piecewise constant"
        if partners and not settles(problem.bidder, other):
            return f"{problem.bidder.name!r} has an atom, and another prior than {other.name!r}"
    if partners:
        return sums if common_cells(problem) else "the correlated bidders have too many cells"
    return why_not_summed(problem) or Onlooker(problem, domain.correlation, sums)
