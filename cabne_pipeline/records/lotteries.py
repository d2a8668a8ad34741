"""Lotteries over bids. A pure strategy's bid is a lottery with one outcome."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats, Indices


@attrs.frozen(eq=False)
class Lotteries:
    """n lotteries with m outcomes in all: (m, r) `bids` and their (m,) `probabilities`.

    Lottery k has the outcomes from `starts[k]` up to `starts[k + 1]`, and at least one.
    """

    starts: Indices
    bids: Floats
    probabilities: Floats

    @classmethod
    def certain(cls, bids: Floats) -> Self:
        return cls(np.arange(len(bids) + 1), bids, np.ones(len(bids)))

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> Indices:
        """The lottery of each outcome."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def mean(self, amounts: Floats) -> Floats:
        """From (…, m) amounts of the outcomes to (…, n) expectations."""
        return np.add.reduceat(amounts * self.probabilities, self.starts[:-1], axis=-1)

    def take(self, index: Indices) -> "Lotteries":
        """The lotteries with these indices, in the order given."""
        sizes = self.sizes[index]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        rows = np.arange(starts[-1]) + np.repeat(self.starts[index] - starts[:-1], sizes)
        return Lotteries(starts, self.bids[rows], self.probabilities[rows])

    @cached_property
    def _running(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.probabilities)])

    def draw(self, index: Indices, draws: Floats) -> Floats:
        """The bid that each uniform number in `draws` selects from the lottery at its `index`."""
        first, stop = self.starts[index], self.starts[index + 1]
        rows = np.searchsorted(self._running, self._running[first] + draws, side="right") - 1
        return np.asarray(self.bids[np.clip(rows, first, stop - 1)])

    def no_better_than_mean(self, index: int, utilities: Floats) -> Floats:
        """The best of one lottery's bids among those that earn no more than the lottery's mean."""
        own = slice(self.starts[index], self.starts[index + 1])
        earned = utilities[own]
        mean = max(float(earned @ self.probabilities[own]), earned.min())
        return np.asarray(self.bids[own][np.where(earned <= mean, earned, -np.inf).argmax()])
