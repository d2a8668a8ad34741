"""Finds every bidder's loss, by whichever argument applies to that bidder."""

from collections.abc import Iterable

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.assumptions import covers_all_values
from cabne_pipeline.checker.bids.choice import cover_for
from cabne_pipeline.checker.bids.dominance import loss_of_the_truthful
from cabne_pipeline.checker.integrals.choice import verification_payoffs
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.checker.symmetry import find_links
from cabne_pipeline.checker.values.supplied import has_bid_ranges
from cabne_pipeline.heuristics.sizes import samples_for
from cabne_pipeline.kernels.progress import doing
from cabne_pipeline.kernels.workers import local_threads
from cabne_pipeline.records.certificate import BidderLoss, Role
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import Link
from cabne_pipeline.records.strategy import Cellwise, PiecewiseLinear
from cabne_pipeline.strategies.inspection import is_truthful
from cabne_pipeline.strategies.mirroring import symmetric_copies, valued_order
from cabne_pipeline.values.samplers import PseudoRandom
from cabne_pipeline.verify.dominance import is_left_truthful
from cabne_pipeline.verify.figures import truthful_figures
from cabne_pipeline.verify.large import large_loss
from cabne_pipeline.verify.losses import Finding, bidder_loss
from cabne_pipeline.verify.sizes import MOST_TO_RESOLVE, Accuracy, grids_for, most_samples

# If truth is dominant, it is best in every scenario, so a few scenarios suffice to show a loss.
_DOMINANCE_SAMPLES = 2**12
# Two bidders with more samples than this each would together take well over a gigabyte.
_SAMPLES_SIDE_BY_SIDE = 2**19


def trusted_links(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> tuple[Link, ...]:
    """The symmetries that a certificate may use: none unless the rule declares itself anonymous."""
    symmetric = settings.symmetric and mechanism.anonymous
    return find_links(domain, mechanism, profile, settings.fixed) if symmetric else ()


def with_truthful_tables(domain: Domain, profile: StrategyProfile) -> StrategyProfile:
    """Replaces each table of truthful bids by the truthful strategy, to be integrated as such."""
    tables = [each for each in domain.bidders if isinstance(profile[each.name], PiecewiseLinear)]
    honest = [each for each in tables if is_truthful(each, profile[each.name])]
    return profile.replace({each.name: each.truthful for each in honest})


def certifiable_without_cells(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> list[str]:
    """The names of the bidders to certify without conversion: all who count in ε and would need
    one. The list is empty unless the checker may be able to cover every one of them."""
    problems = (Problem(domain, mechanism, profile, k) for k in range(len(domain.bidders)))
    uncut = [
        each
        for each in problems
        if not (isinstance(each.strategy, Cellwise) or each.bidder.name in settings.fixed)
        and not is_left_truthful(each, settings.proof)
    ]
    possible = all(
        not each.large
        and covers_all_values(each, settings)
        and has_bid_ranges(each)
        and cover_for(Integrals(verification_payoffs(each, settings)))
        for each in uncut
    )
    return [each.bidder.name for each in uncut if possible]


def find_losses(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    links: Iterable[Link],
    settings: CertifySettings,
    bounding: bool,
) -> dict[str, Finding]:
    """Each bidder's loss, by name. Unless `bounding` is set, losses are only searched for.

    `links` must be the `trusted_links` of this very profile. A requested proof must be possible.
    """
    copying = symmetric_copies(links)
    checked = [name for name in domain.names if name not in copying]
    findings: dict[str, Finding] = {}
    problems = [Problem(domain, mechanism, profile, domain.index(name)) for name in checked]

    def find(problem: Problem, known_loss: float) -> Finding:
        name = problem.bidder.name
        with doing(f"certifying {name}, bidder {checked.index(name) + 1} of {len(checked)}"):
            return _finding(problem, settings, known_loss, bounding)

    # How many bidders run at once must not depend on the threads, or else the results would.
    at_once = 2 if all(_runs_beside_another(each, settings) for each in problems) else 1
    threads = local_threads(settings.workers)
    for first in range(0, len(checked), at_once):
        counted = (each.figures for n, each in findings.items() if n not in settings.fixed)
        known = max((figures.witness.gain for figures in counted), default=0.0)
        found = threads.map(find, problems[first : first + at_once], [known] * at_once)
        findings.update(zip(checked[first:], found, strict=False))
    for name, link in copying.items():
        representative = findings[link.representative]
        findings[name] = representative._replace(figures=_image(representative.figures, link))
    return {name: findings[name] for name in domain.names}


def _runs_beside_another(problem: Problem, settings: CertifySettings) -> bool:
    """Whether to check this bidder in parallel with another. That pays with thresholds, where
    tables are too small a part of one bidder's work to keep two threads busy."""
    assert settings.epsilon is not None
    if problem.large:  # Most of the search for better bids runs on one thread.
        return True
    if not problem.has_thresholds:
        return False
    payoffs = verification_payoffs(problem, settings)
    return (settings.samples or samples_for(payoffs, settings.epsilon)) <= _SAMPLES_SIDE_BY_SIDE


def _finding(
    problem: Problem, settings: CertifySettings, known_loss: float, bounding: bool
) -> Finding:
    assert settings.epsilon is not None
    fixed = problem.bidder.name in settings.fixed
    # Truthful bidding may be dominant going by trials alone. Only a claim spares it all checks.
    dominant = is_left_truthful(problem, settings.proof)
    if dominant and problem.truth_is_best:
        found = Finding(truthful_figures(problem, loss_of_the_truthful(problem, settings.epsilon)))
    elif problem.large:
        payoffs = verification_payoffs(problem, settings)
        found = large_loss(payoffs, settings, bounding and covers_all_values(problem, settings))
    else:
        payoffs = verification_payoffs(problem, settings)
        if dominant:  # Plain samples then add no noise.
            payoffs = payoffs.resampled(integration="plain", sampler=PseudoRandom())
        usual, grids = samples_for(payoffs, settings.epsilon), grids_for(payoffs, settings.epsilon)
        chosen = _DOMINANCE_SAMPLES if dominant else settings.samples
        accuracy = Accuracy(
            value_points=settings.cells + 1 if settings.cells else grids.value_points,
            bid_points=settings.bid_points or grids.bid_points,
            target=settings.epsilon,
            most_samples=chosen or most_samples(payoffs, usual),
            most_to_resolve=chosen or MOST_TO_RESOLVE,
            known_loss=known_loss,
            bounding=bounding and not dominant and covers_all_values(problem, settings),
        )
        found = bidder_loss(payoffs.resampled(samples=chosen or usual), settings, accuracy)
    role = Role.FIXED if fixed else Role.DOMINANT if dominant else Role.CHECKED
    witness = attrs.evolve(found.figures.witness, procurement=problem.domain.procurement)
    return found._replace(figures=attrs.evolve(found.figures, role=role, witness=witness))


def _image(figures: BidderLoss, link: Link) -> BidderLoss:
    """A representative's figures, renamed so that they hold for the symmetric copy in `link`."""
    witness, valued = figures.witness, valued_order(link.order, figures.values.shape[1])
    moved = attrs.evolve(
        witness,
        bidder=link.bidder,
        value=tuple(witness.value[k] for k in valued),
        bid=tuple(witness.bid[k] for k in link.order),
        better_bid=tuple(witness.better_bid[k] for k in link.order),
    )
    role = Role.SYMMETRIC if figures.role is Role.CHECKED else figures.role
    values = np.take(figures.values, valued, axis=1)
    return attrs.evolve(
        figures, witness=moved, values=values, role=role, same_as=link.representative
    )
