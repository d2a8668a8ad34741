"""A domain's feasible allocations, enumerated once into arrays for the kernels."""

from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cabne_pipeline.records.allocations import MAX_ALLOCATIONS
from cabne_pipeline.records.bidder import Bundle
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.mechanism import Reserve

# Welfares tie when they differ by less than this share of the auction's largest bid.
TIE_TOLERANCE = 1e-12
# A gap below this fraction of the tie tolerance is taken to be rounding error.
ROUNDED = 1 / 64
# The most entries of `Market.addable`.
_MOST_FLAGS = 2**28


class Market(NamedTuple):
    """All feasible allocations, as a tree. Allocation 0 is empty, and each other one adds the bid
    (`bidder`, `slot`) to its `parent`."""

    parent: Indices
    bidder: Indices
    slot: Indices
    option: Indices  # (bidders, allocations): 0 for a loser, else 1 + the slot won
    addable: Flags  # (allocations, bidders, width): could this bid join the allocation?
    reserve: Floats  # (bidders, width), infinite past a bidder's last bundle
    most_winners: int


def good_reserves(domain: Domain, reserve: Reserve) -> dict[str, float]:
    """The reserve price of each good in the domain, by name."""
    prices = reserve if isinstance(reserve, Mapping) else dict.fromkeys(domain.goods, reserve)
    for good in prices:
        if good not in domain.goods:
            raise InputError(f"reserve: no good is named {good!r}; there are {list(domain.goods)}")
    return {good: prices.get(good, 0.0) for good in domain.goods}


def bundle_reserves(domain: Domain, reserve: Reserve) -> Floats:
    """(bidders, most_awards) reserve prices; infinite past a bidder's last bundle."""
    prices = good_reserves(domain, reserve)
    reserves = np.full((len(domain.bidders), domain.most_awards), np.inf)
    for index, bidder in enumerate(domain.bidders):
        for slot, bundle in enumerate(bidder.awards):
            reserves[index, slot] = sum(sorted(prices[good] for good in bundle))
    return reserves


def market_of(domain: Domain, reserve: Reserve) -> Market:
    """The feasible allocations of an XOR sale. Raises TooLargeError if there are too many."""
    if not domain.xor_sale:
        raise InputError(
            f"the rule is for XOR bids on one unit of each good for sale; {domain.name!r} has "
            + ("a buyer" if domain.procurement else "several units" if domain.xor else "other bids")
        )
    market = _enumerate(tuple(bidder.awards for bidder in domain.bidders))
    if isinstance(market, str):
        raise TooLargeError(f"domain {domain.name!r} has {market}")
    return market._replace(reserve=bundle_reserves(domain, reserve)) if reserve else market


def is_listed(domain: Domain) -> bool:
    """Whether an XOR sale has few enough allocations for `market_of` to list them."""
    return not isinstance(_enumerate(tuple(bidder.awards for bidder in domain.bidders)), str)


def wins_alone(domain: Domain, bidder: int) -> bool:
    """Whether each of this bidder's bundles overlaps every bundle of everyone else."""
    own = [set(bundle) for bundle in domain.bidders[bidder].awards]
    return not any(
        mine.isdisjoint(bundle)
        for index, other in enumerate(domain.bidders)
        if index != bidder
        for bundle in other.awards
        for mine in own
    )


def llg_global_bidder(domain: Domain) -> int | None:
    """The only one of three bidders who conflicts with both others, as in LLG; else None."""
    if len(domain.bidders) != 3:
        return None
    alone = [index for index in range(3) if wins_alone(domain, index)]
    return alone[0] if len(alone) == 1 else None


def each_covers_alone(domain: Domain) -> bool:
    """Whether every supplier's first bundle holds all that the buyer needs."""
    stock = Counter(domain.stock)
    return all(stock <= Counter(b.awards[0]) for b in domain.bidders)


def has_one_winner(domain: Domain) -> bool:
    """Whether this is in effect a single-item auction: one value and bundle each, one winner."""
    if not (domain.scalar and domain.xor):
        return False
    if not domain.xor_sale:
        return domain.procurement and each_covers_alone(domain)
    bundles = {frozenset(bidder.awards[0]) for bidder in domain.bidders}
    return all(this & that for this in bundles for that in bundles)


@lru_cache(maxsize=32)
def _enumerate(bundles: tuple[tuple[Bundle, ...], ...]) -> Market | str:
    """The market without reserves, or a message if it has too many allocations."""
    bits: dict[str, int] = {}
    masks = [
        [sum(bits.setdefault(good, 1 << len(bits)) for good in bundle) for bundle in own]
        for own in bundles
    ]
    rows, taken, sizes = [(0, 0, 0)], [0], [0]
    for bidder, own in enumerate(masks):
        for parent in range(len(rows)):
            for slot, mask in enumerate(own):
                if not mask & taken[parent]:
                    rows.append((parent, bidder, slot))
                    taken.append(taken[parent] | mask)
                    sizes.append(sizes[parent] + 1)
            if len(rows) > MAX_ALLOCATIONS:
                return f"{len(rows):,} or more allocations; the limit is {MAX_ALLOCATIONS:,}"
    width = max(map(len, masks))
    if len(rows) * len(masks) * width > _MOST_FLAGS:
        return f"{len(rows):,} allocations, which are too many to list for so many bids"
    option = np.zeros((len(masks), len(rows)), np.int64)
    addable = np.zeros((len(rows), len(masks), width), np.bool_)
    for bidder, own in enumerate(masks):
        addable[0, bidder, : len(own)] = True
    padded = np.array([own + [0] * (width - len(own)) for own in masks], dtype=object)
    disjoint: dict[int, Flags] = {}
    for index, (parent, bidder, slot) in enumerate(rows[1:], start=1):
        mask = masks[bidder][slot]
        if mask not in disjoint:
            disjoint[mask] = (padded & mask) == 0
        option[:, index] = option[:, parent]
        option[bidder, index] = slot + 1
        addable[index] = addable[parent] & disjoint[mask]
        addable[index, bidder] = False
    parents, bidders, slots = np.array(rows, np.int64).T.copy()
    reserves = np.where(addable[0], 0.0, np.inf)
    return Market(parents, bidders, slots, option, addable, reserves, max(sizes))
