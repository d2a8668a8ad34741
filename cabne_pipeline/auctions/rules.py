"""The built-in mechanisms."""

from functools import partial
from typing import Any, Literal

from cabne_pipeline.auctions.formats.double import DoubleAuction
from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.formats.simultaneous import Simultaneous
from cabne_pipeline.auctions.formats.units import Price, UnitSale
from cabne_pipeline.auctions.instruments.rule import with_instruments
from cabne_pipeline.auctions.xor.core.monotone import is_monotone, split_of
from cabne_pipeline.auctions.xor.core.payments import Amount, Charge, Rule
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.records.fields import choice, number
from cabne_pipeline.records.mechanism import Mechanism, Reserve, as_reserve

_REFERENCES = {
    "zero": Amount.ZERO,
    "bid": Amount.BID,
    "vcg": Amount.VCG_PAYMENT,
    "shapley": Amount.SHAPLEY_PAYMENT,
    "mirrored-bid": Amount.MIRRORED_BID,
    "mirrored-shapley": Amount.MIRRORED_SHAPLEY,
}
_WEIGHTS = {
    "bid": Amount.BID,
    "vcg-payment": Amount.VCG_PAYMENT,
    "vcg-payoff": Amount.VCG_PAYOFF,
    "shapley-payment": Amount.SHAPLEY_PAYMENT,
    "shapley-payoff": Amount.SHAPLEY_PAYOFF,
}
# Mirroring moves a reference point at right angles to the plane of least revenue. Under equal
# weights that does not change the payments, so the unmirrored reference is used.
_UNMIRRORED = {Amount.MIRRORED_BID: Amount.BID, Amount.MIRRORED_SHAPLEY: Amount.SHAPLEY_PAYMENT}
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


@with_instruments
def first_price(reserve: Reserve = 0.0) -> Mechanism:
    """Winners pay their bids."""
    return _mechanism("first-price", Rule(Charge.BID.value), reserve)


@with_instruments
def vcg(reserve: Reserve = 0.0) -> Mechanism:
    """Winners pay the welfare that they cost the others."""
    return _mechanism("vcg", Rule(Charge.VCG.value), reserve)


@with_instruments
def second_price(reserve: Reserve = 0.0) -> Mechanism:
    """The same as VCG: with one item, the winner pays the second highest bid."""
    return _mechanism("second-price", Rule(Charge.VCG.value), reserve)


@with_instruments
def vcg_nearest(reserve: Reserve = 0.0) -> Mechanism:
    """The core payments of least revenue that lie nearest to VCG's."""
    return _mechanism("vcg-nearest", Rule(Charge.NEAREST.value), reserve)


@with_instruments
def nearest_bid(reserve: Reserve = 0.0) -> Mechanism:
    """The core payments of least revenue that lie nearest to the bids."""
    return _mechanism("nearest-bid", Rule(Charge.NEAREST.value, Amount.BID.value), reserve)


@with_instruments
def proxy(reserve: Reserve = 0.0) -> Mechanism:
    """Winners pay min(bid, c), for the least c in the core."""
    return _mechanism("proxy", Rule(Charge.PROXY.value), reserve)


@with_instruments
def proportional(reserve: Reserve = 0.0) -> Mechanism:
    """Winners pay c times their bid, for the least c in the core."""
    return _mechanism("proportional", Rule(Charge.PROPORTIONAL.value), reserve)


@with_instruments
def core(
    reference: str = "vcg",
    weights: str = "equal",
    amplification: float = 1.0,
    reserve: Reserve = 0.0,
) -> Mechanism:
    """Least core revenue, then the least Σ (p − reference)² / weight^amplification.

    A winner of zero or negative weight stays as near the reference as the core allows; under
    inverse weights, the other winners do. A Shapley payoff is the winner's Shapley value in the
    game of all bidders and the seller, in which a coalition with the seller is worth its best total
    bid net of reserves. A Shapley payment is the bid less that. If the references r of k winners
    add up to more than the least revenue R, mirroring lowers each by (2/k)·(Σr − R).
    """
    anchor = _REFERENCES[choice("reference", reference, _REFERENCES)]
    choice("weights", weights, _WEIGHT_NAMES)
    amplification = number("amplification", amplification, 0, _MAX_AMPLIFICATION)
    rule = Rule(Charge.NEAREST.value, anchor.value)
    if weights != "equal":
        exponent = -amplification if weights.startswith("inverse-") else amplification
        amount = _WEIGHTS[weights.removeprefix("inverse-")]
        rule = rule._replace(weight=amount.value, exponent=exponent)
    if not rule.exponent:
        rule = rule._replace(reference=_UNMIRRORED.get(anchor, anchor).value)
    return _mechanism(
        "core", rule, reserve, reference=reference, weights=weights, amplification=amplification
    )


@with_instruments
def split_award() -> Mechanism:
    """First price, except that a tie goes to the allocation with the most winners."""
    rule = Listed(most_winners=True)
    return Mechanism("split-award", rule, efficient=True, pricing="bid", anonymous=True)


def _with_breakpoints(name: str, rule: UnitSale | Simultaneous, **parameters: Any) -> Mechanism:
    return Mechanism(
        name,
        rule,
        parameters=parameters | ({"reserve": rule.reserve} if rule.reserve else {}),
        reserve=rule.reserve,
        anonymous=True,
        monotone=True,
        prices=rule.prices,
        breakpoints=rule.breakpoints,
        dominant=rule.dominant,
    )


@with_instruments
def third_price(reserve: Reserve = 0.0) -> Mechanism:
    """The highest bid wins, and pays the third highest."""
    return _with_breakpoints("third-price", UnitSale(Price.SECOND_LOSING, as_reserve(reserve)))


@with_instruments
def uniform_price(reserve: Reserve = 0.0) -> Mechanism:
    """The highest bids win a unit each, all at the highest losing bid."""
    return _with_breakpoints("uniform-price", UnitSale(Price.HIGHEST_LOSING, as_reserve(reserve)))


@with_instruments
def discriminatory(reserve: Reserve = 0.0) -> Mechanism:
    """The highest bids win a unit each, and are paid as bid."""
    return _with_breakpoints("discriminatory", UnitSale(Price.OWN_BIDS, as_reserve(reserve)))


@with_instruments
def simultaneous(price: str = "second", reserve: Reserve = 0.0) -> Mechanism:
    """Each good in its own auction, at the first or the second price."""
    rule = Simultaneous(
        choice("price", price, ("first", "second")) == "second", as_reserve(reserve)
    )
    return _with_breakpoints("simultaneous", rule, price=price)


def double_auction(k: float = 0.5) -> Mechanism:
    """A buyer and a seller trade if bid ≥ ask, at the price k·bid + (1 − k)·ask."""
    rule = DoubleAuction(number("k", k, 0, 1))
    return Mechanism(
        "double-auction",
        rule,
        parameters={"k": rule.k},
        anonymous=True,
        prices=rule.prices,
        breakpoints=rule.breakpoints,
        dominant=rule.dominant,
    )
