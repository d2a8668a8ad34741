"""XOR auctions with several units of a good, or for procurement, run by listing all allocations.

Amounts are signed: a price asked counts as a negative bid, so the highest total always wins.
"""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import MAX_BID, checked_bids
from cabne_pipeline.auctions.xor.allocation.market import ROUNDED, TIE_TOLERANCE
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats

# How many pairs of an auction and an allocation are held in memory at once.
_PAIRS_AT_ONCE = 2**17
# The welfare of an award that no allocation gives to the bidder.
_IMPOSSIBLE = -1e250
# If ties go to the allocation with the most winners, each further winner multiplies odds by this.
_PRIORITY = 2.0**64


@attrs.frozen
class Listed:
    """The efficient allocation. Winners pay or receive their bids, or with `vcg` their thresholds.

    Tied allocations are equally likely. With `most_winners`, only those with the most winners
    count.
    """

    vcg: bool = False
    most_winners: bool = False

    def __call__(self, domain: Domain, bids: ArrayLike) -> tuple[Floats, Floats]:
        if not domain.xor:
            raise InputError(f"domain {domain.name!r} does not have one bid for each bundle")
        if self.most_winners and not domain.procurement:
            raise InputError(f"the rule is for a procurement, which {domain.name!r} is not")
        return self.settle(domain, checked_bids(domain, bids))

    def settle(self, domain: Domain, amounts: Floats) -> tuple[Floats, Floats]:
        """The chances and payments, given an (n, bidders, most_awards) amount on each award."""
        parts = [self._settle(domain, part) for part in _parts(domain, amounts)]
        return np.concatenate([wins for wins, _ in parts]), np.concatenate([p for _, p in parts])

    def _settle(self, domain: Domain, amounts: Floats) -> tuple[Floats, Floats]:
        gives, totals = _incidence(domain), _totals(domain, amounts)
        best = np.maximum(totals.max(axis=0), _floor(domain))
        tied = totals >= best - TIE_TOLERANCE * np.abs(best)
        if self.most_winners:
            winners = tied * gives.sum(axis=1, keepdims=True)
            tied &= winners == winners.max(axis=0)
        wins = ((tied / np.maximum(tied.sum(axis=0), 1)).T @ gives).reshape(amounts.shape)
        payments = np.einsum("nbk,nbk->nb", wins, amounts)
        for bidder, won in enumerate(domain.allocations.T if self.vcg else ()):
            rows = np.flatnonzero(wins[:, bidder].any(axis=1))
            without = totals[np.ix_(won == 0, rows)].max(axis=0, initial=_floor(domain))
            payments[rows, bidder] -= domain.sign * (best[rows] - without)
        return wins, np.maximum(payments, 0)

    def thresholds(self, domain: Domain, own: int, bids: Floats, weights: Floats) -> Thresholds:
        """The signed thresholds of bidder `own` in these (n, bidders, width) auctions."""
        bids, options = bids.copy(), domain.allocations[:, own]
        bids[:, own] = 0
        winners = np.count_nonzero(domain.allocations, axis=1)
        odds = _PRIORITY ** (self.most_winners * np.maximum(winners - winners.max(), -15.0))
        found = []
        for part in _parts(domain, bids):
            totals, columns = _totals(domain, part), []
            for option in range(len(domain.bidders[own].awards) + 1):
                fitting = totals[options == option]
                best = fitting.max(axis=0, initial=_IMPOSSIBLE if option else _floor(domain))
                tied = fitting >= best - TIE_TOLERANCE * np.abs(best)
                short = fitting < best - ROUNDED * TIE_TOLERANCE * np.abs(best)
                second = fitting.max(axis=0, where=short, initial=2 * _IMPOSSIBLE)
                columns.append([best, odds[options == option] @ tied, best - second])
            found.append(columns)
        welfare, ways, misses = np.concatenate(found, axis=2).transpose(1, 2, 0).copy()
        tolerances = TIE_TOLERANCE * np.abs(welfare[:, 0])
        return Thresholds(welfare, ways, misses, tolerances, np.array(weights))


def _floor(domain: Domain) -> float:
    """The signed total below which nothing is traded. A total equal to it is still accepted."""
    return -domain.price_cap if domain.procurement else 0.0


def _parts(domain: Domain, amounts: Floats) -> list[Floats]:
    size = max(1, _PAIRS_AT_ONCE // len(domain.allocations))
    return np.split(amounts, range(size, len(amounts), size))


def _incidence(domain: Domain) -> Floats:
    """(allocations, bidders · most_awards): which awards each allocation gives."""
    gives = domain.allocations[..., None] == np.arange(1, domain.most_awards + 1)
    return np.asarray(gives.reshape(len(gives), -1), dtype=np.float64)


def _totals(domain: Domain, amounts: Floats) -> Floats:
    """The (allocations, n) signed total of each allocation in each auction."""
    gives = _incidence(domain)
    if domain.occasional:  # The absent bid of a sale would otherwise tie with leaving units unsold.
        amounts = np.where(amounts < 0, -MAX_BID, amounts)
    return np.asarray(domain.sign * gives @ amounts.reshape(len(amounts), gives.shape[1]).T)
