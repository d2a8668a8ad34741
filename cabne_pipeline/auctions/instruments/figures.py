"""Translates settings to the equivalent auction, and its certificates and results back."""

from collections.abc import Mapping

import attrs
import numpy as np

from cabne_pipeline.auctions.instruments.equivalent import Equivalent
from cabne_pipeline.auctions.instruments.strategies import Translation, stated_strategies
from cabne_pipeline.records.certificate import (
    BidderLoss,
    Certificate,
    Role,
    counted_bidders,
    truthful_loss,
    worst_witness,
)
from cabne_pipeline.records.profile import StrategyProfile, truthful
from cabne_pipeline.records.result import Result, Status
from cabne_pipeline.records.settings import AnySettings
from cabne_pipeline.records.state import Auction
from cabne_pipeline.values.utility import utility_of

# Translating a value and a bid moves their difference by fewer than this many floats.
_FLOATS = 8


def equivalent_settings(equivalent: Equivalent, settings: AnySettings) -> AnySettings:
    """The settings under which the equivalent auction meets the user's target."""
    fixed = [name for name in settings.fixed if name not in equivalent.excluded]
    epsilon = settings.epsilon and settings.epsilon / equivalent.epsilon_factor
    return attrs.evolve(settings, epsilon=epsilon, fixed=fixed)


def _stated_settings(equivalent: Equivalent, settings: AnySettings) -> AnySettings:
    assert settings.epsilon is not None
    target = settings.epsilon * equivalent.epsilon_factor
    return attrs.evolve(settings, epsilon=float(f"{target:.14g}"))


def stated_certificate(
    equivalent: Equivalent, found: Certificate, supplied: StrategyProfile | None = None
) -> Certificate:
    """The certificate for the user's auction, from the one `found` for its equivalent.

    Strategies that were certified as `supplied` are kept as they are.
    """
    profile = supplied or truthful(equivalent.stated)
    new = {n: found.profile[n] for n in (found.profile if supplied is None else found.copied)}
    profile = profile.replace(stated_strategies(equivalent, StrategyProfile(new)))
    bidders = _losses(equivalent, found.bidders)
    of_supplied = _losses(equivalent, found.supplied_bidders)
    taking_part, as_supplied = (
        {n: own[n] for n in found.bidders} for own in (bidders, of_supplied)
    )
    decisive = max(counted_bidders(taking_part), key=lambda each: each.epsilon)
    witness, supplied_witness = worst_witness(taking_part), worst_witness(as_supplied)
    shut_out = f"Shut out by the set-asides, so no bid gains: {', '.join(equivalent.excluded)}"
    return attrs.evolve(
        found,
        epsilon=decisive.epsilon,
        epsilon_lower=witness.gain,
        witness=witness,
        sampling_error=decisive.sampling_error,
        profile=profile,
        bidders=bidders,
        supplied_loss=supplied_witness.gain,
        supplied_witness=supplied_witness,
        supplied_bidders=of_supplied,
        notes=(*found.notes, *[shut_out] * bool(equivalent.excluded)),
        settings=_stated_settings(equivalent, found.settings),
    )


def _losses(equivalent: Equivalent, found: Mapping[str, BidderLoss]) -> dict[str, BidderLoss]:
    return {
        each.name: _loss(equivalent, each.name, found[each.name])
        if each.name in found
        else attrs.evolve(truthful_loss(each, np.stack([each.low, each.high])), role=Role.DOMINANT)
        for each in equivalent.stated.bidders
    }


def _loss(equivalent: Equivalent, name: str, found: BidderLoss) -> BidderLoss:
    back, factor = Translation.back(equivalent, name), equivalent.utility_factor(name)
    old = found.witness
    bid, better = back.bids(np.array([old.bid, old.better_bid]))
    witness = attrs.evolve(
        old,
        value=tuple(back.values(np.array(old.value)).tolist()),
        bid=tuple(bid.tolist()),
        better_bid=tuple(better.tolist()),
        gain=factor * old.gain,
        sampling_error=old.sampling_error and factor * old.sampling_error,
    )
    rounding = 0.0 if found.role is Role.DOMINANT else _loss_from_rounding(equivalent, name)
    return attrs.evolve(
        found,
        epsilon=factor * found.epsilon + rounding,
        sampling_error=factor * found.sampling_error,
        witness=witness,
        mean_loss=factor * found.mean_loss,
        mean_utility=found.mean_utility and factor * found.mean_utility,
        typical_loss=found.typical_loss and factor * found.typical_loss,
        values=back.values(found.values),
        losses=factor * found.losses,
        bid_ceiling=equivalent.counterparts[name].factor * found.bid_ceiling,
    )


def _loss_from_rounding(equivalent: Equivalent, name: str) -> float:
    """What the rounding of a translated payoff can cost, if utility is infinitely steep at zero."""
    domain, own = equivalent.stated, equivalent.counterparts[name]
    if own.stated.utility is None or own.factor == 1:
        return 0.0
    top = max(domain.top_worths[own.index].max(), domain.scale)
    payoffs = np.spacing(top) * np.array([-_FLOATS, _FLOATS])
    return float(np.ptp(utility_of(domain, own.index, payoffs, top)))


def stated_result(equivalent: Equivalent, stated: Auction, found: Result) -> Result:
    """The result for the user's auction, from the one `found` for its equivalent."""
    factor = equivalent.epsilon_factor
    result = attrs.evolve(
        found,
        certificate=stated_certificate(equivalent, found.certificate),
        domain=stated.domain,
        mechanism=stated.mechanism,
        settings=_stated_settings(equivalent, found.settings),
        history=tuple(attrs.evolve(step, loss=factor * step.loss) for step in found.history),
        recent=tuple(stated_strategies(equivalent, each) for each in found.recent),
    )
    if result.status is Status.CONVERGED and not result.certificate.meets(
        result.settings.epsilon or 0
    ):
        cause = "a utility is so steep at a payoff of zero that rounding takes ε past the target"
        return attrs.evolve(result, status=Status.STALLED, cause=cause)
    return result
