"""One bidder's expected utility against the others' strategies.

Whatever does not depend on his own value is tabulated once per bid (Lemma 1). The rest, under
correlation or a non-linear utility, is integrated value by value.
"""

from collections.abc import Iterable
from functools import cached_property, partial, reduce
from itertools import repeat
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.numerics.bisection import interpolates
from cabne_pipeline.numerics.blocks import (
    CHUNK,
    Block,
    block_outcomes,
    block_pointwise,
    block_sums,
    by_highest_bid,
    has_thresholds,
    threshold_outcomes,
)
from cabne_pipeline.numerics.envelope import best_planes
from cabne_pipeline.numerics.masses import distinct_rows
from cabne_pipeline.numerics.scenarios import FEW_SCENARIOS, Opponents, Sampling
from cabne_pipeline.numerics.simulation import utility_of
from cabne_pipeline.numerics.threshold_sums import rank_bids
from cabne_pipeline.numerics.thresholds import Thresholds
from cabne_pipeline.numerics.workers import Threads
from cabne_pipeline.records.domain import Bidder, Domain
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.records.profile import StrategyProfile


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

    @property
    def reserves(self) -> Floats:
        return self.seat.reserves

    @cached_property
    def by_thresholds(self) -> bool:
        seat = self.seat
        usable = has_thresholds(seat.domain, seat.mechanism, seat.own) and seat.dependence < 1
        return usable and (seat.rival is None or by_highest_bid(seat))

    @property
    def cheap(self) -> bool:
        """Does a further bid cost next to nothing?"""
        return self.by_thresholds and len(self.reserves) <= 2 and not self.seat.dependence

    @property
    def lavish(self) -> bool:
        """Can a search try very many bids? Few scenarios allow it, and their jumps need it."""
        return self.cheap or (
            self.linear
            and (self.seat.exact_terms or np.inf) < FEW_SCENARIOS
            and self.seat.rival is None
        )

    @cached_property
    def _tabled(self) -> bool:
        return self.seat.dependence < 1 and (self.bidder.utility is None or self.by_thresholds)

    @cached_property
    def _blocks(self) -> list[Block]:
        return [Block(self.seat, index) for index in range(self.seat.sampling.blocks)]

    @cached_property
    def _table_blocks(self) -> list[Block]:
        return self._blocks[: 1 if by_highest_bid(self.seat) else self.seat.filled_blocks]

    @property
    def sampled(self) -> bool:
        """Do the blocks differ by chance, rather than as the parts of an exact sum?"""
        return self.seat.exact_terms is None and not by_highest_bid(self.seat)

    @property
    def by_highest_bid(self) -> bool:
        return by_highest_bid(self.seat)

    @property
    def scenario_count(self) -> int:
        if self.by_highest_bid:
            return len(self.thresholds().weights)
        return self.seat.exact_terms or self.seat.sampling.samples

    @property
    def interpolated(self) -> bool:
        """May tables be filled by bisection, and not by running every auction?"""
        simulated = self._tabled and not self.by_thresholds and not self.seat.tabulated
        return simulated and interpolates(len(self.reserves), self._blocks[0].scenarios())

    def thresholds(self, whole: bool = True) -> Thresholds:
        """Those of all scenarios; unless `whole`, one block of samples will do."""
        blocks = self._table_blocks[: 1 if self.sampled and not whole else None]
        eligible = [(True,) * len(self.reserves)] * len(blocks)
        parts = self.workers.map(Block.thresholds, blocks, eligible)
        columns = zip(*(attrs.astuple(part, recurse=False) for part in parts), strict=True)
        return Thresholds(*(np.concatenate(column) for column in columns))

    def table(self, bids: Floats) -> "Table":
        """The part of the utility that does not depend on the value, for (m, r) bids."""
        return self._table(bids, self._table_blocks)

    def _table(self, bids: Floats, blocks: list[Block]) -> "Table":
        count = min(len(blocks), self.seat.sampling.kept_parts) if self.sampled else 1
        if not self._tabled:
            wins, payments = np.zeros((1, *bids.shape)), np.zeros((1, len(bids)))
        elif self.by_thresholds:
            add = partial(self._threshold_sums, blocks, count)
            wins, payments = threshold_outcomes(self.seat, bids, add, (count,))
        else:
            sums = self.workers.map(block_outcomes, blocks, [bids] * len(blocks))
            wins, payments = _pooled(sums, count)
        share, parts = 1 - self.seat.dependence, None
        if count > 1 and self.linear:
            sizes = np.bincount(np.arange(len(blocks)) % count)
            parts = np.dstack([wins, payments]) * (len(blocks) / sizes)[:, None, None]
        return Table(self, bids, share * wins.sum(axis=0), share * payments.sum(axis=0), parts)

    def _threshold_sums(
        self, blocks: list[Block], count: int, eligible: tuple[bool, ...], nets: Floats
    ) -> tuple[Floats, Floats]:
        prepared = [rank_bids(nets) if nets.shape[1] <= 2 else nets] * len(blocks)
        return _pooled(
            self.workers.map(block_sums, blocks, [eligible] * len(blocks), prepared), count
        )

    def pointwise(self, values: Floats, bids: Floats, only: int | None = None) -> Floats | float:
        """The rest of the utility, (q, c), for (q or 1, c, r) bids; `only` picks one block."""
        seat, total = self.seat, np.zeros(())
        terms = {True: seat.dependence, False: 0.0 if self._tabled else 1 - seat.dependence}
        for dependent, share in terms.items():
            if share and dependent and seat.given_is_certain:
                share *= len(self._blocks) if only is None else 1
                total = total + share * block_pointwise(self._blocks[0], True, values, bids)
            elif share:
                blocks = self._blocks if only is None else self._blocks[only : only + 1]
                shared = (list(repeat(each, len(blocks))) for each in (dependent, values, bids))
                total = total + share * sum(self.workers.map(block_pointwise, blocks, *shared))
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


def _pooled(sums: Iterable[tuple[Floats, Floats]], count: int) -> tuple[Floats, Floats]:
    """The blocks' chances and payments, dealt out in turn to `count` parts and added in order."""
    wins, paid = zip(*sums, strict=True)
    return (
        np.array([reduce(np.add, wins[part::count]) for part in range(count)]),
        np.array([reduce(np.add, paid[part::count]) for part in range(count)]),
    )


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
    """(m, r) bids with their (m, r) chances to win and (m,) expected payments.

    `parts`, if kept, are (parts, m, r + 1) independent estimates of both, the payment last.
    """

    payoffs: Payoffs
    bids: Floats
    wins: Floats
    payments: Floats
    parts: Floats | None = None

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
        size = max(1, CHUNK // len(self.bids))
        parts = (self.utilities(values[k : k + size]) for k in range(0, len(values), size))
        found = [(part.argmax(axis=1), part.max(axis=1)) for part in parts]
        return np.concatenate([i for i, _ in found]), np.concatenate([u for _, u in found])
