"""One bidder's expected utility against the others' strategies.

Whatever does not depend on his own value is tabulated once per bid (Lemma 1). The rest, under
correlation or a non-linear utility, is integrated value by value.
"""

from collections import Counter
from functools import cached_property
from itertools import repeat
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import checked_tabulate
from cabne_pipeline.auctions.market import bundle_reserves, has_one_winner, market_of, wins_alone
from cabne_pipeline.auctions.tabulation import net_bids
from cabne_pipeline.numerics.bisection import bisect_outcomes
from cabne_pipeline.numerics.envelope import best_planes
from cabne_pipeline.numerics.masses import bid_distribution, distinct_rows
from cabne_pipeline.numerics.scenarios import Opponents, Sampling
from cabne_pipeline.numerics.simulation import simulate_utilities, utility_of
from cabne_pipeline.numerics.threshold_sums import rank_bids, sum_directly, sum_ranked
from cabne_pipeline.numerics.thresholds import Thresholds, find_thresholds, highest_bid_thresholds
from cabne_pipeline.numerics.workers import Threads
from cabne_pipeline.records.domain import Bidder, Domain
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Mechanism, Scenarios
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.records.profile import StrategyProfile

# Pairs of a value and a scenario or bid held in memory at once.
_CHUNK = 2**19
_FEW_SCENARIOS = 256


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
class _Block:
    """One part of the scenarios. It keeps what it has drawn, and draws again after travelling."""

    seat: Opponents
    index: int
    _scenarios: Scenarios | None = None
    _thresholds: dict[tuple[bool, ...], Thresholds] = attrs.field(factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Block, (self.seat, self.index)

    def scenarios(self) -> Scenarios:
        if self._scenarios is None:
            self._scenarios = self.seat.shared(self.index)
        return self._scenarios

    def thresholds(self, eligible: tuple[bool, ...]) -> Thresholds:
        if eligible not in self._thresholds:
            seat = self.seat
            if _by_highest_bid(seat):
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


def _by_highest_bid(seat: Opponents) -> bool:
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


def _block_outcomes(block: _Block, bids: Floats) -> tuple[Floats, Floats]:
    wins, payments = _outcomes(block.seat, block.scenarios(), bids[None])
    return wins[0], payments[0]


def _block_sums(block: _Block, eligible: tuple[bool, ...], bids: Any) -> tuple[Floats, Floats]:
    add = sum_ranked if isinstance(bids, list) else sum_directly
    return add(block.thresholds(eligible), bids)


def _block_pointwise(block: _Block, dependent: bool, values: Floats, bids: Floats) -> Floats:
    seat, bidder = block.seat, block.seat.domain.bidders[block.seat.own]
    if not dependent:
        return simulate_utilities(seat, block.scenarios(), values, bids)
    bids, parts = np.broadcast_to(bids, (len(values), *bids.shape[1:])), []
    size = len(values) if seat.given_is_certain else max(1, _CHUNK // seat.sampling.samples)
    for start in range(0, len(values), size):
        own, made = values[start : start + size], bids[start : start + size]
        scenarios = seat.given(block.index, own)
        if bidder.utility is None:
            wins, payments = _outcomes(seat, scenarios, made)
            parts.append(np.einsum("qcr,qr->qc", wins, own @ bidder.worth.T) - payments)
        else:
            parts.append(simulate_utilities(seat, scenarios, own, made))
    return np.concatenate(parts)


@attrs.frozen(eq=False)
class Payoffs:
    """Expected utilities from `seat`. All bids are compared on the same scenarios."""

    seat: Opponents
    workers: Workers

    @property
    def bidder(self) -> Bidder:
        return self.seat.domain.bidders[self.seat.own]

    @property
    def linear(self) -> bool:
        """Does Lemma 1 hold?"""
        return self.bidder.utility is None and not self.seat.dependence

    def resampled(self, **changes: Any) -> "Payoffs":
        """The same, with these fields of its `Sampling` changed."""
        sampling = attrs.evolve(self.seat.sampling, **changes)
        return Payoffs(attrs.evolve(self.seat, sampling=sampling), self.workers)

    @cached_property
    def reserves(self) -> Floats:
        reserves = bundle_reserves(self.seat.domain, self.seat.mechanism.reserve)
        return reserves[self.seat.own, : len(self.bidder.bid_bundles)]

    @cached_property
    def by_thresholds(self) -> bool:
        seat = self.seat
        usable = has_thresholds(seat.domain, seat.mechanism, seat.own) and seat.dependence < 1
        return usable and (seat.rival is None or _by_highest_bid(seat))

    @property
    def cheap(self) -> bool:
        """Does a further bid cost next to nothing?"""
        return self.by_thresholds and len(self.reserves) <= 2 and not self.seat.dependence

    @property
    def lavish(self) -> bool:
        """Can a search try very many bids? Few scenarios allow it, and their jumps need it."""
        return self.cheap or (
            self.linear
            and (self.seat.exact_terms or np.inf) <= _FEW_SCENARIOS
            and self.seat.rival is None
        )

    @cached_property
    def _tabled(self) -> bool:
        return self.seat.dependence < 1 and (self.bidder.utility is None or self.by_thresholds)

    @cached_property
    def _blocks(self) -> list[_Block]:
        return [_Block(self.seat, index) for index in range(self.seat.sampling.blocks)]

    @cached_property
    def _table_blocks(self) -> list[_Block]:
        return self._blocks[:1] if _by_highest_bid(self.seat) else self._blocks

    @property
    def sampled(self) -> bool:
        """Do the blocks differ by chance, rather than as the parts of an exact sum?"""
        return self.seat.exact_terms is None and not _by_highest_bid(self.seat)

    @property
    def by_highest_bid(self) -> bool:
        return _by_highest_bid(self.seat)

    @property
    def scenario_count(self) -> int:
        if self.by_highest_bid:
            return len(self.thresholds().weights)
        return self.seat.exact_terms or self.seat.sampling.samples

    def thresholds(self) -> Thresholds:
        """Those of the first block, or of all blocks if they are one exact sum."""
        blocks = self._table_blocks[: 1 if self.sampled else None]
        parts = [block.thresholds((True,) * len(self.reserves)) for block in blocks]
        columns = zip(*(attrs.astuple(part, recurse=False) for part in parts), strict=True)
        return Thresholds(*(np.concatenate(column) for column in columns))

    def table(self, bids: Floats) -> "Table":
        """The part of the utility that does not depend on the value, for (m, r) bids."""
        return self._table(bids, self._table_blocks)

    def _table(self, bids: Floats, blocks: list[_Block]) -> "Table":
        wins, payments = np.zeros(bids.shape), np.zeros(len(bids))
        if self._tabled and self.by_thresholds:
            self._add_threshold_sums(bids, blocks, wins, payments)
        elif self._tabled:
            for won, paid in self.workers.map(_block_outcomes, blocks, [bids] * len(blocks)):
                wins += won
                payments += paid
        share = 1 - self.seat.dependence
        return Table(self, bids, share * wins, share * payments)

    def _add_threshold_sums(
        self, bids: Floats, blocks: list[_Block], wins: Floats, payments: Floats
    ) -> None:
        nets = net_bids(bids, self.reserves)
        patterns = (nets >= 0) @ (1 << np.arange(nets.shape[1]))
        for pattern in np.flatnonzero(np.bincount(patterns)[1:]) + 1:
            rows = np.flatnonzero(patterns == pattern)
            eligible = [tuple(nets[rows[0]] >= 0)] * len(blocks)
            prepared = [rank_bids(nets[rows]) if nets.shape[1] <= 2 else nets[rows]] * len(blocks)
            sums = list(self.workers.map(_block_sums, blocks, eligible, prepared))
            wins[rows], payments[rows] = sum(won for won, _ in sums), sum(paid for _, paid in sums)
        if self.seat.mechanism.pricing == "bid":
            payments[:] = np.einsum("mr,mr->m", wins, bids)
        else:
            payments += wins @ self.reserves

    def pointwise(self, values: Floats, bids: Floats, only: int | None = None) -> Floats | float:
        """The rest of the utility, (q, c), for (q or 1, c, r) bids; `only` picks one block."""
        seat, total = self.seat, np.zeros(())
        terms = {True: seat.dependence, False: 0.0 if self._tabled else 1 - seat.dependence}
        for dependent, share in terms.items():
            if share and dependent and seat.given_is_certain:
                share *= len(self._blocks) if only is None else 1
                total = total + share * _block_pointwise(self._blocks[0], True, values, bids)
            elif share:
                blocks = self._blocks if only is None else self._blocks[only : only + 1]
                shared = (list(repeat(each, len(blocks))) for each in (dependent, values, bids))
                total = total + share * sum(self.workers.map(_block_pointwise, blocks, *shared))
        return total

    def __call__(self, values: Floats, bids: Floats) -> Floats:
        """(q, c) expected utilities of (q, c, r) bids at (q, d) values."""
        distinct, index = distinct_rows(bids.reshape(-1, bids.shape[-1]))
        return self.table(distinct).utilities(values, index.reshape(bids.shape[:2]))

    def standard_errors(self, values: Floats, bids: Floats, better: Floats) -> Floats:
        """Of the gain from `better` over `bids`, both (q, r), across the independent blocks."""
        pairs = np.stack([bids, better], axis=1)
        distinct, index = distinct_rows(pairs.reshape(-1, pairs.shape[-1]))
        gains = np.zeros((len(self._blocks), len(values)))
        for block in self._blocks:
            utilities = np.zeros(pairs.shape[:2])
            if self.sampled:
                table = self._table(distinct, [block])
                utilities += table.shared_utilities(values, index.reshape(-1, 2))
            if self.sampled or self.seat.dependence:
                utilities += self.pointwise(values, pairs, block.index)
            gains[block.index] = len(self._blocks) * (utilities[:, 1] - utilities[:, 0])
        return np.asarray((gains - gains[0]).std(axis=0, ddof=1) / np.sqrt(len(gains)))


def payoffs_for(
    domain: Domain,
    mechanism: Mechanism,
    profile: StrategyProfile,
    bidder: int,
    sampling: Sampling,
    workers: Workers | None = None,
) -> Payoffs:
    seat = Opponents(domain, mechanism, profile, bidder, sampling)
    return Payoffs(seat, Threads() if workers is None else workers)


@attrs.frozen(eq=False)
class Table:
    """(m, r) bids with their (m, r) chances to win and (m,) expected payments."""

    payoffs: Payoffs
    bids: Floats
    wins: Floats
    payments: Floats

    def __add__(self, other: "Table") -> "Table":
        pairs = (self.bids, other.bids), (self.wins, other.wins), (self.payments, other.payments)
        return Table(self.payoffs, *(np.concatenate(pair) for pair in pairs))

    def shared_utilities(self, values: Floats, index: Indices | None = None) -> Floats:
        bidder, seat = self.payoffs.bidder, self.payoffs.seat
        worth = values @ bidder.worth.T
        if index is None and bidder.utility is None:
            points = np.column_stack([worth, -np.ones(len(worth))])
            return np.asarray(points @ np.vstack([self.wins.T, self.payments]))
        index = np.arange(len(self.bids))[None] if index is None else index
        wins = self.wins.take(index, axis=0)
        if bidder.utility is None:
            return np.asarray(np.einsum("qcr,qr->qc", wins, worth) - self.payments[index])
        # Only pay-as-bid is tabled for a non-linear utility, so the payoff of a win is certain.
        gains = utility_of(seat.domain, seat.own, worth[:, None] - self.bids[index])
        return np.asarray((wins * gains).sum(axis=2))

    def utilities(self, values: Floats, index: Indices | None = None) -> Floats:
        """At each of (q, d) values: for all bids, or for that value's row of (q, c) indices."""
        shared = self.shared_utilities(values, index)
        if self.payoffs.linear:
            return shared
        bids = self.bids[None] if index is None else self.bids[index]
        return shared + self.payoffs.pointwise(values, bids)

    def best(self, values: Floats) -> tuple[Indices, Floats]:
        """The best entry at each value, and its utility."""
        if self.payoffs.linear:
            index = best_planes(self.wins @ self.payoffs.bidder.worth, self.payments, values)
            return index, self.utilities(values, index[:, None])[:, 0]
        size = max(1, _CHUNK // len(self.bids))
        parts = (self.utilities(values[k : k + size]) for k in range(0, len(values), size))
        found = [(part.argmax(axis=1), part.max(axis=1)) for part in parts]
        return np.concatenate([i for i, _ in found]), np.concatenate([u for _, u in found])
