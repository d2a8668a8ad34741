"""Stage: say how large ε is for a profile, and how that is known."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import attrs

from cabne_pipeline.auctions.behaviour import check_workers
from cabne_pipeline.auctions.claims.refutation import check_claims
from cabne_pipeline.auctions.instruments.figures import equivalent_settings, stated_certificate
from cabne_pipeline.auctions.instruments.rule import equivalent_of
from cabne_pipeline.auctions.instruments.strategies import attainable, equivalent_profile
from cabne_pipeline.auctions.limits import check_problem
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.assumptions import failed_assumptions
from cabne_pipeline.checker.integrals.choice import why_no_proof
from cabne_pipeline.checker.symmetry import check_declared_symmetry
from cabne_pipeline.records.certificate import (
    Certificate,
    Kind,
    counted_bidders,
    worst_witness,
)
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.strategies.allowed import rounded_to_allowed
from cabne_pipeline.verify.assurance import with_confidence
from cabne_pipeline.verify.conversion import Conversion, may_differ
from cabne_pipeline.verify.findings import (
    certifiable_without_cells,
    find_losses,
    trusted_links,
    with_truthful_tables,
)
from cabne_pipeline.verify.losses import Finding
from cabne_pipeline.verify.notes import cut_notes, function_notes, rare_value_notes, role_notes
from cabne_pipeline.verify.time_limit import within_time

Adjustment = Callable[[StrategyProfile], StrategyProfile]


def certify(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> Certificate:
    """Computes the strongest kind of ε that the auction allows. It is about the profile itself
    where that is possible, and otherwise about a piecewise constant copy."""
    check_problem(domain, mechanism, settings)
    settings = attrs.evolve(settings, epsilon=settings.epsilon or default_epsilon(domain))
    profile = rounded_to_allowed(domain, profile)
    if equivalent := equivalent_of(domain, mechanism):
        auction = equivalent.domain, equivalent.mechanism, equivalent_profile(equivalent, profile)
        asked = equivalent_settings(equivalent, settings)
        found = _in_time(*auction, asked, partial(attainable, equivalent))
        return stated_certificate(equivalent, found, profile)
    return _in_time(domain, mechanism, profile, settings, lambda copy: copy)


def _in_time(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    settings: CertifySettings,
    adjust: Adjustment,
) -> Certificate:
    """The certificate, within any time limit. `adjust` has the last word on a copy of the
    profile."""
    check_claims(domain, mechanism, profile)
    check_declared_symmetry(domain, mechanism)
    work = partial(_certificate, domain, mechanism, profile, adjust)
    return (
        work(settings)
        if settings.max_seconds is None
        else within_time(domain, mechanism, settings, work)
    )


class _Judgement(NamedTuple):
    """Each bidder's loss under a profile, and the strongest `kind` that the assumptions allow."""

    profile: StrategyProfile
    kind: Kind
    findings: dict[str, Finding]
    notes: list[str]


def _judged(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> _Judgement:
    judged = with_truthful_tables(domain, profile)
    failed = failed_assumptions(domain, mechanism, judged, settings)
    notes = [f"No bound over all values is possible, since {why}" for why in failed]
    kind = Kind.ESTIMATE if failed else Kind.BOUND
    if settings.proof:
        obstacle = why_no_proof(domain, mechanism, judged, settings.fixed)
        if obstacle or kind is Kind.ESTIMATE:
            notes.append(f"No proof is available: {obstacle or 'ε is only an estimate'}")
        else:
            kind = Kind.PROOF
    links = trusted_links(domain, mechanism, judged, settings)
    asked = attrs.evolve(settings, proof=kind is Kind.PROOF)
    return _Judgement(
        profile, kind, find_losses(domain, mechanism, judged, links, asked, bounding=True), notes
    )


def _closest_judgement(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    adjust: Adjustment,
    settings: CertifySettings,
) -> _Judgement:
    """Judges the profile that is closest to the supplied one. Tables and truthful strategies are
    kept if the checker can cover every bid for them, and are converted to cells otherwise."""
    links = trusted_links(domain, mechanism, with_truthful_tables(domain, profile), settings)
    conversion = Conversion(domain, mechanism, settings, links)
    if not (settings.conversion or settings.cells or settings.confidence):
        kept = adjust(attrs.evolve(conversion, tables=True)(profile))
        if uncut := certifiable_without_cells(
            domain, mechanism, with_truthful_tables(domain, kept), settings
        ):
            found = _judged(domain, mechanism, kept, settings)
            if all(found.findings[name].figures.enclosed for name in uncut):
                return found
    # Strategies that have cells already pass through the conversion unchanged.
    return _judged(domain, mechanism, adjust(conversion(profile)), settings)


def _certificate(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    adjust: Adjustment,
    settings: CertifySettings,
) -> Certificate:
    check_workers(domain, mechanism, settings.workers)
    certified, kind, findings, notes = _closest_judgement(
        domain, mechanism, profile, adjust, settings
    )
    given, judged = (with_truthful_tables(domain, each) for each in (profile, certified))
    copied = tuple(b.name for b in domain.bidders if may_differ(b, given[b.name], judged[b.name]))
    of_supplied = findings
    if copied:
        links = trusted_links(domain, mechanism, given, settings)
        plain = attrs.evolve(settings, proof=False)
        of_supplied = find_losses(domain, mechanism, given, links, plain, bounding=False)
    bidders = {name: each.figures for name, each in findings.items()}
    supplied = {name: each.figures for name, each in of_supplied.items()}
    counted = {name: each for name, each in findings.items() if name not in settings.fixed}
    for why in dict.fromkeys(filter(None, (each.unbounded for each in counted.values()))):
        kind = Kind.ESTIMATE
        notes.append(f"{why} for {', '.join(n for n in counted if counted[n].unbounded == why)}")
    notes += dict.fromkeys(note for each in counted.values() for note in each.notes)
    confidence = settings.confidence
    if confidence is not None:
        problems = [Problem(domain, mechanism, judged, domain.index(name)) for name in counted]
        assured = (
            "ε is an estimate"
            if kind is Kind.ESTIMATE
            else with_confidence(problems, findings, settings)
        )
        if isinstance(assured, str):
            notes.append(f"No confidence can be stated: {assured}")
            confidence = None
        else:
            bidders |= assured
    notes += rare_value_notes(bidders, settings)
    notes += role_notes(mechanism, bidders)
    notes += cut_notes(domain)
    notes += function_notes(given, settings) * (kind is Kind.BOUND)
    enclosed = all(figures.enclosed for figures in counted_bidders(bidders))
    decisive = max(counted_bidders(bidders), key=lambda figures: figures.epsilon)
    witness, supplied_witness = worst_witness(bidders), worst_witness(supplied)
    return Certificate(
        kind=kind if enclosed or kind is Kind.ESTIMATE else Kind.SEARCHED,
        epsilon=decisive.epsilon,
        epsilon_lower=witness.gain,
        witness=witness,
        sampling_error=decisive.sampling_error,
        enclosed=enclosed,
        confidence=confidence,
        profile=certified,
        copied=copied,
        bidders=bidders,
        supplied_loss=supplied_witness.gain,
        supplied_witness=supplied_witness,
        supplied_bidders=supplied,
        notes=tuple(notes),
        settings=attrs.evolve(settings, workers=None, max_seconds=None),
    )
