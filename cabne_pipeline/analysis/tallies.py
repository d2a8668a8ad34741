"""The sums over a batch of auctions from which a report is made."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.prospects import prospects_of
from cabne_pipeline.auctions.rules import vcg
from cabne_pipeline.auctions.simulated import true_worth
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import truthful

# A probability above this is taken to be 1 up to rounding.
_CERTAIN = 1 - 1e-6


class Tallies(NamedTuple):
    """Sums or means over auctions. The last axis runs over bidders.

    Welfare is the worth won, less what sellers owned at the start. In a procurement it is cost, and
    an auction without a purchase costs the price cap. The number of auctions with `no_trade`, and
    their cost, are split evenly among the bidders. A seller "wins" by selling.
    """

    welfare: Floats
    best_welfare: Floats
    payment: Floats
    vcg_payment: Floats
    squared_distance: Floats
    utility: Floats
    win_probability: Floats
    no_trade: Floats


def tallies(domain: Domain, mechanism: Mechanism, bids: Floats, values: Floats) -> Tallies:
    """Runs n auctions and sums their outcomes, given (n, bidders, width) bids and true values."""
    worth, sells = true_worth(domain, values), np.array([each.seller for each in domain.bidders])
    wins, payments = checked_outcome(mechanism, domain, bids)
    best_wins, vcg_payments = _efficient(domain, worth)
    trades, best_trades = wins - sells[:, None], best_wins - sells[:, None]
    welfare, paid = np.einsum("nbk,nbk->b", trades, worth), payments.sum(axis=0)
    utility = domain.sign * (welfare - paid)
    for index, bidder in enumerate(domain.bidders):
        if bidder.utility is not None:
            ends = prospects_of(mechanism, domain, index, bids, (wins, payments))
            utility[index] = ends.utilities(domain, index, worth[:, index]).sum()
    distances = bids - truthful(domain).bids(domain, values)
    distances[domain.absentees(bids)] = 0
    failed, at_best = (_failures(domain, each[:, ~sells]) / len(paid) for each in (wins, best_wins))
    outside = domain.price_cap if domain.procurement else 0.0
    return Tallies(
        welfare=welfare + (failed and failed * outside),
        best_welfare=np.einsum("nbk,nbk->b", best_trades, worth) + (at_best and at_best * outside),
        payment=paid,
        vcg_payment=vcg_payments.sum(axis=0) * (not domain.has_sellers),
        squared_distance=np.einsum("nbr,nbr->b", distances, distances),
        utility=utility,
        win_probability=np.abs(np.einsum("nbk->b", wins) - len(bids) * sells),
        no_trade=np.full(len(paid), failed),
    )


def _efficient(domain: Domain, worth: Floats) -> tuple[Floats, Floats]:
    """VCG's allocation and payments at the true values, whatever bids the domain allows. They are
    NaN if the allocations are too many to list."""
    if domain.xor_sale:
        return checked_outcome(vcg(), domain, worth)
    try:
        return Listed(vcg=True).settle(domain, worth)
    except TooLargeError:
        return np.full(worth.shape, np.nan), np.full(worth.shape[:2], np.nan)


def _failures(domain: Domain, wins: Floats) -> float:
    """The expected number of these auctions in which no buyer wins anything or, in a procurement,
    in which the buyer is not supplied."""
    traded = wins.sum(axis=(1, 2))
    if domain.procurement:
        supplied = np.zeros((*wins.shape[1:], len(domain.goods)))
        for index, bidder in enumerate(domain.bidders):
            for award, bundle in enumerate(bidder.awards):
                supplied[index, award] = [bundle.count(g) / n for g, n in domain.stock.items()]
        traded = np.tensordot(wins, supplied).min(axis=1)
    return float((1 - traded)[traded < _CERTAIN].sum())
