"""Stage: make a profile piecewise constant, which is what Theorem 2 speaks about."""

import attrs

from cabne_pipeline.auctions.market import wins_alone
from cabne_pipeline.numerics.blocks import pays_threshold
from cabne_pipeline.numerics.cells import convert
from cabne_pipeline.numerics.effort import effort_for
from cabne_pipeline.numerics.mirroring import mirrored
from cabne_pipeline.numerics.payoffs import Payoffs, payoffs_for
from cabne_pipeline.numerics.probes import is_truthful, truth_is_dominant
from cabne_pipeline.numerics.scenarios import PROVISIONAL_SAMPLES, Sampling
from cabne_pipeline.numerics.symmetry import find_links
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import State, derived_seed
from cabne_pipeline.records.strategy import PiecewiseConstant, Strategy, Truthful
from cabne_pipeline.stages.searches.refinement import refined_where_lossy
from cabne_pipeline.verify.proof import why_no_proof

# Sets the certificate's random stream apart from the search's, whatever the seeds.
_VERIFICATION = 1


def convert_to_piecewise_constant(state: State) -> StrategyProfile:
    """The profile to certify. Where only an estimate can be had, it is left as it is."""
    settings = state.certification
    profile = converted(state.domain, state.mechanism, state.profile, settings, state.level)
    chosen_by_user = settings.cells is not None or settings.conversion == "corner"
    return profile if chosen_by_user else refined_where_lossy(state, profile)


def failed_assumptions(domain: Domain, settings: CertifySettings) -> list[str]:
    failed = []
    averse = [
        b.name for b in domain.bidders if b.utility is not None and b.name not in settings.fixed
    ]
    if averse:
        failed.append(f"the utility of {', '.join(averse)} is not linear (Assumption 1)")
    if not domain.independent:
        failed.append("the values are correlated (Assumption 3)")
    return failed


def stays_truthful(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, index: int, prove: bool
) -> bool:
    """Is truthful bidding dominant for him, on grounds good enough to leave it unconverted?

    Trial auctions are no grounds in a proof. In a bound they are, only for a bidder whom the
    others could integrate out: in cells he would make their utilities jump.
    """
    if pays_threshold(domain, mechanism, index):
        return True
    bidder = domain.bidders[index]
    smooths = len(bidder.bid_bundles) == 1 and bidder.values[0].continuous
    return (
        not prove
        and smooths
        and not all(wins_alone(domain, other) for other in range(len(domain.bidders)))
        and truth_is_dominant(domain, mechanism, profile, index)
    )


def verification_payoffs(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    bidder: int,
    settings: CertifySettings,
) -> Payoffs:
    assert settings.epsilon is not None
    sampling = Sampling(
        samples=settings.samples or PROVISIONAL_SAMPLES,
        blocks=settings.replicates,
        seed=derived_seed(settings.seed, _VERIFICATION, bidder),
        tolerance=settings.epsilon / 1000,
        sampler=settings.sampler,
        integration=settings.integration,
    )
    return payoffs_for(domain, mechanism, profile, bidder, sampling, settings.workers)


def converted(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    settings: CertifySettings,
    level: int = 0,
) -> StrategyProfile:
    """Strategies that are piecewise constant already, held fixed, or truthful where that is
    dominant stay as they are. Each `level` doubles the number of cells."""
    assert settings.epsilon is not None
    if settings.proof:
        provable = _converted(domain, mechanism, profile, settings, level)
        if why_no_proof(domain, mechanism, provable, settings.fixed) is None:
            return provable
    return _converted(domain, mechanism, profile, attrs.evolve(settings, proof=False), level)


def _converted(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    settings: CertifySettings,
    level: int,
) -> StrategyProfile:
    assert settings.epsilon is not None
    free, honest = [], {}
    for index, bidder in enumerate(domain.bidders):
        strategy = profile[bidder.name]
        if bidder.name in settings.fixed or isinstance(strategy, PiecewiseConstant):
            continue
        if is_truthful(bidder, strategy) and stays_truthful(
            domain, mechanism, profile, index, settings.proof
        ):
            truth = Truthful(bidder.worth)
            honest[bidder.name] = strategy if strategy == truth else truth
        else:
            free.append((index, bidder))
    profile = profile.replace(honest)
    if not free or failed_assumptions(domain, settings):
        return profile
    links = find_links(domain, mechanism, profile, settings.fixed) if settings.symmetric else ()
    moving = {bidder.name for _, bidder in free}
    followers = {link.bidder for link in links if link.leader in moving - {link.bidder}}
    leaders: dict[str, Strategy] = {}
    for index, bidder in free:
        if bidder.name not in followers:
            payoffs = verification_payoffs(domain, mechanism, profile, index, settings)
            cells = settings.cells or effort_for(payoffs, settings.epsilon).cells
            cells = round(cells * 2 ** (level / len(bidder.values)))
            leaders[bidder.name] = convert(bidder, profile[bidder.name], cells, settings.conversion)
    # Trials against the new bids may refute what they suggested before.
    return _converted(domain, mechanism, mirrored(profile, links, leaders), settings, level)
