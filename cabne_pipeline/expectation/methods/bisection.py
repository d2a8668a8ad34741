"""Expected outcomes of many single bids, computed from few auctions.

In one scenario, the probability of winning is usually a step function of the own bid, and the
payment is piecewise linear. Bisection finds the pieces. A rule need not have this form, so the
result is used only if it matches running every auction on some of the scenarios.
"""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.trials import probe_bids
from cabne_pipeline.expectation.blocks import Block, pooled
from cabne_pipeline.expectation.method import AUCTION_WORK, Method, Regime
from cabne_pipeline.expectation.methods.simulation import simulate_outcomes
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.values.samplers import GOLDEN

_FIRST_PIECES = 4
# About this many auctions find the pieces of one scenario.
_STEPS = 24
_CHECKED_SCENARIOS = 32
_SCENARIOS_AT_ONCE = 2**12
# With fewer bids than this, bisection saves nothing.
_WORTHWHILE = 64


@attrs.define(eq=False, slots=False)
class Bisection(Method):
    """Computes the outcomes of single bids by bisecting for each scenario's jumps and kinks."""

    opponents: Opponents
    regime = Regime.BISECTED

    @cached_property
    def _interpolates(self) -> bool:
        return _can_bisect(1, self.blocks[0].scenarios())

    @property
    def name(self) -> str:
        return "bisection" if self._interpolates else "simulation"

    @property
    def error(self) -> float:
        return self.opponents.sampling.tolerance if self._interpolates else 0.0

    @property
    def caveats(self) -> list[str]:
        caveat = "The rule's payments are interpolated between the bids at which they bend"
        return [caveat] if self._interpolates else []

    @property
    def work(self) -> tuple[float, float]:
        if not self._interpolates:
            return super().work
        checked = _CHECKED_SCENARIOS * len(self.blocks)  # Only these see every bid.
        return AUCTION_WORK * _STEPS * self.terms, AUCTION_WORK * checked

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        return pooled(workers, Block.sums, self.filled(only), parts, bisect_outcomes, bids)


def wins_in_steps(problem: Problem) -> bool:
    """Whether a slightly higher bid mostly leaves the chance to win as it is. In a lottery contest
    it does not, and bisection would end up running every bid."""
    bids = np.tile(probe_bids(problem.domain, _CHECKED_SCENARIOS, ties=False), (2, 1, 1))
    bids[_CHECKED_SCENARIOS:, problem.own] *= 1 + 1e-4
    before, after = problem.outcomes(bids)[0].reshape(2, -1)
    return bool(np.mean(before == after) > 1 / 2)


def _can_bisect(slots: int, scenarios: Scenarios) -> bool:
    """Whether a table of many bids over these scenarios would be filled by bisection."""
    groups, size = scenarios.weights.shape
    return (
        (groups, slots) == (1, 1) and not scenarios.global_bidder and size >= 8 * _CHECKED_SCENARIOS
    )


def bisect_outcomes(
    opponents: Opponents, scenarios: Scenarios, bids: Floats
) -> tuple[Floats, Floats]:
    """Win probabilities and payments by bisection, or by `simulate_outcomes` where that fails."""
    size = scenarios.weights.shape[1]
    if bids.shape[1] < _WORTHWHILE or not _can_bisect(bids.shape[2], scenarios):
        return simulate_outcomes(opponents, scenarios, bids)
    amounts, inverse = np.unique(bids, return_inverse=True)
    # Picking by weight leaves no heavy scenario unchecked.
    running = np.cumsum(scenarios.weights[0])
    shares = (np.arange(_CHECKED_SCENARIOS) + 0.5) / _CHECKED_SCENARIOS
    picks = np.searchsorted(running, shares * running[-1])
    sample = Scenarios(scenarios.bids[:, picks], np.full((1, len(picks)), 1 / len(picks)))
    wins, payments = simulate_outcomes(opponents, sample, amounts[None, :, None])
    guess = _bisect(opponents, sample.bids[0], sample.weights[0], amounts)
    if (
        np.abs(guess[0] - wins[0, :, 0]).max() > 1e-9
        or np.abs(guess[1] - payments[0]).max() > opponents.sampling.tolerance
    ):
        return simulate_outcomes(opponents, scenarios, bids)
    parts = [slice(k, k + _SCENARIOS_AT_ONCE) for k in range(0, size, _SCENARIOS_AT_ONCE)]
    others, weights = scenarios.bids[0], scenarios.weights[0]
    sums = np.sum([_bisect(opponents, others[p], weights[p], amounts) for p in parts], axis=0)
    return sums[0, inverse.ravel()][None, :, None], sums[1, inverse.ravel()][None]


@attrs.frozen(eq=False)
class _Ends:
    """One end of each piece: the index of its bid, and the (2, pieces) chance and payment."""

    index: Indices
    outcome: Floats

    def __getitem__(self, which: Indices) -> "_Ends":
        return _Ends(self.index[which], self.outcome.take(which, axis=1))

    def __add__(self, other: "_Ends") -> "_Ends":
        return _Ends(
            np.concatenate([self.index, other.index]), np.hstack([self.outcome, other.outcome])
        )


def _bisect(opponents: Opponents, others: Floats, weights: Floats, amounts: Floats) -> Floats:
    """(2, m): the weighted sums of chances and payments at the rising `amounts`."""

    def run(rows: Indices, index: Indices) -> _Ends:
        auctions = others.take(rows, axis=0)
        auctions[:, opponents.problem.own, 0] = amounts[index]
        wins, payments = opponents.problem.outcomes(auctions)
        return _Ends(index, np.stack([wins[:, 0], payments]))

    size, count = len(others), len(amounts)
    cuts = np.linspace(0, count - 1, _FIRST_PIECES + 1).astype(np.int64)
    ends = run(np.tile(np.arange(size), len(cuts)), np.repeat(cuts, size))
    pieces = np.arange(size * _FIRST_PIECES)
    rows, low, high = pieces % size, ends[pieces], ends[pieces + size]
    # Changes, bid by bid, of the summed chance and of the payment's intercept and slope.
    changes = np.zeros((3, count))
    while len(rows):
        # Probe off centre, and differently in each scenario: at its middle, a staircase could pass
        # for a straight line.
        gaps, shares = high.index - low.index, 0.35 + 0.3 * (rows * GOLDEN % 1)
        middle = run(rows, low.index + np.maximum(gaps * shares, gaps > 1).astype(np.int64))
        start, width = amounts[low.index], amounts[high.index] - amounts[low.index]
        wide = gaps > 1
        slopes = wide * (high.outcome[1] - low.outcome[1]) / np.where(wide, width, 1)
        error = low.outcome[1] + slopes * (amounts[middle.index] - start) - middle.outcome[1]
        level = (low.outcome[0] == middle.outcome[0]) & (middle.outcome[0] == high.outcome[0])
        straight = ~wide | (level & (np.abs(error) <= opponents.sampling.tolerance / 4))
        for change, term in zip(
            changes, (low.outcome[0], low.outcome[1] - slopes * start, slopes), strict=True
        ):
            amount = straight * weights[rows] * term
            change += np.bincount(low.index, amount, count) - np.bincount(high.index, amount, count)
        bent = np.flatnonzero(~straight)
        rows = np.tile(rows[bent], 2)
        low, high = low[bent] + middle[bent], middle[bent] + high[bent]
    chances, intercepts, slopes = np.cumsum(changes, axis=1)
    sums = np.stack([chances, intercepts + slopes * amounts])
    sums[:, -1] = ends.outcome[:, -size:] @ weights
    return sums
