"""The built-in domains. They are plain data: nothing else in the library knows them."""

import math
from typing import Any

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import MAX_UNITS, Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import flag, number, positive, whole
from cabne_pipeline.records.prior import Mixture, Prior
from cabne_pipeline.records.utility import CARA, CRRA, Utility
from cabne_pipeline.values.priors import prior

MAX_BIDDERS = 1000
MAX_DEMAND = 32


def llg(alpha: float = 1.0, gamma: float = 0.0, all_bundles: bool = False) -> Domain:
    """Two locals with F(v) = v^alpha, equal with probability gamma, against a global bidder.

    With `all_bundles` the locals also bid on the other good and on both, with free disposal.
    """
    local = prior("power", alpha=positive("alpha", alpha))
    gamma = number("gamma", gamma, 0, 1)
    all_bundles = flag("all_bundles", all_bundles)
    locals_ = [
        Bidder(
            name,
            [[own]],
            local,
            extra_bundles=[[other], ["A", "B"]] if all_bundles else [],
            free_disposal=all_bundles,
        )
        for name, own, other in (("L1", "A", "B"), ("L2", "B", "A"))
    ]
    return Domain(
        [*locals_, Bidder("G", [["A", "B"]], prior(high=2))],
        name=f"llg:alpha={alpha:g},gamma={gamma:g}" + (",all_bundles=true" if all_bundles else ""),
        correlation=Mixture(("L1", "L2"), gamma) if gamma else None,
    )


def llllgg() -> Domain:
    """Four locals and two globals with two bundles each, on eight goods."""
    table = {
        "L1": ("AB", "BC", 1),
        "L2": ("CD", "DE", 1),
        "L3": ("EF", "FG", 1),
        "L4": ("GH", "HA", 1),
        "G1": ("ABCD", "EFGH", 2),
        "G2": ("CDEF", "GHAB", 2),
    }
    bidders = [
        Bidder(name, [list(first), list(second)], prior(high=high))
        for name, (first, second, high) in table.items()
    ]
    return Domain(bidders, name="llllgg")


def single_item(
    bidders: int = 2,
    low: float = 0.0,
    high: float = 1.0,
    crra: float | None = None,
    cara: float | None = None,
    budget: float | None = None,
    step: float | None = None,
) -> Domain:
    """One good, and bidders with uniform values; `crra` or `cara` makes them risk averse."""
    count = whole("bidders", bidders, 1, MAX_BIDDERS)
    if crra is not None and cara is not None:
        raise InputError("give crra or cara, not both")
    utility: Utility | None = None
    name = f"single-item:bidders={count}"
    values = prior(low=low, high=high)
    if (low, high) != (0, 1):
        name += f",low={low:g},high={high:g}"
    if crra is not None:
        utility, name = CRRA(positive("crra", crra)), f"{name},crra={crra:g}"
    if cara is not None:
        utility, name = CARA(positive("cara", cara)), f"{name},cara={cara:g}"
    limits = {"budget": budget, "step": step}
    alike = alike_bidders(count, [["item"]], values, utility=utility, **limits)
    return Domain(alike, name=name + _given(**limits))


def procurement(
    bidders: int = 2,
    low: float = 0,
    high: float = 1,
    cap: float | None = None,
    step: float | None = None,
) -> Domain:
    """One item is bought from suppliers with uniform costs, at a price of at most `cap`."""
    suppliers = alike_bidders(bidders, [["item"]], prior(low=low, high=high), step=step)
    name = f"procurement:bidders={bidders}{_given(low=low, high=high, cap=cap, step=step)}"
    return Domain(suppliers, name=name, procurement=True, cap=cap)


def split_award(bidders: int = 2, share: float = 0.3, low: float = 1, high: float = 1.4) -> Domain:
    """A contract is bought whole or in halves. A half costs a `share` of the uniform whole."""
    costs = [f"{number('share', share, 0)!r} * v", "v"]
    halves, whole_cost = [["half"], ["half", "half"]], prior(low=low, high=high)
    return Domain(
        alike_bidders(whole("bidders", bidders, 2, MAX_BIDDERS), halves, whole_cost, worth=costs),
        name=f"split-award:bidders={bidders}{_given(share=share, low=low, high=high)}",
        units={"half": 2},
        procurement=True,
        cap=math.inf,
    )


def multi_unit(
    bidders: int = 2, units: int = 2, demand: int | None = None, flat: bool = False
) -> Domain:
    """Units of one good. Marginal values are uniform draws, sorted, or if `flat` all the same."""
    units = whole("units", units, 1, MAX_UNITS)
    demand = whole("demand", units if demand is None else demand, 1, min(units, MAX_DEMAND))
    marginal = ["v" if flag("flat", flat) else f"v{k + 1}" for k in range(demand)]
    alike = alike_bidders(
        bidders,
        [["unit"] * (k + 1) for k in range(demand)],
        prior(),
        value_names=dict.fromkeys(marginal),
        worth=[" + ".join(marginal[: k + 1]) for k in range(demand)],
        bids={f"unit {k + 1}": value for k, value in enumerate(marginal)},
        sorted_values=not flat,
        sorted_bids=True,
    )
    name = f"multi-unit:bidders={bidders},units={units},demand={demand}" + ",flat=true" * flat
    return Domain(alike, name=name, units={"unit": units})


def synergy(bonus: float = 0.25, globals: int = 1) -> Domain:
    """Two items with a local bidder each. To a global bidder, both are worth a `bonus` more."""
    worth = ["v", "v", f"2 * v + {number('bonus', bonus, 0)!r}"]
    either = [["A"], ["B"], ["A", "B"]]
    wanting_both = [
        Bidder(f"G{k + 1}", either, prior(), worth=worth, bids={"A": "v", "B": "v"})
        for k in range(whole("globals", globals, 1, MAX_BIDDERS))
    ]
    locals_ = [Bidder("L1", [["A"]], prior()), Bidder("L2", [["B"]], prior())]
    return Domain([*wanting_both, *locals_], name=f"synergy:bonus={bonus:g},globals={globals}")


def bilateral_trade(buyers: int = 1, sellers: int = 1) -> Domain:
    """A buyer and a seller of one item, or several of each, with uniform values and costs."""
    counts = whole("buyers", buyers, 1, MAX_BIDDERS), whole("sellers", sellers, 1, MAX_BIDDERS)
    traders = [
        Bidder(f"{side}{k + 1}" if count > 1 else side, [["item"]], prior(), seller=sells)
        for side, count, sells in zip(("buyer", "seller"), counts, (False, True), strict=True)
        for k in range(count)
    ]
    name = "bilateral-trade" + f":buyers={buyers},sellers={sellers}" * (counts != (1, 1))
    return Domain(traders, name=name, units={"item": sellers})


def alike_bidders(
    count: int, bundles: list[list[str]], values: Prior, **options: Any
) -> list[Bidder]:
    """`count` identical bidders, named B1, B2 and so on."""
    numbers = range(1, whole("bidders", count, 1, MAX_BIDDERS) + 1)
    return [Bidder(f"B{k}", bundles, values, **options) for k in numbers]


def _given(**parameters: float | None) -> str:
    return "".join(f",{key}={value}" for key, value in parameters.items() if value is not None)
