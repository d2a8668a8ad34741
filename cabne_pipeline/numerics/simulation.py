"""Expected outcomes by running the auction for every bid in every scenario."""

from collections.abc import Iterator

import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome, checked_prices
from cabne_pipeline.auctions.market import TIE_TOLERANCE, market_of
from cabne_pipeline.auctions.tabulation import net_bids
from cabne_pipeline.numerics.scenarios import Opponents
from cabne_pipeline.numerics.thresholds import find_thresholds
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.utility import CRRA

# Auctions per call of the mechanism: enough to hide Python, few enough to stay in cache.
_BATCH = 2**15


def utility_of(domain: Domain, bidder: int, payoffs: Floats) -> Floats:
    """The bidder's non-linear utility, counted from that of a payoff of zero."""
    utility, name = domain.bidders[bidder].utility, domain.names[bidder]
    assert utility is not None
    unit = domain.scale if isinstance(utility, CRRA) else 1.0
    with np.errstate(all="ignore"):
        try:
            utilities = np.asarray(utility(payoffs / unit), dtype=np.float64)
            zero = np.asarray(utility(np.zeros(1)), dtype=np.float64)
        except (TypeError, ValueError):
            # A function of one number, such as one built on the math module.
            each = np.vectorize(utility, otypes=[np.float64])
            try:
                utilities, zero = each(payoffs / unit), each(np.zeros(1))
            except (TypeError, ValueError, ArithmeticError) as error:
                raise InputError(
                    f"the utility of {name!r} must take any payoff, losses included: {error}"
                ) from error
    if utilities.shape != payoffs.shape or not np.isfinite(utilities - zero).all():
        raise InputError(
            f"the utility of {name!r} must give a finite number for any payoff, losses included"
        )
    return np.asarray(unit * (utilities - zero))


def _auctions(
    seat: Opponents, scenarios: Scenarios, group: int, bids: Floats
) -> Iterator[tuple[slice, Floats, Floats]]:
    """For slices of the (m, r) bids: everyone's bids in the m·n auctions, and (m, n) weights."""
    domain, own, rival = seat.domain, seat.own, scenarios.rival
    others, weights, slots = scenarios.bids[group], scenarios.weights[group], bids.shape[1]
    if not len(others):
        return
    if rival is not None:
        market, others = market_of(domain, seat.mechanism.reserve), others.copy()
        others[:, rival.bidder, 0] = -1.0
        rest = find_thresholds(market, own, others, weights, np.ones(slots, np.bool_)).welfare
    size = max(1, _BATCH * 3 // (len(others) * max(3, len(domain.bidders))))
    for start in range(0, len(bids), size):
        part = bids[start : start + size]
        rows = np.repeat(others[None], len(part), axis=0)
        rows[:, :, own, :slots] = part[:, None]
        chances = np.broadcast_to(weights, rows.shape[:2])
        if rival is not None and rival.quantiles is not None:
            # Importance sampling: draw the rival only from the range in which he loses.
            top, prior = rest[:, 0], domain.bidders[rival.bidder].values[0]
            for slot, net in enumerate(net_bids(part, market.reserve[own, :slots]).T):
                top = np.maximum(top, rest[:, slot + 1] + net[:, None])
            loses = prior.cdf((top + market.reserve[rival.bidder, 0]) * (1 + TIE_TOLERANCE))
            rows[:, :, rival.bidder, 0] = prior.quantile(rival.quantiles[group] * loses)
            chances = weights * loses
        yield slice(start, start + size), rows.reshape(-1, *rows.shape[2:]), chances


def simulate_outcomes(seat: Opponents, scenarios: Scenarios, bids: Floats) -> tuple[Floats, Floats]:
    """What a `Tabulator` gives, from the mechanism's `outcome` alone."""
    wins, payments = np.zeros(bids.shape), np.zeros(bids.shape[:2])
    for group, own in enumerate(bids):
        for part, auctions, chances in _auctions(seat, scenarios, group, own):
            won, paid = checked_outcome(seat.mechanism, seat.domain, auctions)
            won = won[:, seat.own, : own.shape[1]].reshape(*chances.shape, -1)
            wins[group, part] = np.einsum("mn,mnr->mr", chances, won)
            paid = paid[:, seat.own].reshape(chances.shape)
            payments[group, part] = np.einsum("mn,mn->m", chances, paid)
    return wins, payments


def simulate_utilities(
    seat: Opponents, scenarios: Scenarios, values: Floats, bids: Floats
) -> Floats:
    """(q, c) expected non-linear utilities at (q, d) values, for (q or 1, c, r) bids."""
    worth = values @ seat.domain.bidders[seat.own].worth.T
    utilities = np.zeros((len(values), bids.shape[1]))
    together = len(bids) == 1 and len(scenarios.bids) == 1
    for members in [range(len(values))] if together else [[k] for k in range(len(values))]:
        group, own = members[0] % len(scenarios.bids), bids[members[0] % len(bids)]
        for part, auctions, chances in _auctions(seat, scenarios, group, own):
            wins, payments = checked_outcome(seat.mechanism, seat.domain, auctions)
            prices, fees = checked_prices(seat.mechanism, seat.domain, auctions, wins, payments)
            won, prices = (
                each[:, seat.own, : own.shape[1]].reshape(*chances.shape, -1)
                for each in (wins, prices)
            )
            losing = utility_of(seat.domain, seat.own, -fees[:, seat.own].reshape(chances.shape))
            constant = np.einsum("mn,mn->m", chances, (1 - won.sum(axis=2)) * losing)
            weights = chances[..., None] * won
            for index in members:
                gains = utility_of(seat.domain, seat.own, worth[index] - prices)
                utilities[index, part] = np.einsum("mnr,mnr->m", weights, gains) + constant
    return utilities
