"""Stage: say how large ε is for a profile, and how that is known."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import attrs

from cabne_pipeline.auctions.behaviour import check_workers
from cabne_pipeline.auctions.claims.refutation import check_claims
from cabne_pipeline.auctions.limits import check_problem
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.assumptions import failed_assumptions
from cabne_pipeline.checker.integrals.choice import why_no_proof
from cabne_pipeline.checker.symmetry import check_declared_symmetry
from cabne_pipeline.records.certificate import (
    KEPT_TRUTHFUL,
    BidderLoss,
    Certificate,
    Kind,
    Role,
    Witness,
)
from cabne_pipeline.records.display import rounded_up
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.records.strategy import Cellwise, PiecewiseLinear, Truthful
from cabne_pipeline.stages.budget import within_time
from cabne_pipeline.strategies.allowed import rounded_to_allowed
from cabne_pipeline.verify.assurance import with_confidence
from cabne_pipeline.verify.conversion import Conversion, is_copy
from cabne_pipeline.verify.dominance import TRUTHFULNESS_TRIALS
from cabne_pipeline.verify.figures import SLIVER
from cabne_pipeline.verify.findings import (
    as_supplied,
    find_losses,
    trusted_links,
    with_truthful_tables,
)
from cabne_pipeline.verify.losses import Finding


def certify(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> Certificate:
    """The strongest kind of ε that can be had, for the profile itself or else for a copy of it."""
    check_problem(domain, mechanism, settings)
    check_claims(domain, mechanism, profile)
    check_workers(domain, mechanism, settings.workers)
    check_declared_symmetry(domain, mechanism)
    settings = attrs.evolve(settings, epsilon=settings.epsilon or default_epsilon(domain))
    work = partial(_certificate, domain, mechanism, rounded_to_allowed(domain, profile))
    return work(settings) if settings.max_seconds is None else within_time(domain, settings, work)


class _Judgement(NamedTuple):
    """The `findings` about a profile, of the `kind` that its assumptions allow."""

    profile: StrategyProfile
    kind: Kind
    findings: dict[str, Finding]
    notes: list[str]


def _judged(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> _Judgement:
    judged = with_truthful_tables(domain, profile)
    failed = failed_assumptions(domain, mechanism, judged, settings)
    notes = [f"Theorem 2 does not apply: {why}" for why in failed]
    kind = Kind.ESTIMATE if failed else Kind.BOUND
    if settings.proof:
        obstacle = why_no_proof(domain, mechanism, judged, settings.fixed)
        if obstacle or kind is Kind.ESTIMATE:
            notes.append(f"No proof is available: {obstacle or 'Theorem 2 does not apply'}")
        else:
            kind = Kind.PROOF
    links = trusted_links(domain, mechanism, judged, settings)
    asked = attrs.evolve(settings, proof=kind is Kind.PROOF)
    return _Judgement(
        profile, kind, find_losses(domain, mechanism, judged, links, asked, True), notes
    )


def _closest_judgement(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> _Judgement:
    """Tables and truthful strategies stay as they are if every bid can then be covered."""
    links = trusted_links(domain, mechanism, with_truthful_tables(domain, profile), settings)
    conversion = Conversion(domain, mechanism, settings, links)
    if not (settings.conversion or settings.cells or settings.confidence):
        kept = attrs.evolve(conversion, tables=True)(profile)
        if uncut := as_supplied(domain, mechanism, with_truthful_tables(domain, kept), settings):
            found = _judged(domain, mechanism, kept, settings)
            if all(found.findings[name].figures.enclosed for name in uncut):
                return found
    return _judged(domain, mechanism, conversion(profile), settings)


def _certificate(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> Certificate:
    certified, kind, findings, notes = _closest_judgement(domain, mechanism, profile, settings)
    given, judged = (with_truthful_tables(domain, each) for each in (profile, certified))
    copied = tuple(b.name for b in domain.bidders if is_copy(b, given[b.name], judged[b.name]))
    of_supplied = findings
    if copied:
        links = trusted_links(domain, mechanism, given, settings)
        plain = attrs.evolve(settings, proof=False)
        of_supplied = find_losses(domain, mechanism, given, links, plain, False)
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
    notes += _sliver_notes(bidders, settings)
    notes += _role_notes(mechanism, bidders)
    notes += _cut_notes(domain)
    notes += _function_notes(given, settings) * (kind is Kind.BOUND)
    enclosed = all(figures.enclosed for figures in _counted(bidders))
    decisive = max(_counted(bidders), key=lambda figures: figures.epsilon)
    witness, supplied_witness = _worst_witness(bidders), _worst_witness(supplied)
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
        settings=attrs.evolve(settings, workers=None),
    )


def _counted(bidders: Mapping[str, BidderLoss]) -> list[BidderLoss]:
    return [figures for figures in bidders.values() if figures.role is not Role.FIXED]


def _worst_witness(bidders: Mapping[str, BidderLoss]) -> Witness:
    return max((figures.witness for figures in _counted(bidders)), key=lambda each: each.gain)


def _sliver_notes(bidders: Mapping[str, BidderLoss], settings: CertifySettings) -> list[str]:
    """Where the loss matters, and most of it lies with a few values."""
    typical = max(figures.typical_loss or 0.0 for figures in _counted(bidders))
    if _worst_witness(bidders).gain <= max(2 * typical, (settings.epsilon or 0.0) / 4):
        return []
    whose = f"For all but {SLIVER:.1%} of each bidder's values"
    return [f"{whose}, the largest loss found is {rounded_up(typical)}"]


def _role_notes(mechanism: Mechanism, bidders: Mapping[str, BidderLoss]) -> list[str]:
    grounds = "by the rule's declared pricing"
    if mechanism.dominant is not None:
        grounds = "by the rule's declaration"
    elif mechanism.pricing == "other":
        grounds = (
            f"going by {TRUTHFULNESS_TRIALS:,} trial auctions; the rule does not declare it, "
            "so the loss is measured on a grid of values"
        )
    texts = {
        Role.FIXED: "Held fixed, and left out of ε",
        Role.DOMINANT: f"{KEPT_TRUTHFUL} {grounds}",
    }
    named = {role: [name for name, each in bidders.items() if each.role is role] for role in texts}
    return [f"{text}: {', '.join(named[role])}" for role, text in texts.items() if named[role]]


def _function_notes(profile: StrategyProfile, settings: CertifySettings) -> list[str]:
    tables = (Cellwise, PiecewiseLinear, Truthful)
    names = ", ".join(name for name in settings.fixed if not isinstance(profile[name], tables))
    text = "A fixed strategy is a function, so a bid that it makes only very rarely may go unseen"
    return [f"{text}: {names}"] * bool(names)


def _cut_notes(domain: Domain) -> list[str]:
    named: dict[str, dict[str, None]] = {}
    for bidder in domain.bidders:
        for prior in bidder.values:
            ends = zip(("below", "above"), (prior.low, prior.high), prior.left_out, strict=True)
            parts = [f"{mass:.2g} {side} {end:.6g}" for side, end, mass in ends if mass > 0]
            if parts:
                text = f"{prior.distribution} is cut, which leaves out a probability of"
                named.setdefault(f"{text} {' and '.join(parts)}", {})[bidder.name] = None
    return [f"The prior {text}: {', '.join(names)}" for text, names in named.items()]
