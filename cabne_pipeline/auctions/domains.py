"""The built-in domains. They are plain data: nothing else in the library knows them."""

from cabne_pipeline.records.domain import Bidder, Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import flag, number, positive, whole
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.records.utility import CARA, CRRA, Utility
from cabne_pipeline.values.priors import prior

MAX_SINGLE_ITEM_BIDDERS = 1000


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
) -> Domain:
    """One good, and bidders with uniform values; `crra` or `cara` makes them risk averse."""
    count = whole("bidders", bidders, 1, MAX_SINGLE_ITEM_BIDDERS)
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
    return Domain(
        [Bidder(f"B{k + 1}", [["item"]], values, utility=utility) for k in range(count)], name=name
    )
