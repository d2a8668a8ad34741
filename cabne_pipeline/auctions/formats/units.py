"""Sales of K units of one good. Bidders bid for each unit wanted, and the K highest bids win."""

from enum import IntEnum

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import checked_bids
from cabne_pipeline.auctions.xor.allocation.market import bundle_reserves
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Reserve


class Price(IntEnum):
    """What a winner of k units pays. The reserve stands in for bids that are missing."""

    OWN_BIDS = 0  # the winner's own k winning bids
    OTHERS_LOSING = 1  # the others' k highest losing bids
    HIGHEST_LOSING = 2  # k times the highest losing bid, which may be the winner's own
    SECOND_LOSING = 3  # k times the second highest losing bid


@attrs.frozen
class UnitSale:
    """A multi-unit auction. Of the bids that tie for the last units, each is as likely to win."""

    price: Price
    reserve: Reserve

    def __call__(self, domain: Domain, bids: ArrayLike) -> tuple[Floats, Floats]:
        wins, prices = self._sold(domain, bids)
        return wins, np.einsum("nbk,nbk->nb", wins, prices)

    def prices(self, domain: Domain, bids: Floats) -> tuple[Floats, Floats]:
        """What each bidder pays on winning each number of units, and on losing; see `Prices`."""
        return self._sold(domain, bids)[1], np.zeros(bids.shape[:2])

    def _sold(self, domain: Domain, bids: ArrayLike) -> tuple[Floats, Floats]:
        """Each bidder's chance to win each number of units, and the payment in that case."""
        units, reserve = self._terms(domain)
        bids = np.require(checked_bids(domain, bids), None, ["C", "W"])
        wins, prices = np.zeros(bids.shape), np.zeros(bids.shape)
        demands = np.array([each.shape[1] for each in domain.bidders])
        top = np.zeros(units + domain.width + 2), np.zeros(units + domain.width + 2, np.int64)
        _sell(bids, demands, units, reserve, int(self.price), *top, wins, prices)
        return wins, prices

    def _terms(self, domain: Domain) -> tuple[int, float]:
        if len(domain.goods) > 1 or domain.procurement:
            raise InputError(f"the rule sells units of one good, which {domain.name!r} does not")
        for bidder in domain.bidders:
            counts = [len(bundle) for bundle in bidder.awards]
            in_order = bidder.sorted_bids and bidder.bids is not None
            if counts != [*range(1, bidder.shape[1] + 1)] or not (in_order or counts == [1]):
                raise InputError(
                    f"bidder {bidder.name!r} needs bundles of 1, 2, … units, and `bids` with one "
                    "for each unit, and `sorted_bids`"
                )
        if self.price is Price.SECOND_LOSING and len(domain.bidders) < 3:
            raise InputError("a third price takes three or more bidders")
        return domain.stock[domain.goods[0]], float(bundle_reserves(domain, self.reserve)[0, 0])

    def thresholds(self, domain: Domain, bidder: int, bids: Floats, more: int = 0) -> Floats:
        """The (n, r) amounts that the bidder's bids for the first, second, … unit must beat: the
        others' winning bids from the lowest up, or the reserve. `more` losing bids come first."""
        (units, reserve), demand = self._terms(domain), domain.bidders[bidder].shape[1]
        others = np.delete(bids, bidder, axis=1).reshape(len(bids), -1)
        ranked = np.sort(np.pad(others, ((0, 0), (units + 2, 0))), axis=1)
        return np.maximum(ranked[:, -units - more :][:, : demand + more], reserve)

    def breakpoints(self, domain: Domain, bidder: int, bids: Floats) -> Floats:
        """The opposing bids (or the reserve) at which the bidder's outcome can change its form."""
        # Under a third price, an own bid that loses may still set the price of another.
        beyond = self.price is Price.SECOND_LOSING and domain.bidders[bidder].shape[1] > 1
        return self.thresholds(domain, bidder, bids, int(beyond))[:, None, ::-1]

    def dominant(self, domain: Domain, bidder: int) -> bool:
        """Whether truthful bids are known to be dominant: the bidder's own bids cannot set the
        price that the bidder pays, and each truthful bid is the marginal value of its unit."""
        own = domain.bidders[bidder]
        alone = self.price is Price.HIGHEST_LOSING and own.shape[1] == 1
        return (alone or self.price is Price.OTHERS_LOSING) and own.bids_add_up(
            np.tri(own.shape[1])
        )


@inlined
def _rank(bids: Floats, demands: Indices, reserve: float, top: Floats, owners: Indices) -> None:
    """Lists the highest bids that meet the reserve, and their owners; pads with the reserve."""
    for place in range(len(top)):
        top[place], owners[place] = reserve, -1
    for bidder in range(len(demands)):
        for bid in bids[bidder, : demands[bidder]]:
            place = len(top) - 1
            if bid > top[place] or (bid == reserve and owners[place] < 0):
                while place and (top[place - 1] < bid or owners[place - 1] < 0):
                    top[place], owners[place] = top[place - 1], owners[place - 1]
                    place -= 1
                top[place], owners[place] = bid, bidder


@inlined
def _chance(won: int, own: int, tied: int, left: int) -> float:
    """The chance that `won` of one's `own` bids are among `left` drawn from the `tied` bids."""
    chance = 1.0
    for k in range(won):
        chance *= (own - k) * max(left - k, 0) / ((k + 1) * (tied - k))
    for k in range(own - won):
        chance *= max(tied - left - k, 0) / (tied - won - k)
    return chance


@inlined
def _sum_of_others(top: Floats, owners: Indices, bidder: int, first: int, stop: int) -> float:
    """The sum of the other bidders' bids, from rank `first` up to `stop` among those bids."""
    total, rank = 0.0, 0
    for place in range(len(top)):
        if owners[place] != bidder:
            total += top[place] if first <= rank < stop else 0.0
            rank += 1
    return total


@kernel
def _sell(
    bids: Floats,
    demands: Indices,
    units: int,
    reserve: float,
    price: int,
    top: Floats,
    owners: Indices,
    wins: Floats,
    prices: Floats,
) -> None:
    for row in range(len(bids)):
        _rank(bids[row], demands, reserve, top, owners)
        cutoff, left, tied = top[units - 1], units, 0
        for bidder in range(len(demands)):
            for slot in range(demands[bidder]):
                left -= bids[row, bidder, slot] > cutoff
                tied += bids[row, bidder, slot] == cutoff
        for bidder in range(len(demands)):
            sure, own, sure_total = 0, 0, 0.0
            for slot in range(demands[bidder]):
                bid = bids[row, bidder, slot]
                sure, own = sure + (bid > cutoff), own + (bid == cutoff)
                sure_total += bid if bid > cutoff else 0.0
            for count in range(max(sure, 1), sure + own + 1):
                chance = _chance(count - sure, own, tied, min(left, tied))
                if price == Price.OWN_BIDS:
                    due = sure_total + (count - sure) * cutoff
                elif price == Price.OTHERS_LOSING:
                    due = _sum_of_others(top, owners, bidder, units - count, units)
                else:
                    due = count * top[units + price - Price.HIGHEST_LOSING]
                wins[row, bidder, count - 1] = chance
                prices[row, bidder, count - 1] = due
