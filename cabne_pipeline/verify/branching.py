"""Branch and bound over all bids, for many values at once.

Each bid tried starts an interval that ends at the next one; the last has no end. By monotonicity
no bid of an interval earns more than its first would, given the chance to win of its last.
"""

from collections.abc import Callable
from itertools import repeat
from operator import call

import attrs
import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.guard import blame
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.records.allowed import ANY_BID, AllowedBids
from cabne_pipeline.records.errors import PluginError
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.verify.enclosure import Enclosure, Sums

_CHUNK_WORK = 2e7
_MOST_PARTS = 4
_MOST_ROUNDS = 80
_MOST_BIDS = 2**20
# Bids stop doubling at this multiple of the highest value; higher ones are still enclosed.
FARTHEST = 2.0**30
# A chance that falls by less than this is put down to rounding in the sums.
_NOISE = 1e-9

# From the bids tried so far, the utility at each value that an interval may promise unsplit,
# and the slack allowed on top.
Goal = Callable[[Enclosure], tuple[Floats, float]]


class NotMonotone(PluginError):
    """The bids tried refute the rule's claim."""


def _highest(slopes: Floats, heights: Floats, points: Floats) -> tuple[Floats, Indices]:
    """The upper envelope of the lines slope·point + height, and the line that forms it."""
    best = best_planes(slopes[:, None], -heights, points[:, None])
    return slopes[best] * points + heights[best], best


def _ending_win(tried: Enclosure, allowed: AllowedBids) -> Floats:
    """The most that a bid of each interval wins. No bid lies between neighbouring floats or steps,
    and none above the budget or `MAX_BID`."""
    has_interior = allowed.at_least(np.nextafter(tried.bids[:-1], np.inf)) < tried.bids[1:]
    beyond = 1.0 if tried.bids[-1] < min(allowed.highest, MAX_BID) else tried.most_win[-1]
    return np.append(np.where(has_interior, tried.most_win[1:], tried.most_win[:-1]), beyond)


def most_utility(tried: Enclosure, values: Floats, allowed: AllowedBids = ANY_BID) -> Floats:
    """At each value, what no bid at all can beat."""
    slopes = np.concatenate([tried.least_win, _ending_win(tried, allowed)])
    heights = np.tile(tried.most_rebate, 2) - np.tile(tried.price, 2) * slopes
    return _highest(slopes, heights, values)[0]


def best_tried(tried: Enclosure, values: Floats) -> Enclosure:
    """At each value, a bid that is sure to earn about the most."""
    heights = tried.least_rebate - tried.price * tried.most_win
    return tried.take(_highest(tried.least_win, heights, values)[1])


@attrs.frozen(eq=False)
class Brancher:
    """Tries bids under the rule named `rule`, for a bidder with these `values`.

    Without `workers`, all bids of a round go to `sums` at once. `overhead` is the work that a
    round takes however few its bids.
    """

    sums: Sums
    values: Floats
    workers: Workers | None
    rule: str
    overhead: float = 0.0
    bids_allowed: AllowedBids = ANY_BID

    def start(self, bids: Floats) -> Enclosure:
        """Zero is always tried, so that the intervals cover every bid."""
        return self._checked(self._enclose(np.union1d([0.0], bids)))

    def extend(self, tried: Enclosure, bids: Floats) -> Enclosure:
        return self._checked([tried, *self._enclose(bids)])

    def refine(self, tried: Enclosure, goal: Goal, work: float) -> Enclosure:
        """Splits intervals until the goal is met or the work is spent. Any result is valid."""
        allowed = min(int(work / self.sums.cost), _MOST_BIDS)
        for _ in range(_MOST_ROUNDS):
            allowed -= int(self.overhead / self.sums.cost)
            # Half is held back for whichever intervals are worst after this round.
            bids = self._next_bids(tried, goal, allowed // 2)
            if not bids.size:
                break
            allowed -= len(bids)
            tried = self.extend(tried, bids)
        return tried

    def _enclose(self, bids: Floats) -> list[Enclosure]:
        if self.workers is None:
            return [self.sums(bids)]
        count = min(int(len(bids) * self.sums.cost / _CHUNK_WORK) + 1, len(bids))
        chunks = np.array_split(bids, count)
        # The first call fills the sums' caches, which the other calls then share.
        first = self.sums(chunks[0])
        return [first, *self.workers.map(call, repeat(self.sums, len(chunks) - 1), chunks[1:])]

    def _checked(self, parts: list[Enclosure]) -> Enclosure:
        """The parts in order of bids, unless they refute the claim that the proof rests on."""
        joined = Enclosure(*map(np.concatenate, zip(*parts, strict=True)))
        tried = joined.take(np.argsort(joined.bids, kind="stable"))
        least_paid = tried.price * tried.least_win - tried.most_rebate
        most_paid = tried.price * tried.most_win - tried.least_rebate
        for what, least, most in (
            ("chance to win", tried.least_win, tried.most_win + _NOISE),
            ("expected payment", least_paid, most_paid),
        ):
            falls = np.flatnonzero(most < np.maximum.accumulate(least))
            if falls.size:
                before, after = tried.bids[[least[: falls[0] + 1].argmax(), falls[0]]].tolist()
                fault = f"a bidder's {what} falls as his bid rises from {before} to {after}"
                raise NotMonotone(*blame(self.rule, f"declares itself monotone, but {fault}").args)
        return tried

    def _next_bids(self, tried: Enclosure, goal: Goal, allowed: int) -> Floats:
        ceiling, slack = goal(tried)
        ending = _ending_win(tried, self.bids_allowed)
        # The largest of ending·value − ceiling over the values is an upper envelope too.
        excess, where = _highest(self.values, -ceiling, ending)
        excess += tried.most_rebate - tried.price * ending
        # Splitting cannot close the gap between the bounds on a single bid.
        closable = (self.values[where] - tried.price) * (ending - tried.most_win)
        excess = np.minimum(excess, closable) / slack
        if tried.bids[-1] >= min(FARTHEST * self.values.max(), MAX_BID / 2**_MOST_PARTS):
            excess[-1] = 0
        wide = np.flatnonzero(excess > 1)
        wide = wide[np.argsort(-excess[wide], kind="stable")]
        parts = np.ceil(np.minimum(excess[wide], _MOST_PARTS))
        affordable = np.cumsum(parts - 1) <= allowed
        wide, parts = wide[affordable, None], parts[affordable, None]
        steps = np.arange(1, _MOST_PARTS)
        starts, widths = tried.bids[wide], np.diff(tried.bids, append=0.0)[wide]
        is_last = wide == len(tried.bids) - 1
        bids = np.where(is_last, starts * 2.0**steps, starts + widths * steps / parts)
        return np.setdiff1d(self.bids_allowed.nearest(bids[steps < parts]), tried.bids)
