"""The assumptions under which finitely many values bound a bidder's loss at all values."""

from collections.abc import Collection

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.prospects import states_its_lottery
from cabne_pipeline.checker.integrals.ranges import highest_payment
from cabne_pipeline.expectation.scenarios import sampler_from
from cabne_pipeline.records.bidder import GRID_VALUES
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.parts import ValueSampler
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.records.utility import CARA, ROI
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.values.correlation import is_independent, partners_of, settles
from cabne_pipeline.values.utility import is_rising


def failed_assumptions(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> list[str]:
    """The reasons why ε can only be an estimate, each with the bidders whom it concerns. Converting
    the profile to piecewise constant strategies does not change the answer."""
    named: dict[str, list[str]] = {}
    for index, name in enumerate(domain.names):
        problem = Problem(domain, mechanism, profile, index)
        if name not in settings.fixed and (why := _why_not_covered(problem, settings)):
            named.setdefault(why, []).append(name)
    return [f"{why}: {', '.join(names)}" for why, names in named.items()]


def covers_all_values(problem: Problem, settings: CertifySettings) -> bool:
    """Whether the bidder counts in ε, and the assumptions on values hold for this very profile.

    In a mixture, the bidder and all correlated partners must play piecewise constant strategies.
    """
    partners = partners_of(problem.domain, problem.own)
    plays = (problem.profile[problem.domain.names[k]] for k in (problem.own, *partners))
    stepped = not partners or all(isinstance(each, Cellwise) for each in plays)
    counts = problem.bidder.name not in settings.fixed
    return stepped and counts and not _why_not_covered(problem, settings)


def _why_not_covered(problem: Problem, settings: CertifySettings) -> str | None:
    domain, bidder = problem.domain, problem.bidder
    if bidder.utility is not None and not is_rising(domain, problem.own, _at_stake(problem)):
        return "the utility falls somewhere as the payoff rises"
    if bidder.utility is not None and not states_its_lottery(problem.mechanism, domain):
        return (
            "the rule states no `prices`, so a bidder with a non-linear utility is taken to pay "
            + (
                "the mean price of a tie"
                if problem.mechanism.efficient
                else "his expected payment whether he wins or loses"
            )
        )
    if problem.strategy == bidder.truthful and problem.truth_is_best:
        return None
    if len(bidder.values) > GRID_VALUES:
        return f"cells can cover at most {GRID_VALUES} values of a bidder"
    if problem.linear:
        return None
    if problem.large:
        return "in so large an auction, a bound needs independent values and a linear utility"
    if domain.modelled_worth:
        return "the model's worth need not be affine in the signals"
    if not (peaks_at_vertices(problem) or has_corners(problem)):
        return "the utility is not linear, and a value raises one worth but lowers another"
    if is_independent(domain, problem.own):
        return None
    if not partners_of(domain, problem.own) or not problem.private:
        return "the own values are correlated with the others' (the paper's Assumption 3)"
    if isinstance(sampler_from(settings.sampler), ValueSampler):
        return "a sampler of values draws the correlated partners' bids"
    return _why_partners_prevent_it(problem, settings.fixed)


def _at_stake(problem: Problem) -> float:
    """The most that the bidder may pay or be paid, with the played bids or a best response."""
    own = bid_pool(problem.bidder, problem.strategy).sum(axis=1).max()
    return (
        highest_payment(problem)
        if problem.domain.procurement
        else max(highest_payment(problem), own)
    )


def _why_partners_prevent_it(problem: Problem, fixed: Collection[str]) -> str | None:
    for index in partners_of(problem.domain, problem.own):
        partner, strategy = problem.others[index]
        if partner.participation < 1:
            return f"the correlated {partner.name} may stay away"
        if not settles(problem.bidder, partner):
            return "a value with an atom is correlated with one from another prior"
        his = Problem(problem.domain, problem.mechanism, problem.profile, index)
        kept = partner.name in fixed or (strategy == partner.truthful and his.truth_is_best)
        if kept and not isinstance(strategy, Cellwise):
            return f"the strategy of the correlated {partner.name} is not piecewise constant"
    return None


def peaks_at_vertices(problem: Problem) -> bool:
    """Whether the loss in a cell is largest at a vertex, given the distribution of opposing bids.

    A return on investment is affine in the values. CARA utility qualifies if each value has one
    slope in all the worths that it enters, because utility is then affine in
    exp(−aversion·slope·value).
    """
    bidder = problem.bidder
    if bidder.utility is None or type(bidder.utility) is ROI or bidder.rows:
        return True
    one_slope = all(len(np.unique(slopes[slopes != 0])) <= 1 for slopes in bidder.worth.T)
    return type(bidder.utility) is CARA and one_slope and not bidder.sorted_values


def has_corners(problem: Problem) -> bool:
    """Whether each value moves the worth of all the bidder's awards in the same direction."""
    slopes = problem.bidder.worth
    return bool(((slopes >= 0).all(axis=0) | (slopes <= 0).all(axis=0)).all())
