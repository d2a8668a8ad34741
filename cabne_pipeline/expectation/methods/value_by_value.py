"""Where Lemma 1 fails, under dependence or a non-linear utility: an integral for each value."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import repeat

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.expectation.blocks import Block, Outcomes
from cabne_pipeline.expectation.given import Given
from cabne_pipeline.expectation.method import PAIRS_AT_ONCE, Method, Regime
from cabne_pipeline.expectation.methods.simulation import simulate_utilities
from cabne_pipeline.expectation.methods.thresholds import threshold_outcomes
from cabne_pipeline.expectation.scenarios import Opponents, WithWorth
from cabne_pipeline.expectation.sorted_thresholds import looked_up, sorted_by_threshold
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.values.utility import utility_of

# With this many auctions at one value, it pays to find the thresholds first. With this many bids,
# it pays to rank the bids.
_MANY_AUCTIONS, _MANY_BIDS = 2**12, 48
# How many scenarios are sorted at once, and how many all blocks may cache, at 40 bytes each.
_SORTED_AT_ONCE, _KEPT_SCENARIOS = 2**15, 3 * 2**22


@attrs.define(eq=False, slots=False)
class ValueByValue(Method):
    """Computes expected utility with a separate integral for each own value.

    A `table`, if there is one, still covers the independent case of a mixture. When `only` one
    block is requested, a part that is an exact sum is left out.
    """

    opponents: Opponents
    table: Method | None
    outcomes: Outcomes

    @cached_property
    def _given(self) -> Given:
        return Given(self.opponents)

    @property
    def name(self) -> str:
        return f"{self.table.name} and value-by-value" if self.table else "value-by-value"

    @property
    def by_thresholds(self) -> bool:
        return self.table is not None and self.table.by_thresholds

    @property
    def sampled(self) -> bool:
        share = self.opponents.dependence
        shared = self.table.sampled if self.table else super().sampled
        return (share < 1 and shared) or (share > 0 and self._given.sampled)

    @property
    def terms(self) -> int:
        if self.opponents.dependence == 1:
            return self._given.terms
        return self.table.terms if self.table else super().terms

    @property
    def caveats(self) -> list[str]:
        return self.table.caveats if self.table else []

    @property
    def regime(self) -> Regime:
        one_value = len(self.opponents.problem.bidder.values) == 1
        return Regime.CORRELATED if self._sorts_thresholds and one_value else super().regime

    @property
    def _sorts_thresholds(self) -> bool:
        problem = self.opponents.problem
        return (
            problem.has_thresholds and problem.slots == 1 and self.opponents.global_bidder is None
        )

    def thresholds(self, workers: Workers, whole: bool = True) -> Thresholds:
        find = self.table.thresholds if self.table else super().thresholds
        return find(workers, whole)

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        if self.table is None or (only is not None and not self.table.sampled):
            return np.zeros((1, len(bids), self.opponents.problem.awards)), np.zeros((1, len(bids)))
        wins, payments = self.table.sums(bids, workers, 1, only)
        share = 1 - self.opponents.dependence
        return share * wins, share * payments

    def remainder(self, values: Floats, bids: Floats, workers: Workers, only: int | None) -> Floats:
        def summed(work: Callable[..., Floats], filled: int, sampled: bool) -> Floats:
            blocks = self.blocks[:filled] if only is None else [self.blocks[only]] * sampled
            shared = (repeat(each, len(blocks)) for each in (values, bids))
            return sum(workers.map(work, blocks, *shared), np.zeros(()))

        share, given, total = self.opponents.dependence, self._given, np.zeros(())
        if share:
            work = partial(_dependent, given, self.outcomes)
            work = partial(_by_sorted_thresholds, given) if self._sorts_thresholds else work
            total = share * summed(work, given.filled_blocks, given.sampled)
        if self.table is None and share < 1:
            filled, sampled = self.opponents.filled_blocks, self.opponents.exact_terms is None
            total = total + (1 - share) * summed(_independent, filled, sampled)
        return total


def _independent(block: Block, values: Floats, bids: Floats) -> Floats:
    return simulate_utilities(block.opponents.problem, block.scenarios(), values, bids)


def _by_sorted_thresholds(given: Given, block: Block, values: Floats, bids: Floats) -> Floats:
    problem, size = (
        given.opponents.problem,
        max(1, _SORTED_AT_ONCE * given.filled_blocks // given.terms),
    )
    bids, parts = np.broadcast_to(bids[..., 0], (len(values), bids.shape[1])), []
    for start in range(0, len(values), size):
        own, made = values[start : start + size], bids[start : start + size]
        keys, known = [row.tobytes() for row in own], block.by_threshold
        if new := [row for row, key in enumerate(keys) if key not in known]:
            by_threshold = sorted_by_threshold(problem, given.scenarios(block.index, own[new]))
            fresh = {keys[row]: ordered for row, ordered in zip(new, by_threshold, strict=True)}
            room = len(known) * given.terms < _KEPT_SCENARIOS
            known = known if room else {key: known[key] for key in keys if key in known}
            known.update(fresh)
        wins, payments = looked_up(problem, [known[key] for key in keys], made)
        worth = problem.worth_at(own)
        if problem.bidder.utility is None:
            parts.append(wins * worth - payments)
        else:  # The winner pays the own bid, so the payoff of a win is certain.
            payoffs = worth - problem.domain.sign * made
            parts.append(wins * utility_of(problem.domain, problem.own, payoffs, made))
    return np.concatenate(parts)


def _dependent(
    given: Given, outcomes: Outcomes, block: Block, values: Floats, bids: Floats
) -> Floats:
    opponents, problem = given.opponents, given.opponents.problem
    bids, parts = np.broadcast_to(bids, (len(values), *bids.shape[1:])), []
    size = max(1, PAIRS_AT_ONCE // given.terms)
    many = given.terms * bids.shape[1] > _MANY_AUCTIONS * given.filled_blocks
    by_thresholds = many and opponents.global_bidder is None and problem.has_thresholds
    outcomes = _threshold_outcomes if by_thresholds else outcomes
    for start in range(0, len(values), size):
        own, made = values[start : start + size], bids[start : start + size]
        scenarios, worth = given.scenarios(block.index, own), problem.worth_at(own)[:, None]
        if problem.bidder.utility is None:
            wins, payments = outcomes(opponents, scenarios, made)
            added = _added_worth(outcomes, opponents, scenarios, made, wins)
            parts.append((wins * worth).sum(axis=2) - payments + problem.domain.sign * added)
        elif by_thresholds:  # The winner pays the own bid, so the payoff of a win is certain.
            payoffs = worth - problem.domain.sign * made
            gains = utility_of(problem.domain, problem.own, payoffs, made)
            parts.append((outcomes(opponents, scenarios, made)[0] * gains).sum(axis=2))
        else:
            parts.append(simulate_utilities(problem, scenarios, own, made))
    return np.concatenate(parts)


def _added_worth(
    outcomes: Outcomes, opponents: Opponents, scenarios: Scenarios, bids: Floats, wins: Floats
) -> Floats:
    """(q, c): the expected worth won beyond the stated worth. The least added worth is split off
    first, because scenario weights must not be negative."""
    added = np.zeros(bids.shape[:2])
    if isinstance(scenarios, WithWorth):
        for award, least in enumerate(scenarios.added.min(axis=1).T[..., None]):
            tilted = outcomes(opponents, scenarios.tilted(award, least), bids)[0]
            added += tilted[..., award] + least * wins[..., award]
    return added


def _threshold_outcomes(
    opponents: Opponents, scenarios: Scenarios, bids: Floats
) -> tuple[Floats, Floats]:
    problem = opponents.problem

    def add(group: int, eligible: tuple[bool, ...], nets: Floats) -> tuple[Floats, Floats]:
        found = problem.thresholds(scenarios.bids[group], scenarios.weights[group], eligible)
        return problem.offers(nets, ranked=len(nets) >= _MANY_BIDS).sums(found)

    sums = [threshold_outcomes(problem, own, partial(add, k)) for k, own in enumerate(bids)]
    return np.array([wins for wins, _ in sums]), np.array([paid for _, paid in sums])
