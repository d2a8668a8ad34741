"""Chooses the integrals on which a bidder's certificate rests, and says if they allow a proof."""

from collections.abc import Collection

import attrs

from cabne_pipeline.auctions.guard import claims_monotone
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.market import has_one_winner
from cabne_pipeline.checker.integrals.exact.choice import MOST_WORK, choose_sums, failed_assumption
from cabne_pipeline.checker.integrals.exact.method import ExactSums
from cabne_pipeline.checker.integrals.exact.sums import ExactProblem, Sums
from cabne_pipeline.checker.integrals.margins import KEPT_PARTS
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.expectation.scenarios import (
    PROVISIONAL_SAMPLES,
    TOLERANCE_SHARE,
    Opponents,
    Sampling,
)
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import derived_seed
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.strategies.masses import has_finite_bids

# Sets the certificate's random stream apart from the search's, whatever the seeds.
_VERIFICATION = 1
# The error of an exact sum that is worth resolving, as a share of the target.
_SLACK = 1 / 4
# A proof may list this many combinations of opposing bids; `Sampling` lists up to four for each
# sample. Each combination takes about this many nanoseconds for each played bid.
_MOST_TERMS, _PAIR_WORK = 2**22, 10.0
_LISTING = Sampling(samples=_MOST_TERMS // 4, blocks=2, seed=0, tolerance=0.0, whole_auctions=True)


def verification_payoffs(problem: Problem, settings: CertifySettings) -> Payoffs:
    """The bidder's payoffs on the certificate's random stream, which differs from the search's."""
    assert settings.epsilon is not None
    sampling = Sampling(
        samples=settings.samples or PROVISIONAL_SAMPLES,
        blocks=settings.replicates,
        seed=derived_seed(settings.seed, _VERIFICATION, problem.own),
        tolerance=settings.epsilon * TOLERANCE_SHARE,
        sampler=settings.sampler,
        integration=settings.integration,
    )
    return Payoffs(problem, sampling, settings.workers)


def exact_sums(problem: Problem, target: float, proof: bool) -> Sums | str:
    """The exact sums from `exact/` that apply to the bidder, or the reason why none do."""
    if problem.domain.width > 1:
        return "someone makes several bids"
    why = failed_assumption(problem.domain, problem.mechanism, problem.profile)
    return why or choose_sums(ExactProblem.of(problem, _SLACK * target, proof))


def integrals_for(
    problem: Problem, settings: CertifySettings, samples: int, exact: bool
) -> Integrals:
    """The integrals for the bidder's certificate: exact sums if they exist and `exact` or a proof
    asks for them, and otherwise sums over scenarios. A requested proof must be possible."""
    assert settings.epsilon is not None
    payoffs = verification_payoffs(problem, settings)
    payoffs = payoffs.resampled(samples=samples, kept_parts=KEPT_PARTS)
    sums = exact_sums(problem, settings.epsilon, settings.proof) if exact or settings.proof else ""
    if not isinstance(sums, str):
        stated = ExactProblem.of(problem, _SLACK * settings.epsilon, settings.proof)
        opponents = Opponents(problem, payoffs.sampling, None, 0)
        method = ExactSums(opponents, stated, sums, payoffs.workers)
        return Integrals(attrs.evolve(payoffs, chosen=method), settings.proof)
    if settings.proof:
        return Integrals(Payoffs(problem, _LISTING, payoffs.workers), proof=True)
    # A global bidder may be integrated out wherever the bound on a box needs only expectations.
    by_corners = problem.has_thresholds or claims_monotone(problem.mechanism, problem.domain)
    exactly = payoffs.method.smooth and not payoffs.method.opponents.global_dimensions
    kept = (exactly and by_corners) or (
        problem.truth_is_best and isinstance(problem.strategy, Cellwise)
    )
    return Integrals(payoffs if kept else payoffs.resampled(whole_auctions=True))


def why_no_proof(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, fixed: Collection[str] = ()
) -> str | None:
    """Why the losses of the bidders who are not `fixed` cannot be proved; None if they can."""
    problems = [Problem(domain, mechanism, profile, k) for k in range(len(domain.bidders))]
    checked = [
        each
        for each in problems
        if each.bidder.name not in fixed
        and not (each.strategy == each.bidder.truthful and each.pays_threshold)
    ]
    if checked and checked[0].large:
        return "there are too many values, bids or allocations to cover them all"
    if reason := failed_assumption(domain, mechanism, profile):
        return reason
    if mechanism.pricing != "other" and has_one_winner(domain) and domain.independent:
        # All bidders cost about the same for each bid, and there may be very many of them.
        checked = sorted(checked, key=lambda each: len(bid_pool(each.bidder, each.strategy)))[-1:]
    return next(filter(None, map(_why_not_exact, checked)), None)


def _why_not_exact(problem: Problem) -> str | None:
    # A tiny target takes the most work, so this answer holds for any target.
    sums = exact_sums(problem, 1e-15 * problem.domain.scale, proof=True)
    if not isinstance(sums, str):
        return None
    if not (problem.has_thresholds and problem.domain.independent):
        return sums
    for other, strategy in problem.others.values():
        if not has_finite_bids(other, strategy):
            return f"the bids of {other.name!r} are not finitely many, so they are sampled"
    played = len(bid_pool(problem.bidder, problem.strategy))
    most = min(int(MOST_WORK / _PAIR_WORK / played), _MOST_TERMS)
    if (Opponents(problem, _LISTING, None, 0).exact_terms or _MOST_TERMS + 1) > most:
        return (
            f"the sums for {problem.bidder.name!r} are too large: the others have more than "
            f"{most:,} combinations of bids; use fewer cells"
        )
    return None
