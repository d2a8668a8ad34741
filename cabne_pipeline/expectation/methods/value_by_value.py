"""Where Lemma 1 fails, under correlation or a non-linear utility: an integral for each value."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.threshold_sums import sum_directly
from cabne_pipeline.auctions.xor.thresholds import Thresholds
from cabne_pipeline.expectation.blocks import Block, Outcomes
from cabne_pipeline.expectation.method import PAIRS_AT_ONCE, Method, Regime
from cabne_pipeline.expectation.methods.simulation import simulate_utilities
from cabne_pipeline.expectation.methods.thresholds import threshold_outcomes
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.values.utility import utility_of

# From this many auctions at one value on, finding its thresholds first pays off.
_MANY_AUCTIONS = 2**12


@attrs.define(eq=False, slots=False)
class ValueByValue(Method):
    """A `table`, if there is one, still serves a mixture's independent case."""

    opponents: Opponents
    table: Method | None
    outcomes: Outcomes

    @property
    def name(self) -> str:
        return f"{self.table.name} and value-by-value" if self.table else "value-by-value"

    @property
    def by_thresholds(self) -> bool:
        return self.table is not None and self.table.by_thresholds

    @property
    def sampled(self) -> bool:
        return self.table.sampled if self.table else super().sampled

    @property
    def terms(self) -> int:
        return self.table.terms if self.table else super().terms

    @property
    def caveats(self) -> list[str]:
        return self.table.caveats if self.table else []

    @property
    def regime(self) -> Regime:
        problem = self.opponents.problem
        one_price = problem.mechanism.pricing == "bid" and problem.bidder.shape == (1, 1)
        return Regime.CORRELATED if one_price and not self.smooth else super().regime

    def thresholds(self, workers: Workers, whole: bool = True) -> Thresholds:
        find = self.table.thresholds if self.table else super().thresholds
        return find(workers, whole)

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        if self.table is None:
            return np.zeros((1, len(bids), self.opponents.problem.awards)), np.zeros((1, len(bids)))
        wins, payments = self.table.sums(bids, workers, parts, only)
        share = 1 - self.opponents.dependence
        return share * wins, share * payments

    def remainder(self, values: Floats, bids: Floats, workers: Workers, only: int | None) -> Floats:
        blocks = self.blocks if only is None else [self.blocks[only]]
        share, total = self.opponents.dependence, np.zeros(())

        def summed(work: Callable[..., Floats]) -> Any:
            return sum(workers.map(work, blocks, [values] * len(blocks), [bids] * len(blocks)))

        if share and self.opponents.given_is_certain:  # All blocks are alike.
            total = share * len(blocks) * _dependent(self.outcomes, blocks[0], values, bids)
        elif share:
            total = share * summed(partial(_dependent, self.outcomes))
        if self.table is None and share < 1:
            total = total + (1 - share) * summed(_independent)
        return total


def _independent(block: Block, values: Floats, bids: Floats) -> Floats:
    return simulate_utilities(block.opponents.problem, block.scenarios(), values, bids)


def _dependent(outcomes: Outcomes, block: Block, values: Floats, bids: Floats) -> Floats:
    opponents, problem = block.opponents, block.opponents.problem
    bids, parts = np.broadcast_to(bids, (len(values), *bids.shape[1:])), []
    size = max(1, PAIRS_AT_ONCE // opponents.sampling.samples)
    size = len(values) if opponents.given_is_certain else size
    for start in range(0, len(values), size):
        own, made = values[start : start + size], bids[start : start + size]
        scenarios = opponents.given(block.index, own)
        many = scenarios.weights.shape[1] * bids.shape[1] > _MANY_AUCTIONS
        if many and opponents.rival is None and problem.has_thresholds:
            groups = scenarios.bids, scenarios.weights, own, made
            parts.append(np.array(list(map(partial(_by_thresholds, problem), *groups))))
        elif problem.bidder.utility is None:
            wins, payments = outcomes(opponents, scenarios, made)
            parts.append(np.einsum("qcr,qr->qc", wins, problem.worth_at(own)) - payments)
        else:
            parts.append(simulate_utilities(problem, scenarios, own, made))
    return np.concatenate(parts)


def _by_thresholds(
    problem: Problem, others: Floats, weights: Floats, value: Floats, bids: Floats
) -> Floats:
    def add(eligible: tuple[bool, ...], nets: Floats) -> tuple[Floats, Floats]:
        return sum_directly(problem.thresholds(others, weights, eligible), nets)

    (wins, payments), worth = threshold_outcomes(problem, bids, add), problem.worth_at(value)
    if problem.bidder.utility is None:
        return np.asarray((wins * worth).sum(axis=1) - payments)
    gains = utility_of(problem.domain, problem.own, worth - problem.domain.sign * bids)
    return np.asarray((wins * gains).sum(axis=1))
