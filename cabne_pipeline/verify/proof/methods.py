"""Whether a proof is available, and which way of summing serves a bidder."""

from collections.abc import Collection

import numpy as np

from cabne_pipeline.auctions.guard import MAX_BID, claims_monotone
from cabne_pipeline.auctions.market import has_one_winner
from cabne_pipeline.numerics.blocks import has_thresholds, pays_threshold
from cabne_pipeline.numerics.masses import has_finite_bids
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile, truthful
from cabne_pipeline.records.strategy import PiecewiseConstant
from cabne_pipeline.verify.enclosure import MOST_WORK, Seat, Sums
from cabne_pipeline.verify.proof.any_rule import AnyRule
from cabne_pipeline.verify.proof.by_thresholds import ByThresholds
from cabne_pipeline.verify.proof.one_winner import OneWinner
from cabne_pipeline.verify.proof.two_against_one import TwoAgainstOne, lone_bidder

# Besides the bids that are played, the work must pay for this many.
FEWEST_BIDS = 1024


def why_no_proof(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, fixed: Collection[str] = ()
) -> str | None:
    """Why the losses of the bidders who are not `fixed` cannot be proved; None if they can."""
    if reason := failed_assumption(domain, mechanism, profile):
        return reason
    stepped, honest = [], truthful(domain)
    for index, name in enumerate(domain.names):
        if name in fixed:
            continue
        if isinstance(strategy := profile[name], PiecewiseConstant):
            stepped.append((len(strategy.bids), index))
        elif strategy != honest[name] or not pays_threshold(domain, mechanism, index):
            return (
                f"the rule does not declare truthful bidding dominant for {name!r}, "
                "and in cells his bids cannot be summed with the others'"
            )
    if mechanism.pricing != "other" and has_one_winner(domain):
        # All seats cost about the same for each bid, and there may be very many of them.
        stepped = sorted(stepped)[-1:]
    for _, index in stepped:
        # The smallest slack makes for the most work.
        method = choose_method(Seat(domain, mechanism, profile, index, 1e-15 * domain.scale))
        if isinstance(method, str):
            return method
    return None


def failed_assumption(domain: Domain, mechanism: Mechanism, profile: StrategyProfile) -> str | None:
    honest = truthful(domain)
    for bidder in domain.bidders:
        if bidder.utility is not None:
            return f"the utility of {bidder.name!r} is not linear"
    if not domain.independent:
        return "the values are correlated"
    by_thresholds = all(has_thresholds(domain, mechanism, k) for k in range(len(domain.bidders)))
    if not by_thresholds and domain.width > 1:
        name = next(bidder.name for bidder in domain.bidders if len(bidder.bid_bundles) > 1)
        return (
            f"{name!r} bids on more than one bundle, and the rule does not declare that winners "
            "pay their bid or their VCG payment"
        )
    if not by_thresholds and not claims_monotone(mechanism, domain):
        return f"rule {mechanism.label!r} does not declare itself monotone in this domain"
    for bidder in domain.bidders:
        name, strategy = bidder.name, profile[bidder.name]
        if isinstance(strategy, PiecewiseConstant) and strategy.bids.max() > MAX_BID:
            return f"{name!r} bids {strategy.bids.max():g}; the limit is {MAX_BID:g}"
        if not has_finite_bids(bidder, strategy) and strategy != honest[name]:
            return f"the strategy of {name!r} is neither piecewise constant nor truthful"
    return None


def choose_method(seat: Seat) -> Sums | ByThresholds | str:
    """Sums for the branching over one bid, or else thresholds, or why there is no proof."""
    by_thresholds = has_thresholds(seat.domain, seat.mechanism, seat.own)
    if seat.domain.width == 1:
        sums = choose_sums(seat)
        if not by_thresholds or not isinstance(sums, str):
            return sums
    method = ByThresholds(seat)
    return method.obstacle or method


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
        if not has_finite_bids(seat.domain.bidders[index], seat.profile[name]):
            return (
                f"the outcomes of rule {seat.mechanism.label!r} cannot be summed exactly over "
                f"the bids of {name!r}, which are not piecewise constant"
            )
    return AnyRule(seat)
