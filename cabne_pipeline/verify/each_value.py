"""Branch and bound over one bid, where no table serves all values: each has its own intervals.

The bound is that of `branching.py`. No bid of an interval earns more than its first would, given
the chance to win of its last.
"""

from typing import NamedTuple, Protocol

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.verify.branching import FARTHEST
from cabne_pipeline.verify.enclosure import Enclosure

_FIRST_BIDS = 65
_ROWS_AT_ONCE = 2**10
# Enough to come down to neighbouring floats, where a payment may jump with the chance to win.
_MOST_ROUNDS = 120
# A value's slack need not be below this share of its loss.
_SHARE_OF_LOSS = 0.002
# While few values might hold the largest loss, their slack is cut by this factor, so many times.
_FINER, _POLISHES = 4, 8
# The values and the bids allowed for that: a share of the first pass's, or at least so many.
_POLISHED, _FEW_VALUES, _FEW_BIDS = 1 / 4, 64, 2**14


class Earnings(Protocol):
    """What bids earn at numbered values, the *rows*. Both arguments run over the same pairs."""

    def __call__(self, rows: Indices, bids: Floats, /) -> Enclosure: ...

    def surplus(self, rows: Indices, prices: Floats, /) -> Floats:
        """The utility of winning at these prices."""


class BestResponses(NamedTuple):
    """At each row: what no bid beats; and a bid that is sure to earn `least`."""

    most: Floats
    bids: Floats
    least: Floats


class _Intervals(NamedTuple):
    """From the bid of `start` up to `stop`, which wins with a chance of at most `ending`."""

    rows: Indices
    start: Enclosure
    stop: Floats
    ending: Floats

    def take(self, index: np.ndarray) -> "_Intervals":
        rows, start, stop, ending = self
        return _Intervals(rows[index], start.take(index), stop[index], ending[index])


@attrs.frozen(eq=False)
class EachValue:
    """Bids up to `top` are tried first, and the `landmarks`. One row may try about `most` bids."""

    earnings: Earnings
    earned: Floats
    top: float
    landmarks: Floats
    most: float

    def enclose(self, slack: float) -> BestResponses:
        count = len(self.earned)
        found = BestResponses(np.full(count, np.inf), np.zeros(count), np.full(count, -np.inf))
        parts = np.split(np.arange(count), range(_ROWS_AT_ONCE, count, _ROWS_AT_ONCE))
        spent = sum(
            self._branch(found, p, slack, _SHARE_OF_LOSS, self.most * len(p)) for p in parts
        )
        allowed = max(_POLISHED * spent, _FEW_BIDS)
        for _ in range(_POLISHES):
            slack /= _FINER
            excess = found.most - self.earned - (found.least - self.earned).max()
            rows = np.flatnonzero(excess > slack)
            if len(rows) > max(_POLISHED * count, _FEW_VALUES):
                break
            if rows.size:
                allowed -= self._branch(found, rows, slack, 0.0, allowed)
        return found

    def _tried(self, found: BestResponses, rows: Indices, bids: Floats) -> Enclosure:
        tried = self.earnings(rows, bids)
        surplus = self.earnings.surplus(rows, tried.price)
        least = np.minimum(surplus * tried.least_win, surplus * tried.most_win) + tried.least_rebate
        np.maximum.at(found.least, rows, least)
        best = least == found.least[rows]
        found.bids[rows[best]] = bids[best]
        return tried

    def _branch(
        self, found: BestResponses, rows: Indices, slack: float, share: float, allowed: float
    ) -> int:
        """Halves intervals until the slack is met or the bids allowed are spent, and says how many
        were. Any result is valid."""
        bids = np.union1d(np.linspace(0, self.top, _FIRST_BIDS), self.landmarks)
        pairs, stops = np.repeat(rows, len(bids)), np.tile(np.append(bids[1:], np.inf), len(rows))
        start = self._tried(found, pairs, np.tile(bids, len(rows)))
        live = _Intervals(
            pairs, start, stops, np.where(stops < np.inf, np.roll(start.most_win, -1), 1)
        )
        most, spent = np.full(len(self.earned), -np.inf), 0
        for later in reversed(range(_MOST_ROUNDS)):
            pairs, start, stops, ending = live
            middle = np.where(stops < np.inf, (start.bids + stops) / 2, 2 * start.bids)
            inner = (start.bids < middle) & (middle < stops)
            surplus = self.earnings.surplus(pairs, start.price)
            ending = np.where(inner, np.maximum(ending, start.most_win), start.most_win)
            bounds = np.maximum(surplus * start.least_win, surplus * ending) + start.most_rebate
            # Halving cannot close the gap between the bounds on a single bid.
            excess = np.minimum(bounds - found.least[pairs], surplus * (ending - start.most_win))
            excess /= np.maximum(slack, share * (found.least - self.earned)[pairs])
            halved = (excess > 1) & (middle < FARTHEST * self.top) & (later > 0)
            if np.count_nonzero(halved) > (count := int(allowed - spent) // 2):
                halved &= excess > np.partition(excess, -count - 1)[-count - 1]
            np.maximum.at(most, pairs[~halved], bounds[~halved])
            if not halved.any():
                break
            spent += int(np.count_nonzero(halved))
            live = self._halves(found, live.take(halved), middle[halved])
        found.most[rows] = np.minimum(found.most[rows], most[rows])
        return spent

    def _halves(self, found: BestResponses, whole: _Intervals, middle: Floats) -> _Intervals:
        tried = self._tried(found, whole.rows, middle)
        return _Intervals(
            np.tile(whole.rows, 2),
            Enclosure(*map(np.concatenate, zip(whole.start, tried, strict=True))),
            np.concatenate([middle, whole.stop]),
            np.concatenate([tried.most_win, whole.ending]),
        )
