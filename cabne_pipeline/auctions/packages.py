"""Bidders who want packages of goods, and the built-in domains with many bids."""

from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import Any

from cabne_pipeline.auctions.domains import MAX_BIDDERS, llllgg
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import names, number, whole
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.values.priors import prior

# All packages of twelve goods, as the national bidder of the full GSVM has.
MAX_PACKAGES = 2**12 - 1


def package_bidder(
    name: str,
    goods: Sequence[str],
    values: Prior | Sequence[Prior],
    *,
    synergy: float = 0.0,
    most_goods: int | None = None,
    **options: Any,
) -> Bidder:
    """A bidder with a value for each of the `goods`, and an XOR bid on every package of them.

    A package of k goods is worth the sum of its values, times 1 + synergy·(k − 1). The smallest
    packages come first, and none has more than `most_goods`. Other keywords go to `Bidder`.
    """
    goods = names(goods)
    if not goods or len(set(goods)) < len(goods):
        raise InputError(f"bidder {name!r}: packages need different goods, not {list(goods)}")
    limit = len(goods) if most_goods is None else most_goods
    largest = whole(f"bidder {name!r}: most_goods", limit, 1, len(goods))
    sizes = range(1, largest + 1)
    if (count := sum(comb(len(goods), size) for size in sizes)) > MAX_PACKAGES:
        raise TooLargeError(
            f"bidder {name!r} has {count:,} packages; the limit is {MAX_PACKAGES:,}"
        )
    synergy = number(f"bidder {name!r}: synergy", synergy, -1 / max(largest - 1, 1))
    labels = [f"v{k + 1}" for k in range(len(goods))]
    packages = [each for size in sizes for each in combinations(range(len(goods)), size)]
    worth = [
        f"{1 + synergy * (len(each) - 1):.15g} * ({' + '.join(labels[k] for k in each)})"
        for each in packages
    ]
    bundles = [[goods[k] for k in each] for each in packages]
    return Bidder(name, bundles, values, value_names=labels, worth=worth, **options)


def all_packages(goods: int = 3, bidders: int = 3, synergy: float = 0.2) -> Domain:
    """Bidders with a uniform value for each good bid on every package, which has a synergy."""
    letters = list("ABCDEFGHIJKL"[: whole("goods", goods, 1, 12)])
    numbers = range(1, whole("bidders", bidders, 1, MAX_BIDDERS) + 1)
    return Domain(
        [package_bidder(f"B{k}", letters, prior(), synergy=synergy) for k in numbers],
        name=f"all-packages:goods={goods},bidders={bidders},synergy={synergy}",
    )


def llllrrg() -> Domain:
    """LLLLGG's bidders as four locals and two regionals, against one bidder for all eight goods."""
    *locals_, first, second = llllgg().bidders
    regionals = [Bidder(f"R{k}", b.bundles, b.values) for k, b in ((1, first), (2, second))]
    everything = Bidder("G", [list("ABCDEFGH")], prior(high=4))
    return Domain([*locals_, *regionals, everything], name="llllrrg")


def gsvm(regions: int = 6) -> Domain:
    """Goeree and Holt's Global Synergy Value Model: regional bidders against a national one."""
    count = 2 * whole("regions", regions, 2, 6)
    national = [f"N{k}" for k in range(count)]
    doubled = {good for k, good in enumerate(national) if count <= 3 * k < 2 * count}

    def bidder(name: str, goods: list[str], high: float, most: int | None) -> Bidder:
        values = [prior(high=2 * high if good in doubled else high) for good in goods]
        return package_bidder(name, goods, values, synergy=0.2, most_goods=most)

    bidders = []
    for region in range(regions):
        goods = [national[(2 * region + k) % count] for k in range(4)]
        goods += [f"R{(region + k) % regions}" for k in range(2)]
        bidders.append(bidder(f"regional{region}", goods, 20, 4))
    return Domain(
        [*bidders, bidder("national", national, 10, None)], name=f"gsvm:regions={regions}"
    )
