"""Where the built-in rules are monotone in a bidder's own bid, and why.

With one bundle each, a higher bid raises the welfare of just those allocations that include it. So
the chance to win never falls, and the other winners stay the same. The first price rises with the
bid and the VCG payment ignores it, so both rules are monotone. A lone winner pays the VCG payment
under every core rule.

If at most two can win at once, a core rule charges a reference payment plus a share s of what is
still owed, within limits set by the two VCG payments (see `Split`). As the own bid rises, the own
VCG payment and the total that the two owe stay the same, and the partner's VCG payment falls. So
the limits do not fall, and neither does the ratio of the own to the partner's bid, VCG payment or
VCG payoff. That makes the four named core rules monotone, and these rules of the `core` family:

    weights                     reference zero or vcg    reference bid
    equal, or amplification 0   yes                      yes
    bid, vcg-payoff             yes                      up to amplification 1
    vcg-payment                 yes                      no
    their inverses              no                       yes

With the bid b as the reference, the payment is b − s·S, where S is the winners' joint surplus. Its
slope is 1 − s − s′·S, which is not negative if s falls. For bid or payoff weights w with the
amplification a, s′ ≤ a·s·(1 − s)/w, and s·S ≤ w between the limits, so a ≤ 1 is enough.

No core rule claims to be monotone where three can win at once. Where two can, neither does one that
uses Shapley values or mirrors a weighted reference.
"""

from typing import Literal

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import has_one_winner
from cabne_pipeline.auctions.xor.core.payments import (
    Amount,
    Charge,
    Rule,
    is_mirrored,
    uses_shapley,
)
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Split

_REFERENCES: dict[int, Literal["zero", "bid", "vcg"]] = {
    Amount.ZERO: "zero",
    Amount.BID: "bid",
    Amount.VCG_PAYMENT: "vcg",
}
_WEIGHTS: dict[int, Literal["bid", "vcg-payment", "vcg-payoff"]] = {
    Amount.BID: "bid",
    Amount.VCG_PAYMENT: "vcg-payment",
    Amount.VCG_PAYOFF: "vcg-payoff",
}


def split_of(rule: Rule) -> Split | None:
    """The `Split` that describes a core rule when there are two winners, or None if none does."""
    if uses_shapley(rule) or is_mirrored(rule):
        return None
    if rule.charge == Charge.NEAREST:
        return Split(_REFERENCES[rule.reference], _WEIGHTS.get(rule.weight, "bid"), rule.exponent)
    if rule.charge == Charge.PROXY:
        return Split("zero", common_level=True)
    if rule.charge == Charge.PROPORTIONAL:
        return Split("zero", "bid", 1.0, common_level=True)
    return None


def rule_of(split: Split) -> Rule | None:
    """A built-in rule under which two winners pay as `split` says, if there is one."""
    references, weights = ({name: key for key, name in d.items()} for d in (_REFERENCES, _WEIGHTS))
    amounts = int(references[split.reference]), int(weights[split.weight]), float(split.exponent)
    rules = [Rule(Charge.NEAREST.value, *amounts)]
    rules += [Rule(each.value) for each in (Charge.PROXY, Charge.PROPORTIONAL)]
    return next((rule for rule in rules if split_of(rule) == split), None)


def is_monotone(rule: Rule, domain: Domain) -> bool:
    """Whether it is known that a higher own bid never lowers the chance to win or the payment."""
    if domain.width > 1:
        return False
    if rule.charge in (Charge.BID, Charge.VCG) or has_one_winner(domain):
        return True
    split = split_of(rule)
    return split is not None and _rises_with_own_bid(split) and not _three_can_win(domain)


def _rises_with_own_bid(split: Split) -> bool:
    """Whether, under this split, a winner's payment is known never to fall as the own bid rises."""
    # A higher bid never lowers the ratio of one's own weight to the other winner's.
    if split.reference != "bid":
        return split.exponent >= 0
    # Here the weights share out a discount, which must not grow faster than the bid.
    return split.exponent <= (0 if split.weight == "vcg-payment" else 1)


def _three_can_win(domain: Domain) -> bool:
    bundles = {frozenset(bidder.awards[0]) for bidder in domain.bidders}
    apart = np.array([[this.isdisjoint(that) for this in bundles] for that in bundles], float)
    return bool((apart @ apart * apart).any())
