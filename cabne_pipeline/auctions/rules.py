"""The built-in mechanisms: an efficient allocation, and one of the payment rules."""

from functools import partial
from typing import Any, Literal

from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.auctions.xor.monotone import is_monotone, split_of
from cabne_pipeline.auctions.xor.payments import Amount, Charge, Rule
from cabne_pipeline.records.fields import choice, number
from cabne_pipeline.records.mechanism import Mechanism, Reserve, as_reserve

_REFERENCES = {"zero": Amount.ZERO, "bid": Amount.BID, "vcg": Amount.VCG_PAYMENT}
_WEIGHTS = {"bid": Amount.BID, "vcg-payment": Amount.VCG_PAYMENT, "vcg-payoff": Amount.VCG_PAYOFF}
_WEIGHT_NAMES = ("equal", *_WEIGHTS, *(f"inverse-{name}" for name in _WEIGHTS))
_MAX_AMPLIFICATION = 1000


def _mechanism(name: str, rule: Rule, reserve: Reserve, **parameters: Any) -> Mechanism:
    reserve = as_reserve(reserve)
    engine = Engine(rule, reserve)
    pricings: dict[int, Literal["bid", "vcg"]] = {Charge.BID: "bid", Charge.VCG: "vcg"}
    return Mechanism(
        name,
        engine,
        parameters=parameters | ({"reserve": reserve} if reserve else {}),
        reserve=reserve,
        efficient=True,
        pricing=pricings.get(rule.charge, "core"),
        anonymous=True,
        monotone=partial(is_monotone, rule),
        tabulate=engine.tabulate,
        split=split_of(rule),
    )


def first_price(reserve: Reserve = 0.0) -> Mechanism:
    """Winners pay their bids."""
    return _mechanism("first-price", Rule(Charge.BID.value), reserve)


def vcg(reserve: Reserve = 0.0) -> Mechanism:
    """Winners pay the welfare that they cost the others."""
    return _mechanism("vcg", Rule(Charge.VCG.value), reserve)


def vcg_nearest(reserve: Reserve = 0.0) -> Mechanism:
    """The core payments of least revenue that lie nearest to VCG's."""
    return _mechanism("vcg-nearest", Rule(Charge.NEAREST.value), reserve)


def nearest_bid(reserve: Reserve = 0.0) -> Mechanism:
    """The core payments of least revenue that lie nearest to the bids."""
    return _mechanism("nearest-bid", Rule(Charge.NEAREST.value, Amount.BID.value), reserve)


def proxy(reserve: Reserve = 0.0) -> Mechanism:
    """Winners pay min(bid, c), for the least c in the core."""
    return _mechanism("proxy", Rule(Charge.PROXY.value), reserve)


def proportional(reserve: Reserve = 0.0) -> Mechanism:
    """Winners pay c times their bid, for the least c in the core."""
    return _mechanism("proportional", Rule(Charge.PROPORTIONAL.value), reserve)


def core(
    reference: str = "vcg",
    weights: str = "equal",
    amplification: float = 1.0,
    reserve: Reserve = 0.0,
) -> Mechanism:
    """Least core revenue, then the least Σ (p − reference)² / weight^amplification."""
    anchor = _REFERENCES[choice("reference", reference, _REFERENCES)]
    choice("weights", weights, _WEIGHT_NAMES)
    amplification = number("amplification", amplification, 0, _MAX_AMPLIFICATION)
    rule = Rule(Charge.NEAREST.value, anchor.value)
    if weights != "equal":
        exponent = -amplification if weights.startswith("inverse-") else amplification
        amount = _WEIGHTS[weights.removeprefix("inverse-")]
        rule = rule._replace(weight=amount.value, exponent=exponent)
    return _mechanism(
        "core", rule, reserve, reference=reference, weights=weights, amplification=amplification
    )
