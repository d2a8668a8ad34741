"""Stage: say how large ε is for a profile, and how that is known."""

from collections.abc import Mapping

import attrs
import numpy as np

from cabne_pipeline.numerics import proof
from cabne_pipeline.numerics.effort import effort_for
from cabne_pipeline.numerics.limits import check_problem
from cabne_pipeline.numerics.losses import Scrutiny, bidder_loss
from cabne_pipeline.numerics.probes import TRUTHFULNESS_TRIALS
from cabne_pipeline.numerics.samplers import PseudoRandom
from cabne_pipeline.numerics.symmetry import check_declared_symmetry, find_links
from cabne_pipeline.records.certificate import BidderLoss, Certificate, Kind, Role, Witness
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.records.state import Link
from cabne_pipeline.stages.convert import (
    converted,
    dominant_bidders,
    failed_assumptions,
    verification_payoffs,
)

# Truthful bidding that is dominant is only spot-checked, which takes few samples.
_SPOT_CHECK_SAMPLES = 2**11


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
        obstacle = proof.why_no_proof(domain, mechanism, certified)
        if obstacle or kind is Kind.ESTIMATE:
            notes.append(f"No proof is available: {obstacle or 'Theorem 2 does not apply'}")
        else:
            kind = Kind.PROOF
    bidders, unenclosed = _losses(domain, mechanism, certified, settings, kind is Kind.PROOF)
    supplied = bidders
    if any(certified[name] is not profile[name] for name in profile):
        supplied, _ = _losses(domain, mechanism, profile, settings, prove=False)
    if unenclosed:
        kind = Kind.ESTIMATE
        notes.append(f"Ever higher bids keep paying off for {', '.join(unenclosed)}")
    notes += _role_notes(mechanism, bidders)
    decisive = max(_counted(bidders), key=lambda figures: figures.epsilon)
    witness, supplied_witness = _worst_witness(bidders), _worst_witness(supplied)
    return Certificate(
        kind=kind,
        epsilon=decisive.epsilon,
        epsilon_lower=witness.gain,
        witness=witness,
        sampling_error=decisive.sampling_error,
        profile=certified,
        bidders=bidders,
        supplied_loss=supplied_witness.gain,
        supplied_witness=supplied_witness,
        supplied_bidders=supplied,
        notes=tuple(notes),
        settings=attrs.evolve(settings, workers=None),
    )


def _losses(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    settings: CertifySettings,
    prove: bool,
) -> tuple[dict[str, BidderLoss], list[str]]:
    """Each bidder's figures, and the bidders whose best responses could not be enclosed."""
    assert settings.epsilon is not None
    links = find_links(domain, mechanism, profile, settings.fixed) if settings.symmetric else ()
    followers = {link.bidder: link for link in links if link.bidder != link.leader}
    dominant = dominant_bidders(domain, mechanism, profile)
    figures: dict[str, BidderLoss] = {}
    unenclosed = []
    for index, name in enumerate(domain.names):
        if name in followers:
            figures[name] = _image(figures[followers[name].leader], followers[name])
            continue
        role = (
            Role.FIXED
            if name in settings.fixed
            else Role.DOMINANT
            if name in dominant
            else Role.CHECKED
        )
        if prove and role is Role.CHECKED:
            figures[name] = proof.prove_bidder(domain, mechanism, profile, index, settings)
            continue
        payoffs = verification_payoffs(domain, mechanism, profile, index, settings)
        if name in dominant:  # Dominance holds sample by sample, so plain ones add no noise.
            payoffs = payoffs.resampled(integration="plain", sampler=PseudoRandom())
        sizes = effort_for(payoffs, settings.epsilon).certificate
        samples, points, bids = sizes.samples, sizes.value_points, sizes.bid_points
        if name in dominant:
            samples, points, bids = _SPOT_CHECK_SAMPLES, min(points, 33), min(bids, 65)
        elif settings.cells:
            points = settings.cells + 1
        scrutiny = Scrutiny(points, settings.bid_points or bids, settings.epsilon)
        samples = samples if name in dominant else settings.samples or samples
        found, enclosed = bidder_loss(payoffs.resampled(samples=samples), profile[name], scrutiny)
        figures[name] = attrs.evolve(found, role=role)
        if role is Role.DOMINANT:  # Dominance says 0; the check can only contradict it.
            figures[name] = attrs.evolve(
                figures[name], epsilon=found.witness.gain, sampling_error=0.0
            )
        if not enclosed and role is not Role.FIXED:
            unenclosed.append(name)
    return figures, unenclosed


def _image(figures: BidderLoss, link: Link) -> BidderLoss:
    """A leader's figures, as they hold for his follower."""
    witness, valued = figures.witness, link.order[: figures.values.shape[1]]
    moved = Witness(
        link.bidder,
        tuple(witness.value[k] for k in valued),
        tuple(witness.bid[k] for k in link.order),
        tuple(witness.better_bid[k] for k in link.order),
        witness.gain,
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
        grounds = f"going by {TRUTHFULNESS_TRIALS:,} trial auctions; the rule does not declare it"
    texts = {
        Role.FIXED: "Held fixed, and left out of ε",
        Role.DOMINANT: f"Kept exactly truthful, which is dominant {grounds}",
    }
    named = {role: [name for name, each in bidders.items() if each.role is role] for role in texts}
    return [f"{text}: {', '.join(named[role])}" for role, text in texts.items() if named[role]]
