"""Tables of many single bids from few auctions.

In one scenario, the chance to win is mostly a step function of the own bid, and the payment is
piecewise linear. Bisection finds the pieces. That is no law, so the result is used only if it
matches running every auction on some of the scenarios.
"""

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.numerics.scenarios import Opponents
from cabne_pipeline.numerics.simulation import simulate_outcomes
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Scenarios

_FIRST_PIECES = 4
CHECKED_SCENARIOS = 32
_SCENARIOS_AT_ONCE = 2**12
# With fewer bids than this, bisection saves nothing.
_WORTHWHILE = 64
_GOLDEN = (5**0.5 - 1) / 2


def interpolates(slots: int, scenarios: Scenarios) -> bool:
    """Would a long table over these scenarios be filled by bisection?"""
    groups, size = scenarios.weights.shape
    return (groups, slots) == (1, 1) and not scenarios.rival and size >= 8 * CHECKED_SCENARIOS


def bisect_outcomes(seat: Opponents, scenarios: Scenarios, bids: Floats) -> tuple[Floats, Floats]:
    """As `simulate_outcomes`, to which it falls back."""
    size = scenarios.weights.shape[1]
    if bids.shape[1] < _WORTHWHILE or not interpolates(bids.shape[2], scenarios):
        return simulate_outcomes(seat, scenarios, bids)
    amounts, inverse = np.unique(bids, return_inverse=True)
    # Picking by weight leaves no heavy scenario unchecked.
    running = np.cumsum(scenarios.weights[0])
    shares = (np.arange(CHECKED_SCENARIOS) + 0.5) / CHECKED_SCENARIOS
    picks = np.searchsorted(running, shares * running[-1])
    sample = Scenarios(scenarios.bids[:, picks], np.full((1, len(picks)), 1 / len(picks)))
    wins, payments = simulate_outcomes(seat, sample, amounts[None, :, None])
    guess = _bisect(seat, sample.bids[0], sample.weights[0], amounts)
    if (
        np.abs(guess[0] - wins[0, :, 0]).max() > 1e-9
        or np.abs(guess[1] - payments[0]).max() > seat.sampling.tolerance
    ):
        return simulate_outcomes(seat, scenarios, bids)
    parts = [slice(k, k + _SCENARIOS_AT_ONCE) for k in range(0, size, _SCENARIOS_AT_ONCE)]
    sums = np.sum(
        [_bisect(seat, scenarios.bids[0, p], scenarios.weights[0, p], amounts) for p in parts],
        axis=0,
    )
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


def _bisect(seat: Opponents, others: Floats, weights: Floats, amounts: Floats) -> Floats:
    """(2, m): the weighted sums of chances and payments at the rising `amounts`."""

    def run(rows: Indices, index: Indices) -> _Ends:
        auctions = others.take(rows, axis=0)
        auctions[:, seat.own, 0] = amounts[index]
        wins, payments = checked_outcome(seat.mechanism, seat.domain, auctions)
        return _Ends(index, np.stack([wins[:, seat.own, 0], payments[:, seat.own]]))

    size, count = len(others), len(amounts)
    cuts = np.linspace(0, count - 1, _FIRST_PIECES + 1).astype(np.int64)
    ends = run(np.tile(np.arange(size), len(cuts)), np.repeat(cuts, size))
    pieces = np.arange(size * _FIRST_PIECES)
    rows, low, high = pieces % size, ends[pieces], ends[pieces + size]
    # Changes, bid by bid, of the summed chance and of the payment's intercept and slope.
    changes = np.zeros((3, count))
    while len(rows):
        # Off centre, and elsewhere in each scenario: a staircase passes through its own middle.
        gaps, shares = high.index - low.index, 0.35 + 0.3 * (rows * _GOLDEN % 1)
        middle = run(rows, low.index + np.maximum(gaps * shares, gaps > 1).astype(np.int64))
        start, width = amounts[low.index], amounts[high.index] - amounts[low.index]
        wide = gaps > 1
        slopes = wide * (high.outcome[1] - low.outcome[1]) / np.where(wide, width, 1)
        error = low.outcome[1] + slopes * (amounts[middle.index] - start) - middle.outcome[1]
        level = (low.outcome[0] == middle.outcome[0]) & (middle.outcome[0] == high.outcome[0])
        straight = ~wide | (level & (np.abs(error) <= seat.sampling.tolerance / 4))
        for change, term in zip(
            changes, (low.outcome[0], low.outcome[1] - slopes * start, slopes), strict=True
        ):
            amount = straight * weights[rows] * term
            change += np.bincount(low.index, amount, count) - np.bincount(high.index, amount, count)
        bent = np.flatnonzero(~straight)
        rows, low, high = (
            np.tile(rows[bent], 2),
            low[bent] + middle[bent],
            middle[bent] + high[bent],
        )
    chances, intercepts, slopes = np.cumsum(changes, axis=1)
    sums = np.stack([chances, intercepts + slopes * amounts])
    sums[:, -1] = ends.outcome[:, -size:] @ weights
    return sums
