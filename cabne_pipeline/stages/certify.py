"""Stage: say how large ε is for a profile, and how that is known.

The work is handed down in this order. `verify/judgement.py` picks the profile to judge, and the
strongest kind that its assumptions allow. `verify/findings.py` goes through the bidders. For each,
`verify/losses.py` asks `checker/check.py` for a bound, and searches for better bids if there is
none. `_certificate` below then joins the findings, and weakens the kind if any of them falls short.
"""

from functools import partial

import attrs

from cabne_pipeline.auctions.behaviour import check_workers
from cabne_pipeline.auctions.claims.refutation import check_claims
from cabne_pipeline.auctions.instruments.figures import equivalent_settings, stated_certificate
from cabne_pipeline.auctions.instruments.rule import equivalent_of
from cabne_pipeline.auctions.instruments.strategies import attainable, equivalent_profile
from cabne_pipeline.auctions.limits import check_problem
from cabne_pipeline.auctions.problem import Problem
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
from cabne_pipeline.verify.conversion import may_differ
from cabne_pipeline.verify.findings import (
    find_losses,
    trusted_links,
    with_truthful_tables,
)
from cabne_pipeline.verify.judgement import Adjustment, closest_judgement
from cabne_pipeline.verify.notes import (
    claim_notes,
    cut_notes,
    function_notes,
    rare_value_notes,
    role_notes,
)
from cabne_pipeline.verify.time_limit import within_time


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


def _certificate(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    adjust: Adjustment,
    settings: CertifySettings,
) -> Certificate:
    check_workers(domain, mechanism, settings.workers)
    certified, kind, findings, notes = closest_judgement(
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
    for why in dict.fromkeys(filter(None, (each.why_estimate for each in counted.values()))):
        kind = Kind.ESTIMATE
        notes.append(f"{why} for {', '.join(n for n in counted if counted[n].why_estimate == why)}")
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
    enclosed = all(figures.enclosed for figures in counted_bidders(bidders))
    notes += rare_value_notes(bidders, settings)
    notes += role_notes(mechanism, bidders)
    notes += claim_notes(domain, mechanism) * (not enclosed)
    notes += cut_notes(domain)
    notes += function_notes(given, settings) * (kind is Kind.BOUND)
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
