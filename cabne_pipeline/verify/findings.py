"""Every bidder's loss, by whichever argument applies to him."""

from collections.abc import Iterable

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.expectation.sizes import samples_for
from cabne_pipeline.kernels.progress import doing
from cabne_pipeline.records.certificate import BidderLoss, Role
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import Link
from cabne_pipeline.records.strategy import PiecewiseLinear
from cabne_pipeline.strategies.inspection import is_truthful
from cabne_pipeline.strategies.mirroring import followers, valued_order
from cabne_pipeline.values.correlation import partners_of
from cabne_pipeline.values.samplers import PseudoRandom
from cabne_pipeline.verify import proof
from cabne_pipeline.verify.arguments import is_bounded
from cabne_pipeline.verify.conversion import verification_payoffs
from cabne_pipeline.verify.deviations import Scrutiny, tie_width
from cabne_pipeline.verify.dominance import is_left_truthful
from cabne_pipeline.verify.losses import Finding, bidder_loss, no_loss
from cabne_pipeline.verify.sizes import MOST_TO_RESOLVE, grids_for, most_samples, sums_beat_samples
from cabne_pipeline.verify.symmetry import find_links

# If truth is dominant it is so in every scenario, so few of them will show a loss.
_DOMINANCE_SAMPLES = 2**12


def trusted_links(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, settings: CertifySettings
) -> tuple[Link, ...]:
    """One bidder stands for another only under a rule that declares itself anonymous."""
    symmetric = settings.symmetric and mechanism.anonymous
    return find_links(domain, mechanism, profile, settings.fixed) if symmetric else ()


def with_truthful_tables(domain: Domain, profile: StrategyProfile) -> StrategyProfile:
    """A table of truthful bids is the truthful strategy, and is integrated as that."""
    tables = [each for each in domain.bidders if isinstance(profile[each.name], PiecewiseLinear)]
    honest = [each for each in tables if is_truthful(each, profile[each.name])]
    return profile.replace({each.name: each.truthful for each in honest})


def find_losses(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    links: Iterable[Link],
    settings: CertifySettings,
) -> dict[str, Finding]:
    """`links` must be the trusted ones of this very profile; `settings.proof` must be possible."""
    copying = followers(links)
    checked = [name for name in domain.names if name not in copying]
    findings: dict[str, Finding] = {}
    for index, name in enumerate(domain.names):
        if name in copying:
            leader = findings[copying[name].leader]
            findings[name] = leader._replace(figures=_image(leader.figures, copying[name]))
        else:
            counted = (each.figures for n, each in findings.items() if n not in settings.fixed)
            known = max((figures.witness.gain for figures in counted), default=0.0)
            place = f"bidder {checked.index(name) + 1} of {len(checked)}"
            with doing(f"certifying {name}, {place}"):
                findings[name] = _finding(
                    Problem(domain, mechanism, profile, index), settings, known
                )
    return findings


def scrutiny_for(payoffs: Payoffs, settings: CertifySettings, bounding: bool) -> Scrutiny:
    assert settings.epsilon is not None
    grids = grids_for(payoffs, settings.epsilon)
    return Scrutiny(
        value_points=settings.cells + 1 if settings.cells else grids.value_points,
        bid_points=settings.bid_points or grids.bid_points,
        target=settings.epsilon,
        bounding=bounding,
    )


def _sums_exactly(problem: Problem, settings: CertifySettings) -> bool:
    """Under first price, a proof's sums can be the fastest way to a bound too: in a mixture, and
    for two against one at a target that would take many samples."""
    usual = settings.integration == "auto" and settings.samples is None
    if not (usual and problem.mechanism.pricing == "bid"):
        return False
    assert settings.epsilon is not None
    payoffs = verification_payoffs(problem, settings)
    suits = partners_of(problem.domain, problem.own) or sums_beat_samples(payoffs, settings.epsilon)
    return bool(suits and is_bounded(problem, settings) and proof.can_prove(problem))


def _finding(problem: Problem, settings: CertifySettings, known_loss: float) -> Finding:
    assert settings.epsilon is not None
    bidder, strategy = problem.bidder, problem.strategy
    fixed = bidder.name in settings.fixed
    dominant = is_left_truthful(problem, settings.proof)
    if dominant and problem.truth_is_best:
        found = Finding(no_loss(bidder, tie_width(problem), settings.epsilon))
    elif (settings.proof and not fixed) or _sums_exactly(problem, settings):
        found = Finding(proof.prove_bidder(problem, settings))
    else:
        payoffs = verification_payoffs(problem, settings)
        if dominant:  # Plain samples then add no noise.
            payoffs = payoffs.resampled(integration="plain", sampler=PseudoRandom())
        usual = samples_for(payoffs, settings.epsilon)
        chosen = _DOMINANCE_SAMPLES if dominant else settings.samples
        scrutiny = attrs.evolve(
            scrutiny_for(payoffs, settings, is_bounded(problem, settings)),
            most_samples=chosen or most_samples(payoffs, usual),
            most_to_resolve=chosen or MOST_TO_RESOLVE,
            known_loss=known_loss,
        )
        found = bidder_loss(payoffs.resampled(samples=chosen or usual), strategy, scrutiny)
    role = Role.FIXED if fixed else Role.DOMINANT if dominant else Role.CHECKED
    witness = attrs.evolve(found.figures.witness, procurement=problem.domain.procurement)
    return found._replace(figures=attrs.evolve(found.figures, role=role, witness=witness))


def _image(figures: BidderLoss, link: Link) -> BidderLoss:
    """A leader's figures, as they hold for his follower."""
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
    return attrs.evolve(figures, witness=moved, values=values, role=role, same_as=link.leader)
