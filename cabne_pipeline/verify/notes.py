"""The notes of a certificate, which tell a reader what its ε leaves out or rests on."""

from collections.abc import Mapping

from cabne_pipeline.auctions.guard import claims_monotone
from cabne_pipeline.records.certificate import (
    KEPT_TRUTHFUL,
    BidderLoss,
    Role,
    counted_bidders,
    worst_witness,
)
from cabne_pipeline.records.display import rounded_up
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.strategy import Cellwise, PiecewiseLinear, Truthful
from cabne_pipeline.registry import is_built_in
from cabne_pipeline.verify.dominance import TRUTHFULNESS_TRIALS
from cabne_pipeline.verify.figures import RARE_SHARE


def rare_value_notes(bidders: Mapping[str, BidderLoss], settings: CertifySettings) -> list[str]:
    """A note on the typical loss, if the largest loss matters and arises only at rare values."""
    measured = [figures.typical_loss for figures in counted_bidders(bidders)]
    if None in measured:
        return []
    typical = max(filter(None, measured), default=0.0)
    if worst_witness(bidders).gain <= max(2 * typical, (settings.epsilon or 0.0) / 4):
        return []
    whose = f"For all but {RARE_SHARE:.1%} of each bidder's values"
    return [f"{whose}, the largest loss found is {rounded_up(typical)}"]


def role_notes(mechanism: Mechanism, bidders: Mapping[str, BidderLoss]) -> list[str]:
    """Notes that name the bidders who are held fixed, or kept truthful because that is dominant."""
    grounds = "by the rule's declared pricing"
    if mechanism.dominant is not None:
        grounds = "by the rule's declaration"
    elif mechanism.pricing == "other":
        grounds = (
            f"going by {TRUTHFULNESS_TRIALS:,} trial auctions; the rule declares neither "
            "`dominant` nor its `pricing`, so the loss is measured on a grid of values"
        )
    texts = {
        Role.FIXED: "Held fixed, and left out of ε",
        Role.DOMINANT: f"{KEPT_TRUTHFUL} {grounds}",
    }
    named = {role: [name for name, each in bidders.items() if each.role is role] for role in texts}
    return [f"{text}: {', '.join(named[role])}" for role, text in texts.items() if named[role]]


def claim_notes(domain: Domain, mechanism: Mechanism) -> list[str]:
    """A note for a plug-in's author if the claim to be monotone cannot help in this domain."""
    claimed = mechanism.monotone is True and not is_built_in(mechanism)
    if not claimed or claims_monotone(mechanism, domain):
        return []
    return ["The claim to be monotone is not used: it needs a sale with one bundle for each bidder"]


def function_notes(profile: StrategyProfile, settings: CertifySettings) -> list[str]:
    """A note that names the fixed bidders who play a function, whose rare bids may go unseen."""
    tables = (Cellwise, PiecewiseLinear, Truthful)
    names = ", ".join(name for name in settings.fixed if not isinstance(profile[name], tables))
    text = "A fixed strategy is a function, so a bid that it makes only very rarely may go unseen"
    return [f"{text}: {names}"] * bool(names)


def cut_notes(domain: Domain) -> list[str]:
    """Notes on truncated priors, with the probability that each truncation leaves out."""
    named: dict[str, dict[str, None]] = {}
    for bidder in domain.bidders:
        for prior in bidder.values:
            ends = zip(("below", "above"), (prior.low, prior.high), prior.left_out, strict=True)
            parts = [f"{mass:.2g} {side} {end:.6g}" for side, end, mass in ends if mass > 0]
            if parts:
                text = f"{prior.distribution} is cut, which leaves out a probability of"
                named.setdefault(f"{text} {' and '.join(parts)}", {})[bidder.name] = None
    return [f"The prior {text}: {', '.join(names)}" for text, names in named.items()]
