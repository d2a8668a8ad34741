"""Which profile a certificate is about, and the strongest kind of ε that its assumptions allow."""

from collections.abc import Callable
from typing import NamedTuple

import attrs

from cabne_pipeline.checker.assumptions import failed_assumptions
from cabne_pipeline.checker.integrals.choice import why_no_proof
from cabne_pipeline.records.certificate import Kind
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.verify.conversion import Conversion
from cabne_pipeline.verify.findings import (
    certifiable_without_cells,
    find_losses,
    trusted_links,
    with_truthful_tables,
)
from cabne_pipeline.verify.losses import Finding

Adjustment = Callable[[StrategyProfile], StrategyProfile]


class Judgement(NamedTuple):
    """Each bidder's loss under a profile, and the strongest kind that the assumptions allow."""

    profile: StrategyProfile
    strongest_kind: Kind
    findings: dict[str, Finding]
    notes: list[str]


def _judged(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> Judgement:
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
    return Judgement(
        profile, kind, find_losses(domain, mechanism, judged, links, asked, bounding=True), notes
    )


def closest_judgement(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    adjust: Adjustment,
    settings: CertifySettings,
) -> Judgement:
    """Judges the profile that is closest to the supplied one. Piecewise linear and truthful
    strategies are kept if the checker can cover every bid for them, and are converted to cells
    otherwise."""
    links = trusted_links(domain, mechanism, with_truthful_tables(domain, profile), settings)
    conversion = Conversion(domain, mechanism, settings, links)
    if not (settings.conversion or settings.cells or settings.confidence):
        # First try the strategies as they are, with only Python functions copied into tables.
        kept = adjust(attrs.evolve(conversion, tables=True)(profile))
        if uncut := certifiable_without_cells(
            domain, mechanism, with_truthful_tables(domain, kept), settings
        ):
            found = _judged(domain, mechanism, kept, settings)
            if all(found.findings[name].figures.enclosed for name in uncut):
                return found
    # Strategies that have cells already pass through the conversion unchanged.
    return _judged(domain, mechanism, adjust(conversion(profile)), settings)
