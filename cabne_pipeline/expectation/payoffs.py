"""One bidder's expected utility against the others' strategies.

Whatever does not depend on the own value is tabulated once per bid (Lemma 1). The rest, under
correlation or a non-linear utility, is integrated value by value.
"""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.choose import choose
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.expectation.method import PAIRS_AT_ONCE, Method
from cabne_pipeline.expectation.scenarios import Sampling
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.values.utility import utility_of


def _or_threads(workers: Workers | None) -> Workers:
    return Threads() if workers is None else workers


@attrs.frozen(eq=False)
class Payoffs:
    """The expected utilities of a problem's bids, which are all compared on the same scenarios.

    Unless a method is `chosen`, it is the fastest one that applies.
    """

    problem: Problem
    sampling: Sampling
    workers: Workers = attrs.field(default=None, converter=_or_threads)
    chosen: Method | None = None

    @cached_property
    def method(self) -> Method:
        return self.chosen or choose(self.problem, self.sampling)

    @property
    def bidder(self) -> Bidder:
        return self.problem.bidder

    @property
    def linear(self) -> bool:
        return self.problem.linear

    @property
    def reserves(self) -> Floats:
        return self.problem.reserves

    @property
    def never_overbids(self) -> bool:
        """Whether it is known that bidding above a bundle's worth cannot gain."""
        return (
            self.method.by_thresholds
            and self.problem.private
            and not self.problem.domain.procurement
        )

    def resampled(self, **changes: Any) -> "Payoffs":
        """A copy with these fields of its `Sampling` changed."""
        return Payoffs(self.problem, attrs.evolve(self.sampling, **changes), self.workers)

    def against(self, profile: StrategyProfile, rng: np.random.Generator) -> "Payoffs":
        """The bidder's payoffs against another profile, on fresh scenarios."""
        fresh = self.resampled(seed=int(rng.integers(2**62)))
        return attrs.evolve(fresh, problem=attrs.evolve(fresh.problem, profile=profile))

    def table(self, bids: Floats, only: int | None = None) -> "Table":
        """The win probabilities and expected payments of (m, r) bids, or the share of them from
        `only` one block. Each bid is first rounded to the nearest allowed one."""
        check()
        blocks, parts, bids = self.sampling.blocks, None, self.bidder.allowed.nearest(bids)
        count = min(blocks, self.sampling.kept_parts) if self.method.sampled and only is None else 1
        wins, payments = self.method.sums(bids, self.workers, count, only)
        if count > 1 and self.linear:
            sizes = np.bincount(np.arange(blocks) % count)
            parts = np.dstack([wins, payments]) * (blocks / sizes)[:, None, None]
        return Table(self, bids, wins.sum(axis=0), payments.sum(axis=0), parts)

    def __call__(self, values: Floats, bids: Floats) -> Floats:
        """(q, c) expected utilities of (q, c, r) bids at (q, d) values."""
        distinct, index = distinct_rows(bids.reshape(-1, bids.shape[-1]))
        return self.table(distinct).utilities(values, index.reshape(bids.shape[:2]))

    def standard_errors(self, values: Floats, played: Lotteries, better: Floats) -> Floats:
        """The standard errors of the gains from (q, r) `better` bids over the `played` ones."""
        values, method = values[played.owners], self.method
        if not method.sampled:
            return np.zeros(len(better))
        pairs = np.stack([played.bids, better[played.owners]], axis=1)
        distinct, index = distinct_rows(pairs.reshape(-1, pairs.shape[-1]))
        gains = np.zeros((self.sampling.blocks, len(better)))
        for block in range(len(gains)):
            utilities = self.table(distinct, block).shared_utilities(values, index.reshape(-1, 2))
            utilities = utilities + method.remainder(values, pairs, self.workers, block)
            gains[block] = len(gains) * played.mean(utilities[:, 1] - utilities[:, 0])
        return np.asarray((gains - gains[0]).std(axis=0, ddof=1) / np.sqrt(len(gains)))


@attrs.frozen(eq=False)
class Table:
    """(m, r) bids with their (m, k) win probabilities and (m,) signed expected payments.

    `parts`, if kept, are (parts, m, k + 1) independent estimates of both, the payment last.
    """

    payoffs: Payoffs
    bids: Floats
    wins: Floats
    payments: Floats
    parts: Floats | None = None
    _latest: list[Any] = attrs.field(factory=list, init=False)

    def __add__(self, other: "Table") -> "Table":
        pairs = (self.bids, other.bids), (self.wins, other.wins), (self.payments, other.payments)
        return Table(self.payoffs, *(np.concatenate(pair) for pair in pairs))

    @property
    def planes(self) -> tuple[Floats, Floats]:
        """(m, d) slopes and (m,) costs: a linear utility is values · slope − cost."""
        bidder, sign = self.payoffs.bidder, self.payoffs.problem.domain.sign
        signed = sign * self.wins
        return signed @ bidder.worth, self.payments - signed @ bidder.fixed_worth

    def shared_utilities(self, values: Floats, index: Indices | None = None) -> Floats:
        bidder, problem = self.payoffs.bidder, self.payoffs.problem
        worth = problem.worth_at(values)
        if index is None and bidder.utility is None:
            points = np.column_stack([worth, -np.ones(len(worth))])
            return np.asarray(points @ np.vstack([self.wins.T, self.payments]))
        index = np.arange(len(self.bids))[None] if index is None else index
        wins = self.wins.take(index, axis=0)
        if bidder.utility is None:
            return np.asarray(np.einsum("qcr,qr->qc", wins, worth) - self.payments[index])
        if not wins.any():
            return np.zeros((len(values), index.shape[1]))
        # Only pay-as-bid has a table for a non-linear utility, so the payoff of a win is certain.
        prices = problem.domain.sign * self.bids[index]
        gains = utility_of(problem.domain, problem.own, worth[:, None] - prices, prices)
        return np.asarray((wins * gains).sum(axis=2))

    def utilities(self, values: Floats, index: Indices | None = None) -> Floats:
        """Expected utilities at (q, d) values, of all bids or of the (q, c) bids in `index`."""
        check()
        shared = self.shared_utilities(values, index)
        if self.payoffs.linear:
            return shared
        bids = self.bids[None] if index is None else self.bids[index]
        return shared + self.payoffs.method.remainder(values, bids, self.payoffs.workers, None)

    def best(self, values: Floats) -> tuple[Indices, Floats]:
        """The best entry at each value, and its utility."""
        if self.payoffs.linear:
            index = best_planes(*self.planes, values)
            return index, self.utilities(values, index[:, None])[:, 0]
        if not (self._latest and np.array_equal(self._latest[0], values)):
            size = max(1, PAIRS_AT_ONCE // len(self.bids))
            parts = (self.utilities(values[k : k + size]) for k in range(0, len(values), size))
            found = [(part.argmax(axis=1), part.max(axis=1)) for part in parts]
            self._latest[:] = values.copy(), *map(np.concatenate, zip(*found, strict=True))
        return self._latest[1].copy(), self._latest[2].copy()
