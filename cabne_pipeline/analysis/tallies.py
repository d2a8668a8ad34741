"""The sums over a batch of auctions from which a report is made."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.prospects import prospects_of
from cabne_pipeline.auctions.rules import vcg
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import truthful
from cabne_pipeline.values.models import worth_in

# A probability above this is taken to be 1 up to rounding.
_CERTAIN = 1 - 1e-6


class Tallies(NamedTuple):
    """Sums or means over auctions. The last axis runs over bidders.

    In a procurement, welfare is cost, and an auction in which the goods go `unbought` costs the
    price cap. The count of such auctions and their cost are split evenly among the bidders.
    """

    welfare: Floats
    best_welfare: Floats
    payment: Floats
    vcg_payment: Floats
    squared_distance: Floats
    utility: Floats
    win_probability: Floats
    unbought: Floats


def tallies(domain: Domain, mechanism: Mechanism, bids: Floats, values: Floats) -> Tallies:
    """Runs n auctions and sums their outcomes, given (n, bidders, width) bids and true values."""
    worth = np.zeros((*bids.shape[:2], domain.most_awards))
    for index, bidder in enumerate(domain.bidders):
        worth[:, index, : len(bidder.awards)] = worth_in(domain, index, values)
    wins, payments = checked_outcome(mechanism, domain, bids)
    best_wins, vcg_payments = _efficient(domain, worth)
    welfare, paid = np.einsum("nbk,nbk->b", wins, worth), payments.sum(axis=0)
    utility = domain.sign * (welfare - paid)
    for index, bidder in enumerate(domain.bidders):
        if bidder.utility is not None:
            ends = prospects_of(mechanism, domain, index, bids, (wins, payments))
            utility[index] = ends.utilities(domain, index, worth[:, index]).sum()
    distances = bids - truthful(domain).bids(domain, values)
    unbought, at_best = (_unbought(domain, each) / len(paid) for each in (wins, best_wins))
    return Tallies(
        welfare=welfare + (unbought and unbought * domain.price_cap),
        best_welfare=np.einsum("nbk,nbk->b", best_wins, worth)
        + (at_best and at_best * domain.price_cap),
        payment=paid,
        vcg_payment=vcg_payments.sum(axis=0),
        squared_distance=np.einsum("nbr,nbr->b", distances, distances),
        utility=utility,
        win_probability=np.einsum("nbk->b", wins),
        unbought=np.full(len(paid), unbought),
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


def _unbought(domain: Domain, wins: Floats) -> float:
    """The expected number of these auctions in which a procurement's buyer is not supplied."""
    if not domain.procurement:
        return 0.0
    supplied = np.zeros((*wins.shape[1:], len(domain.goods)))
    for index, bidder in enumerate(domain.bidders):
        for award, bundle in enumerate(bidder.awards):
            supplied[index, award] = [bundle.count(g) / n for g, n in domain.stock.items()]
    bought = np.tensordot(wins, supplied).min(axis=1)
    return float((1 - bought)[bought < _CERTAIN].sum())
