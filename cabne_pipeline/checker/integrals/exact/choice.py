"""Chooses the exact sums for a bidder, or says why there are none."""

from collections.abc import Iterable

import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.guard import claims_monotone
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.market import has_one_winner, llg_global_bidder
from cabne_pipeline.checker.integrals.exact.any_rule import AnyRule, Onlooker
from cabne_pipeline.checker.integrals.exact.one_winner import OneWinner
from cabne_pipeline.checker.integrals.exact.sums import ExactProblem, Sums
from cabne_pipeline.checker.integrals.exact.two_against_one import TwoAgainstOne
from cabne_pipeline.checker.integrals.exact.uniform_global import UniformGlobal
from cabne_pipeline.checker.values.partners import common_cells
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import Cellwise, PiecewiseConstant, PiecewiseLinear, Strategy
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.strategies.masses import has_finite_bids
from cabne_pipeline.values.correlation import partners_of, settles

# The work allowed for one bidder, in nanoseconds or so. It must suffice for the played bids and for
# this many more.
MOST_WORK, _FEWEST_BIDS = 3e10, 1024


def failed_assumption(domain: Domain, mechanism: Mechanism, profile: StrategyProfile) -> str | None:
    """The reason why no bidder in this auction has exact sums, or None if the assumptions hold."""
    if domain.occasional:
        return "proofs are for auctions in which everyone takes part"
    if not domain.plain:
        return "proofs are for sales in which each bundle has a value and any bid of its own"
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
        name = next(bidder.name for bidder in domain.bidders if len(bidder.awards) > 1)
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
    takes_tables = (
        domain.independent and llg_global_bidder(domain) is not None and not by_thresholds
    )
    played = ((each, profile[each.name]) for each in domain.bidders)
    return _why_no_formula(
        each for each in played if not (takes_tables and isinstance(each[1], PiecewiseLinear))
    )


def _why_no_formula(played: Iterable[tuple[Bidder, Strategy]]) -> str | None:
    for bidder, strategy in played:
        if not has_finite_bids(bidder, strategy) and strategy != bidder.truthful:
            return f"the strategy of {bidder.name!r} is neither piecewise constant nor truthful"
    return None


def choose_sums(problem: ExactProblem) -> Sums | str:
    """The bidder's exact sums, or the reason why none exist within the limit on work. Everyone must
    make one bid, and `failed_assumption` must have found nothing."""
    name, strategy = problem.bidder.name, problem.strategy
    if not isinstance(strategy, Cellwise) and partners_of(problem.domain, problem.own):
        return f"the strategy of {name!r} is not piecewise constant"
    sums = _sums(problem)
    if isinstance(sums, str):
        return sums
    bids = len(np.unique(bid_pool(problem.bidder, strategy))) + _FEWEST_BIDS
    if bids * sums.cost > MOST_WORK:
        terms = f"{sums.terms:,}" if sums.terms < 10**18 else "over 1e18"
        return (
            f"the sums for {name!r} are too large: {terms} terms for each of {bids:,} or more "
            f"bids, and the limit allows {int(MOST_WORK / sums.cost):,} such bids; use fewer cells"
        )
    return sums


def _sums(problem: ExactProblem) -> Sums | str:
    """The sums, or why there are none. A member of a mixture gets the independent case."""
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
    return _why_not_listed(problem) or Onlooker(problem, domain.correlation, sums)


def fastest_sums(problem: ExactProblem) -> Sums | str:
    """The fastest exact sums against independent opponents, or the reason why there are none."""
    if problem.mechanism.pricing != "other" and has_one_winner(problem.domain):
        return OneWinner(problem)
    if llg_global_bidder(problem.domain) is not None:
        if (pooled := UniformGlobal(problem)).applies:
            return pooled
        if (
            not _why_no_formula(problem.others.values())
            and (sums := TwoAgainstOne(problem)).applies
        ):
            return sums
    return _why_not_listed(problem) or AnyRule(problem)


def _why_not_listed(problem: Problem) -> str | None:
    for other, strategy in problem.others.values():
        if not has_finite_bids(other, strategy):
            return (
                f"the outcomes of rule {problem.mechanism.label!r} cannot be summed exactly over "
                f"the bids of {other.name!r}, which are not piecewise constant; give `cells`"
            )
    return None
