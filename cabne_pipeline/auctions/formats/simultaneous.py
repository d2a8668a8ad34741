"""Simultaneous auctions, one for each good. A bidder's award is the set of goods won."""

from itertools import combinations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import checked_bids
from cabne_pipeline.auctions.xor.allocation.market import good_reserves
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Reserve


@attrs.frozen
class Simultaneous:
    """The highest bidder on each good wins it, and pays that bid or the `second` highest."""

    second: bool
    reserve: Reserve

    def __call__(self, domain: Domain, bids: ArrayLike) -> tuple[Floats, Floats]:
        bids, items = checked_bids(domain, bids), _items(domain)
        shares, payments = {}, np.zeros(bids.shape[1::-1])
        for good, (offers, highest, price) in self._sales(domain, items, bids).items():
            tied = np.maximum(np.sum([offer == highest for offer in offers.values()], axis=0), 1)
            for bidder, offer in offers.items():
                shares[bidder, good] = (offer == highest) / tied
                payments[bidder] += shares[bidder, good] * price
        wins = np.zeros((len(items), domain.most_awards, len(bids)))
        for bidder, own in enumerate(items):
            for award, bundle in enumerate(domain.bidders[bidder].awards):
                factors = [shares[bidder, g] if g in bundle else 1 - shares[bidder, g] for g in own]
                wins[bidder, award] = np.prod(factors, axis=0)
        return np.ascontiguousarray(wins.transpose(2, 0, 1)), np.ascontiguousarray(payments.T)

    def prices(self, domain: Domain, bids: Floats) -> tuple[Floats, Floats]:
        """What each bidder pays on winning each award, and on losing; see `Prices`."""
        sales = self._sales(domain, _items(domain), bids)
        won = np.zeros((*bids.shape[:2], domain.most_awards))
        for index, bidder in enumerate(domain.bidders):
            for award, bundle in enumerate(bidder.awards):
                won[:, index, award] = sum(sales[good][2] for good in bundle)
        return won, np.zeros(bids.shape[:2])

    def _sales(
        self, domain: Domain, items: list[tuple[str, ...]], bids: Floats
    ) -> dict[str, tuple[dict[int, Floats], Floats, Floats]]:
        """For each good: the bids by bidder, the highest bid or else the reserve, and the price."""
        sales = {}
        for good, reserve in good_reserves(domain, self.reserve).items():
            offers = _offers(items, good, bids)
            highest, runner_up = np.full((2, len(bids)), reserve)
            for offer in offers.values():
                runner_up = np.maximum(runner_up, np.minimum(highest, offer))
                highest = np.maximum(highest, offer)
            sales[good] = offers, highest, runner_up if self.second else highest
        return sales

    def breakpoints(self, domain: Domain, bidder: int, bids: Floats) -> Floats:
        """The amount that each of the bidder's bids must beat: the reserve and the others' bids."""
        items, reserves = _items(domain), good_reserves(domain, self.reserve)
        points = np.zeros((len(bids), len(items[bidder]), 1))
        for slot, good in enumerate(items[bidder]):
            others = [bid for k, bid in _offers(items, good, bids).items() if k != bidder]
            points[:, slot, 0] = np.max([np.full(len(bids), reserves[good]), *others], axis=0)
        return points

    def dominant(self, domain: Domain, bidder: int) -> bool:
        """Whether truthful bids are known to be dominant: second prices and additive values."""
        own, items = domain.bidders[bidder], _items(domain)[bidder]
        holds = [[good in bundle for good in items] for bundle in own.awards]
        return self.second and own.bids_add_up(np.array(holds, np.float64))


def _offers(items: list[tuple[str, ...]], good: str, bids: Floats) -> dict[int, Floats]:
    return {k: bids[:, k, own.index(good)].copy() for k, own in enumerate(items) if good in own}


def _items(domain: Domain) -> list[tuple[str, ...]]:
    """The good that each bid of each bidder is on."""
    if domain.procurement or max(domain.stock.values()) > 1:
        raise InputError(f"the rule sells one unit of each good, which {domain.name!r} does not")
    return [_items_of(bidder) for bidder in domain.bidders]


def _items_of(bidder: Bidder) -> tuple[str, ...]:
    items = tuple(bidder.bids or bidder.awards[0][:1])
    listed = {frozenset(bundle) for bundle in bidder.awards}
    if set(items) != frozenset().union(*listed):
        raise InputError(
            f"bidder {bidder.name!r} needs `bids` with one for each of his goods, named after it"
        )
    for size in range(1, len(items) + 1):
        for bundle in combinations(items, size):
            if frozenset(bundle) not in listed:
                raise InputError(
                    f"bidder {bidder.name!r} may win just {list(bundle)}, so he needs that bundle"
                )
    return items
