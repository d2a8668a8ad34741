"""Stage: say how large ε is for a profile, and how that is known."""

from collections.abc import Mapping

import attrs
import numpy as np

from cabne_pipeline.numerics.blocks import pays_threshold
from cabne_pipeline.numerics.effort import effort_for
from cabne_pipeline.numerics.limits import check_problem
from cabne_pipeline.numerics.payoffs import Payoffs
from cabne_pipeline.numerics.probes import TRUTHFULNESS_TRIALS, is_truthful
from cabne_pipeline.numerics.samplers import PseudoRandom
from cabne_pipeline.numerics.symmetry import check_declared_symmetry, find_links
from cabne_pipeline.records.certificate import BidderLoss, Certificate, Kind, Role, Witness
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.records.state import Link
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Truthful
from cabne_pipeline.stages.convert import (
    converted,
    failed_assumptions,
    stays_truthful,
    verification_payoffs,
)
from cabne_pipeline.verify import proof
from cabne_pipeline.verify.deviations import Scrutiny, tie_width
from cabne_pipeline.verify.losses import Finding, bidder_loss, no_loss

# If truth is dominant it is so in every scenario, so few of them will show a loss.
_DOMINANCE_SAMPLES = 2**12


def certify(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> Certificate:
    """Theorem 2 for the piecewise constant conversion where it applies; else an estimate."""
    check_problem(domain, mechanism, settings)
    check_declared_symmetry(domain, mechanism)
    settings = attrs.evolve(settings, epsilon=settings.epsilon or default_epsilon(domain))
    notes = [f"Theorem 2 does not apply: {why}" for why in failed_assumptions(domain, settings)]
    kind = Kind.ESTIMATE if notes else Kind.BOUND
    certified = converted(domain, mechanism, profile, settings)
    if settings.proof:
        obstacle = proof.why_no_proof(domain, mechanism, certified, settings.fixed)
        if obstacle or kind is Kind.ESTIMATE:
            notes.append(f"No proof is available: {obstacle or 'Theorem 2 does not apply'}")
        else:
            kind = Kind.PROOF
    findings = _findings(domain, mechanism, certified, settings, kind is Kind.PROOF)
    bidders = supplied = {name: each.figures for name, each in findings.items()}
    if any(certified[name] is not profile[name] for name in profile):
        as_supplied = _findings(domain, mechanism, profile, settings, prove=False)
        supplied = {name: each.figures for name, each in as_supplied.items()}
    counted = {name: each for name, each in findings.items() if name not in settings.fixed}
    if endless := [name for name, each in counted.items() if each.endless]:
        kind = Kind.ESTIMATE
        notes.append(f"Ever higher bids keep paying off for {', '.join(endless)}")
    notes += dict.fromkeys(note for each in counted.values() for note in each.notes)
    notes += _role_notes(mechanism, bidders) + _lottery_notes(domain, mechanism)
    decisive = max(_counted(bidders), key=lambda figures: figures.epsilon)
    witness, supplied_witness = _worst_witness(bidders), _worst_witness(supplied)
    return Certificate(
        kind=kind,
        epsilon=decisive.epsilon,
        epsilon_lower=witness.gain,
        witness=witness,
        sampling_error=decisive.sampling_error,
        enclosed=all(figures.enclosed for figures in _counted(bidders)),
        profile=certified,
        bidders=bidders,
        supplied_loss=supplied_witness.gain,
        supplied_witness=supplied_witness,
        supplied_bidders=supplied,
        notes=tuple(notes),
        settings=attrs.evolve(settings, workers=None),
    )


def _findings(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    settings: CertifySettings,
    prove: bool,
) -> dict[str, Finding]:
    """One bidder stands for another only under a rule that declares itself anonymous."""
    profile = profile.replace(
        {
            bidder.name: Truthful(bidder.worth)
            for bidder in domain.bidders
            if isinstance(table := profile[bidder.name], PiecewiseLinear)
            and is_truthful(bidder, table)
        }
    )
    symmetric = settings.symmetric and mechanism.anonymous
    links = find_links(domain, mechanism, profile, settings.fixed) if symmetric else ()
    followers = {link.bidder: link for link in links if link.bidder != link.leader}
    findings: dict[str, Finding] = {}
    for index, name in enumerate(domain.names):
        if name in followers:
            leader = findings[followers[name].leader]
            findings[name] = leader._replace(figures=_image(leader.figures, followers[name]))
        else:
            counted = (each.figures for n, each in findings.items() if n not in settings.fixed)
            known = max((figures.witness.gain for figures in counted), default=0.0)
            findings[name] = _finding(domain, mechanism, profile, index, settings, prove, known)
    return findings


def _finding(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    index: int,
    settings: CertifySettings,
    prove: bool,
    known_loss: float,
) -> Finding:
    bidder = domain.bidders[index]
    strategy, fixed = profile[bidder.name], bidder.name in settings.fixed
    dominant = strategy == Truthful(bidder.worth) and stays_truthful(
        domain, mechanism, profile, index, prove
    )
    if dominant and pays_threshold(domain, mechanism, index):
        assert settings.epsilon is not None
        found = Finding(no_loss(bidder, tie_width(domain, profile, index), settings.epsilon))
    elif prove and not fixed:
        found = Finding(proof.prove_bidder(domain, mechanism, profile, index, settings))
    else:
        payoffs = verification_payoffs(domain, mechanism, profile, index, settings)
        payoffs, scrutiny = _sized(payoffs, settings, dominant)
        bounding = isinstance(strategy, PiecewiseConstant) and not fixed
        scrutiny = attrs.evolve(scrutiny, known_loss=known_loss, bounding=bounding)
        found = bidder_loss(payoffs, strategy, scrutiny)
    role = Role.FIXED if fixed else Role.DOMINANT if dominant else Role.CHECKED
    return found._replace(figures=attrs.evolve(found.figures, role=role))


def _sized(payoffs: Payoffs, settings: CertifySettings, dominant: bool) -> tuple[Payoffs, Scrutiny]:
    """The sizes that were asked for; the others follow from the target."""
    assert settings.epsilon is not None
    if dominant:  # Plain samples then add no noise.
        payoffs = payoffs.resampled(integration="plain", sampler=PseudoRandom())
    effort = effort_for(payoffs, settings.epsilon)
    sizes, chosen = effort.certificate, _DOMINANCE_SAMPLES if dominant else settings.samples
    scrutiny = Scrutiny(
        value_points=settings.cells + 1 if settings.cells else sizes.value_points,
        bid_points=settings.bid_points or sizes.bid_points,
        target=settings.epsilon,
        most_samples=chosen or effort.most_samples,
    )
    return payoffs.resampled(samples=chosen or sizes.samples), scrutiny


def _image(figures: BidderLoss, link: Link) -> BidderLoss:
    """A leader's figures, as they hold for his follower."""
    witness, valued = figures.witness, link.order[: figures.values.shape[1]]
    moved = Witness(
        link.bidder,
        tuple(witness.value[k] for k in valued),
        tuple(witness.bid[k] for k in link.order),
        tuple(witness.better_bid[k] for k in link.order),
        witness.gain,
        witness.sampling_error,
    )
    role = Role.SYMMETRIC if figures.role is Role.CHECKED else figures.role
    values = np.take(figures.values, valued, axis=1)
    return attrs.evolve(figures, witness=moved, values=values, role=role, same_as=link.leader)


def _counted(bidders: Mapping[str, BidderLoss]) -> list[BidderLoss]:
    return [figures for figures in bidders.values() if figures.role is not Role.FIXED]


def _worst_witness(bidders: Mapping[str, BidderLoss]) -> Witness:
    return max((figures.witness for figures in _counted(bidders)), key=lambda each: each.gain)


def _role_notes(mechanism: Mechanism, bidders: Mapping[str, BidderLoss]) -> list[str]:
    grounds = "by the rule's declared pricing"
    if mechanism.pricing == "other":
        grounds = (
            f"going by {TRUTHFULNESS_TRIALS:,} trial auctions; the rule does not declare it, "
            "so the loss is measured on a grid of values"
        )
    texts = {
        Role.FIXED: "Held fixed, and left out of ε",
        Role.DOMINANT: f"Kept exactly truthful, which is dominant {grounds}",
    }
    named = {role: [name for name, each in bidders.items() if each.role is role] for role in texts}
    return [f"{text}: {', '.join(named[role])}" for role, text in texts.items() if named[role]]


def _lottery_notes(domain: Domain, mechanism: Mechanism) -> list[str]:
    averse = [bidder.name for bidder in domain.bidders if bidder.utility is not None]
    if not averse or mechanism.efficient or mechanism.prices is not None:
        return []
    return [
        "The rule gives only expected payments. Where it draws lots, a bidder with a non-linear "
        "utility is taken to pay that amount whether he wins or loses; the rule's `prices` can say "
        f"otherwise: {', '.join(averse)}"
    ]
