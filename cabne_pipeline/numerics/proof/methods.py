"""Whether a proof is available, and which way of summing serves a bidder."""

import numpy as np

from cabne_pipeline.auctions.guard import MAX_BID, call_plugin
from cabne_pipeline.auctions.market import has_one_winner
from cabne_pipeline.numerics.proof.any_rule import AnyRule
from cabne_pipeline.numerics.proof.enclosure import MOST_WORK, Seat, Sums
from cabne_pipeline.numerics.proof.one_winner import OneWinner
from cabne_pipeline.numerics.proof.two_against_one import TwoAgainstOne, lone_bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile, truthful
from cabne_pipeline.records.strategy import PiecewiseConstant

# Besides the bids that are played, the work must pay for this many.
FEWEST_BIDS = 1024


def why_no_proof(domain: Domain, mechanism: Mechanism, profile: StrategyProfile) -> str | None:
    """Why the losses of the piecewise constant bidders cannot be proved; None if they can."""
    if reason := failed_assumption(domain, mechanism, profile):
        return reason
    stepped = [
        (len(strategy.bids), index)
        for index, name in enumerate(domain.names)
        if isinstance(strategy := profile[name], PiecewiseConstant)
    ]
    if mechanism.pricing != "other" and has_one_winner(domain):
        # All seats cost about the same for each bid, and there may be very many of them.
        stepped = sorted(stepped)[-1:]
    for _, index in stepped:
        # The smallest slack makes for the most work.
        sums = choose_sums(Seat(domain, mechanism, profile, index, 1e-15 * domain.scale))
        if isinstance(sums, str):
            return sums
    return None


def failed_assumption(domain: Domain, mechanism: Mechanism, profile: StrategyProfile) -> str | None:
    honest = truthful(domain)
    for bidder in domain.bidders:
        if len(bidder.bid_bundles) > 1:
            return f"{bidder.name!r} bids on more than one bundle"
        if bidder.utility is not None:
            return f"the utility of {bidder.name!r} is not linear"
    if not domain.independent:
        return "the values are correlated"
    claim = mechanism.monotone
    if not (call_plugin(mechanism.name, claim, domain) if callable(claim) else claim):
        return f"rule {mechanism.label!r} does not declare itself monotone in this domain"
    for name in domain.names:
        if isinstance(strategy := profile[name], PiecewiseConstant):
            if strategy.bids.max() > MAX_BID:
                return f"{name!r} bids {strategy.bids.max():g}; the limit is {MAX_BID:g}"
        elif strategy != honest[name]:
            return f"the strategy of {name!r} is neither piecewise constant nor truthful"
    return None


def choose_sums(seat: Seat) -> Sums | str:
    """The sums for this seat, or why there are none. No assumption may have failed."""
    name = seat.domain.names[seat.own]
    strategy = seat.profile[name]
    if not isinstance(strategy, PiecewiseConstant):
        return f"the strategy of {name!r} is not piecewise constant"
    sums = _fastest_sums(seat)
    if isinstance(sums, str):
        return sums
    bids = len(np.unique(strategy.bids)) + FEWEST_BIDS
    if bids * sums.cost > MOST_WORK:
        terms = f"{sums.terms:,}" if sums.terms < 10**18 else "over 1e18"
        return (
            f"the sums for {name!r} are too large: {terms} terms for each of {bids:,} or more "
            f"bids, and the limit allows {int(MOST_WORK / sums.cost):,} such bids; use fewer cells"
        )
    return sums


def _fastest_sums(seat: Seat) -> Sums | str:
    if seat.mechanism.pricing != "other" and has_one_winner(seat.domain):
        return OneWinner(seat)
    if lone_bidder(seat.domain) is not None and (sums := TwoAgainstOne(seat)).applies:
        return sums
    for index in seat.others:
        name = seat.domain.names[index]
        if not isinstance(seat.profile[name], PiecewiseConstant):
            return (
                f"the outcomes of rule {seat.mechanism.label!r} cannot be summed exactly over "
                f"the bids of {name!r}, which are not piecewise constant"
            )
    return AnyRule(seat)
