"""The units of table work: one block of scenarios, summed by the fastest method that applies."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import checked_tabulate
from cabne_pipeline.auctions.market import bundle_reserves, has_one_winner, market_of, wins_alone
from cabne_pipeline.auctions.tabulation import net_bids
from cabne_pipeline.numerics.bisection import bisect_outcomes
from cabne_pipeline.numerics.masses import bid_distribution
from cabne_pipeline.numerics.scenarios import Opponents
from cabne_pipeline.numerics.simulation import simulate_utilities, utility_of
from cabne_pipeline.numerics.threshold_sums import sum_directly, sum_ranked
from cabne_pipeline.numerics.thresholds import Thresholds, find_thresholds, highest_bid_thresholds
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism, Scenarios

# Pairs of a value and a scenario or bid held in memory at once.
CHUNK = 2**19


def pays_threshold(domain: Domain, mechanism: Mechanism, bidder: int) -> bool:
    """Does the mechanism declare that this bidder pays the least bid that would have won?"""
    return mechanism.pricing == "vcg" or (
        mechanism.pricing == "core" and wins_alone(domain, bidder)
    )


def has_thresholds(domain: Domain, mechanism: Mechanism, bidder: int) -> bool:
    """Are this bidder's expected utilities a matter of thresholds alone?"""
    linear = domain.bidders[bidder].utility is None
    return mechanism.pricing == "bid" or (linear and pays_threshold(domain, mechanism, bidder))


@attrs.define(eq=False)
class Block:
    """One part of the scenarios. It keeps what it has drawn, and draws again after travelling."""

    seat: Opponents
    index: int
    _scenarios: Scenarios | None = None
    _thresholds: dict[tuple[bool, ...], Thresholds] = attrs.field(factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.seat, self.index)

    def scenarios(self) -> Scenarios:
        if self._scenarios is None:
            self._scenarios = self.seat.shared(self.index)
        return self._scenarios

    def thresholds(self, eligible: tuple[bool, ...]) -> Thresholds:
        if eligible not in self._thresholds:
            seat = self.seat
            if by_highest_bid(seat):
                self._thresholds[eligible] = _highest_bid(seat)
            else:
                market, drawn = (
                    market_of(seat.domain, seat.mechanism.reserve),
                    seat.shared(self.index),
                )
                self._thresholds[eligible] = find_thresholds(
                    market, seat.own, drawn.bids[0], drawn.weights[0], np.array(eligible)
                )
        return self._thresholds[eligible]


def by_highest_bid(seat: Opponents) -> bool:
    return (
        seat.summable
        and has_one_winner(seat.domain)
        and has_thresholds(seat.domain, seat.mechanism, seat.own)
    )


def _highest_bid(seat: Opponents) -> Thresholds:
    domain = seat.domain
    reserves = bundle_reserves(domain, seat.mechanism.reserve)[:, 0]
    kinds = {
        index: (id(seat.profile[bidder.name]), bidder.values, reserves[index])
        for index, bidder in enumerate(domain.bidders)
        if index != seat.own
    }
    copies, examples = Counter(kinds.values()), {kind: index for index, kind in kinds.items()}
    distributions = [
        (
            *bid_distribution(
                domain.bidders[k], seat.profile[domain.names[k]], seat.sampling.samples
            ),
            copies[kind],
        )
        for kind, k in examples.items()
    ]
    return highest_bid_thresholds(distributions, [reserves[k] for k in examples.values()])


def _outcomes(seat: Opponents, scenarios: Scenarios, bids: Floats) -> tuple[Floats, Floats]:
    if seat.tabulated and scenarios.weights.size:
        return checked_tabulate(seat.mechanism, seat.domain, seat.own, scenarios, bids)
    return bisect_outcomes(seat, scenarios, bids)


def block_outcomes(block: Block, bids: Floats) -> tuple[Floats, Floats]:
    wins, payments = _outcomes(block.seat, block.scenarios(), bids[None])
    return wins[0], payments[0]


def block_sums(block: Block, eligible: tuple[bool, ...], bids: Any) -> tuple[Floats, Floats]:
    add = sum_ranked if isinstance(bids, list) else sum_directly
    return add(block.thresholds(eligible), bids)


def threshold_outcomes(
    seat: Opponents,
    bids: Floats,
    add: Callable[[tuple[bool, ...], Floats], tuple[Floats, Floats]],
    parts: tuple[int, ...] = (),
) -> tuple[Floats, Floats]:
    """Chances and payments of (m, r) bids. `add` sums over thresholds, for net bids that all meet
    the same reserves. If its sums come in `parts`, along leading axes, so do these."""
    wins, paid = np.zeros((*parts, *bids.shape)), np.zeros((*parts, len(bids)))
    nets = net_bids(bids, seat.reserves)
    patterns = (nets >= 0) @ (1 << np.arange(nets.shape[1]))
    for pattern in np.flatnonzero(np.bincount(patterns)[1:]) + 1:
        rows = np.flatnonzero(patterns == pattern)
        wins[..., rows, :], paid[..., rows] = add(tuple(nets[rows[0]] >= 0), nets[rows])
    if seat.mechanism.pricing == "bid":
        return wins, np.einsum("...mr,mr->...m", wins, bids)
    return wins, paid + np.einsum("...mr,r->...m", wins, seat.reserves)


def _utilities_by_thresholds(
    seat: Opponents, others: Floats, weights: Floats, value: Floats, bids: Floats
) -> Floats:
    market, bidder = market_of(seat.domain, seat.mechanism.reserve), seat.domain.bidders[seat.own]

    def add(eligible: tuple[bool, ...], nets: Floats) -> tuple[Floats, Floats]:
        return sum_directly(
            find_thresholds(market, seat.own, others, weights, np.array(eligible)), nets
        )

    (wins, payments), worth = threshold_outcomes(seat, bids, add), bidder.worth @ value
    if bidder.utility is None:
        return np.asarray((wins * worth).sum(axis=1) - payments)
    return np.asarray((wins * utility_of(seat.domain, seat.own, worth - bids)).sum(axis=1))


def block_pointwise(block: Block, dependent: bool, values: Floats, bids: Floats) -> Floats:
    seat, bidder = block.seat, block.seat.domain.bidders[block.seat.own]
    if not dependent:
        return simulate_utilities(seat, block.scenarios(), values, bids)
    bids, parts = np.broadcast_to(bids, (len(values), *bids.shape[1:])), []
    size = len(values) if seat.given_is_certain else max(1, CHUNK // seat.sampling.samples)
    for start in range(0, len(values), size):
        own, made = values[start : start + size], bids[start : start + size]
        scenarios = seat.given(block.index, own)
        many = scenarios.weights.shape[1] * bids.shape[1] > 2**12
        if many and seat.rival is None and has_thresholds(seat.domain, seat.mechanism, seat.own):
            groups = scenarios.bids, scenarios.weights, own, made
            parts.append(np.array(list(map(partial(_utilities_by_thresholds, seat), *groups))))
        elif bidder.utility is None:
            wins, payments = _outcomes(seat, scenarios, made)
            parts.append(np.einsum("qcr,qr->qc", wins, own @ bidder.worth.T) - payments)
        else:
            parts.append(simulate_utilities(seat, scenarios, own, made))
    return np.concatenate(parts)
