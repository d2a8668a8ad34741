"""Expected outcomes in a sale of several units, one unit at a time.

A bidder's k-th bid wins if it beats one opposing bid, its threshold, whatever the other own bids
are. The payment is a sum of terms that each depend on one own bid. So the distribution of each
threshold prices any number of bids, however many units there are.
"""

from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.formats.units import Price
from cabne_pipeline.expectation.blocks import Block
from cabne_pipeline.expectation.method import PAIRS_AT_ONCE, Method
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import Workers

# A grid search charges this much for each unit of distance from the played bid, to break ties.
_RELUCTANCE = 1e-6


class _Distribution(NamedTuple):
    """Each unit's (r, n) thresholds in rising order. `chances` and `paid` are the (r, n + 1)
    running sums of their weights, and of the weighted thresholds."""

    thresholds: Floats
    chances: Floats
    paid: Floats

    def below(self, bids: Floats, shift: int = 0) -> tuple[Floats, Floats]:
        """For (m, r) bids, the chance that each beats its unit's threshold, and the expected
        threshold that it beats. With a `shift`, they meet the threshold of an earlier unit."""
        units = np.maximum(np.arange(bids.shape[1]) - shift, 0)
        places = np.column_stack(list(map(np.searchsorted, self.thresholds[units], bids.T)))
        return self.chances[units, places], self.paid[units, places]

    def by_unit(self, price: Price, bids: Floats) -> tuple[Floats, Floats]:
        return _by_unit(self.below, price, bids)


def _by_unit(
    below: Callable[[Floats, int], tuple[Floats, Floats]], price: Price, bids: Floats
) -> tuple[Floats, Floats]:
    """For (m, r) bids, the chance that each wins, and what it adds to the expected payment."""
    chances, paid = below(bids, 0)
    if price is Price.HIGHEST_LOSING:
        # A k-th bid that wins raises the price of k units to its threshold. One that loses sets the
        # price of k − 1 units, if it beats the threshold of the last of these.
        earlier, (beats_earlier, paid_earlier) = np.arange(bids.shape[1]), below(bids, 1)
        paid = (earlier + 1) * paid + earlier * (bids * (beats_earlier - chances) - paid_earlier)
    return chances, bids * chances if price is Price.OWN_BIDS else paid


def _below_own(thresholds: Floats, bids: Floats, shift: int) -> tuple[Floats, Floats]:
    """As `_Distribution.below`, where each row of the bids faces one certain row of thresholds."""
    thresholds = thresholds[:, np.maximum(np.arange(bids.shape[1]) - shift, 0)]
    beats = (bids > thresholds).astype(np.float64)
    return beats, beats * thresholds


def _of_awards(at_least: Floats, paid: Floats) -> Floats:
    """(m, r + 1): the chance to win each number of units, and the payment, from those by unit."""
    return np.column_stack([-np.diff(at_least, axis=1, append=0), paid.sum(axis=1)])


@attrs.define(eq=False, slots=False)
class UnitSums(Method):
    """Computes expected outcomes from the distribution of each unit's threshold."""

    opponents: Opponents
    price: Price

    name = "unit thresholds"
    has_slopes = True

    @cached_property
    def _distributions(self) -> dict[int, _Distribution]:
        return {}

    def _distribution(self, block: Block) -> _Distribution:
        if block.index not in self._distributions:
            problem, scenarios = self.opponents.problem, block.scenarios()
            assert problem.unit_sale is not None
            found = problem.unit_sale.thresholds(problem.domain, problem.own, scenarios.bids[0]).T
            order = np.argsort(found)
            found, weights = np.take_along_axis(found, order, 1), scenarios.weights[0][order]
            sums = np.pad(np.cumsum([weights, weights * found], axis=2), ((0, 0), (0, 0), (1, 0)))
            self._distributions[block.index] = _Distribution(found, *sums)
        return self._distributions[block.index]

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        wins, payments = np.zeros((parts, *bids.shape)), np.zeros((parts, len(bids)))
        for place, block in enumerate(self.filled(only)):
            distribution = self._distribution(block)
            at_least, paid = distribution.by_unit(self.price, bids)
            outcomes = _of_awards(at_least, paid)
            tied = (distribution.below(np.nextafter(bids, np.inf))[0] > at_least).any(axis=1)
            if tied.any():
                outcomes[tied] += self._added_by_ties(block, bids[tied])
            wins[place % parts] += np.maximum(outcomes[:, :-1], 0)
            payments[place % parts] += outcomes[:, -1]
        return wins, payments

    def _added_by_ties(self, block: Block, bids: Floats) -> Floats:
        """What ties add to the chances and payments of (m, r) bids, which were taken to lose them.
        In a tie the chance of one bid depends on the others, so those auctions are run."""
        problem, scenarios = self.opponents.problem, block.scenarios()
        assert problem.unit_sale is not None
        thresholds = problem.unit_sale.thresholds(problem.domain, problem.own, scenarios.bids[0])
        added = np.zeros((len(bids), problem.slots + 1))
        size = max(PAIRS_AT_ONCE // 4 // len(thresholds), 1)
        for start in range(0, len(bids), size):
            part = bids[start : start + size]
            ties = reduce(np.logical_or, map(np.equal.outer, part.T, thresholds.T))
            rows, drawn = np.nonzero(ties)
            auctions = scenarios.bids[0, drawn]
            auctions[:, problem.own, : problem.slots] = part[rows]
            below = partial(_below_own, thresholds[drawn])
            counted = _of_awards(*_by_unit(below, self.price, part[rows]))
            changes = np.column_stack(problem.outcomes(auctions)) - counted
            np.add.at(added, start + rows, scenarios.weights[0, drawn, None] * changes)
        return added

    def slopes(self, worth: Floats, bids: Floats, width: float) -> Floats:
        marginal, slopes = np.diff(worth, axis=1, prepend=0), np.zeros(bids.shape)
        order = np.argsort(-bids, axis=1, kind="stable")
        bids = np.take_along_axis(bids, order, axis=1)
        for distribution in map(self._distribution, self.filled()):
            for step in (width, -width):
                chances, paid = distribution.by_unit(self.price, bids + step)
                slopes += (marginal * chances - paid) / (2 * step)
        return np.take_along_axis(slopes, np.argsort(order, axis=1), axis=1)

    def best_on_grid(self, worth: Floats, amounts: Floats, played: Floats) -> Floats:
        """Dynamic programming from the last unit to the first keeps the bids in falling order."""
        marginal, level = (
            np.diff(worth, axis=1, prepend=0),
            np.tile(amounts[:, None], worth.shape[1]),
        )
        parts = [each.by_unit(self.price, level) for each in map(self._distribution, self.filled())]
        chances, paid = np.sum(parts, axis=0)
        later, choices = np.zeros((len(worth), len(amounts))), []
        for unit in reversed(range(worth.shape[1])):
            totals = later + np.outer(marginal[:, unit], chances[:, unit]) - paid[:, unit]
            totals -= _RELUCTANCE * np.abs(amounts - played[:, unit, None])
            later = np.maximum.accumulate(totals, axis=1)
            # For each ceiling on this bid, the least amount that is best.
            record = np.diff(later, axis=1, prepend=-np.inf) > 0
            choices.append(np.maximum.accumulate(record * np.arange(len(amounts)), axis=1))
        picked = [np.full(len(worth), len(amounts) - 1)]
        for choice in reversed(choices):
            picked.append(choice[np.arange(len(worth)), picked[-1]])
        return amounts.take(np.column_stack(picked[1:]))
