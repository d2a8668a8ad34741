"""The lottery that a bidder faces once all bids are in.

A risk-neutral bidder cares only about the chances of winning and the expected payment. Under a
non-linear utility, the payment in each outcome of the lottery matters too.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.formats.units import UnitSale
from cabne_pipeline.auctions.guard import SelfChecking, checked_prices
from cabne_pipeline.auctions.xor.allocation.market import market_of
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.auctions.xor.enumerated import count_ties, run_auctions
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.values.utility import utility_of

Outcome = tuple[Floats, Floats]


class Prospects(NamedTuple):
    """A bidder's lotteries in a batch of auctions, with an entry for each possible outcome.

    The award −1 stands for winning nothing. Winning nothing and paying nothing has no entry.
    """

    auctions: Indices
    awards: Indices
    chances: Floats
    prices: Floats

    def utilities(self, domain: Domain, bidder: int, worth: Floats) -> Floats:
        """Each entry's utility times its chance, given the (n, k) worth of the bidder's awards."""
        won = np.where(self.awards < 0, 0.0, worth[self.auctions, self.awards])
        payoffs = domain.sign * (won - self.prices)
        return self.chances * utility_of(domain, bidder, payoffs, self.prices)


def states_its_lottery(mechanism: Mechanism, domain: Domain) -> bool:
    """Whether it is known what the winners and the losers of the rule's lotteries pay."""
    priced = mechanism.prices is not None or mechanism.pricing in ("bid", "vcg")
    by_us = mechanism.efficient and isinstance(mechanism.outcome, Engine | SelfChecking)
    return priced or (by_us and domain.xor_sale)


def prospects_of(
    mechanism: Mechanism, domain: Domain, bidder: int, bids: Floats, outcome: Outcome
) -> Prospects:
    """One bidder's lotteries in the (n, bidders, width) auctions that have this `outcome`."""
    auctions, shares = np.arange(len(bids)), np.ones(len(bids))
    if mechanism.prices is None and mechanism.pricing in ("core", "other") and domain.xor_sale:
        with suppress(TooLargeError):  # Only reports meet such large domains; they use mean prices.
            auctions, shares, outcome = _tie_by_tie(mechanism, domain, bidder, bids, outcome)
    won, lost = _prices(mechanism, domain, bidder, bids, outcome)
    wins = outcome[0][:, bidder]
    chances = np.column_stack([(1 - wins.sum(axis=1)) * (lost != 0), wins])
    rows, columns = places = np.nonzero(chances)
    prices = np.column_stack([lost, np.broadcast_to(won, wins.shape)])[places]
    return Prospects(auctions[rows], columns - 1, shares[rows] * chances[places], prices)


def _prices(
    mechanism: Mechanism, domain: Domain, bidder: int, bids: Floats, outcome: Outcome
) -> tuple[Floats, Floats]:
    """What the bidder pays on winning each award, (n, k or 1), and on losing, (n,)."""
    rule, stated = mechanism.outcome, mechanism.prices
    if isinstance(rule, Engine) and isinstance(units := rule.beyond_xor_sales(domain), UnitSale):
        stated = stated or units.prices
    if stated is not None:
        won, lost = checked_prices(mechanism.name, stated, domain, bids, *outcome)
        return won[:, bidder], lost[:, bidder]
    wins, paid = (each[:, bidder] for each in outcome)
    if not mechanism.efficient:  # Nothing is known, so assume the same payment, win or lose.
        return paid[:, None], paid
    winning = np.maximum(wins.sum(axis=1), np.finfo(float).tiny)
    if mechanism.pricing == "bid":
        return bids[:, bidder], np.zeros(len(paid))
    if mechanism.pricing == "vcg":  # With any bundle, the bidder keeps the welfare added.
        kept = ((wins * bids[:, bidder]).sum(axis=1) - paid) / winning
        return bids[:, bidder] - kept[:, None], np.zeros(len(paid))
    return (paid / winning)[:, None], np.zeros(len(paid))


def _tie_by_tie(
    mechanism: Mechanism, domain: Domain, bidder: int, bids: Floats, outcome: Outcome
) -> tuple[Indices, Floats, Outcome]:
    """Splits each auction with a tie into one for each tied allocation, since a core payment
    depends on who else wins. Returns each one's original auction, probability and outcome."""
    rule, wins = mechanism.outcome, outcome[0]
    drawn = wins[:, bidder].any(axis=1) & ((wins > 0) & (wins < 1)).any(axis=(1, 2))
    if not (isinstance(rule, Engine | SelfChecking) and drawn.any()):
        return np.arange(len(bids)), np.ones(len(bids)), outcome
    market, sure = market_of(domain, mechanism.reserve), np.flatnonzero(~drawn)
    ties = count_ties(market, bids[drawn])
    tied = np.repeat(np.flatnonzero(drawn), ties)
    lots = np.arange(len(tied)) - np.repeat(np.cumsum(ties) - ties, ties)
    if isinstance(rule, Engine):
        won, paid = run_auctions(market, rule.rule, bids[tied], lots)
    else:
        won, paid = rule.run(mechanism.name, domain, bids[tied], lots)
    shares = np.append(np.ones(len(sure)), np.repeat(1 / ties, ties))
    joined = np.concatenate([wins[sure], won]), np.concatenate([outcome[1][sure], paid])
    return np.append(sure, tied), shares, joined
