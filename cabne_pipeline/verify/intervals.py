"""Branch and bound over one bid under a monotone rule: the proof's argument, on any table."""

from contextlib import suppress
from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE
from cabne_pipeline.expectation.jumps import jumps_of
from cabne_pipeline.expectation.payoffs import Table
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.verify.branching import FARTHEST, Brancher, most_utility
from cabne_pipeline.verify.enclosure import Enclosure, around
from cabne_pipeline.verify.incumbents import Incumbents

# Slacks as shares of the target, and the work allowed to reach each, in nanoseconds or so.
_FIRST_PASS = (1 / 2, 3e9)
_PASSES = ((1 / 2, 3e10), (1 / 4, 3e9), (1 / 32, 2e8), (1e-4, 2e7))
# Where the intervals only choose which bids a search tries, little work will do.
_BRIEF_PASS = (1 / 2, 1e7)
_JUMP_WORK = 1e9
# Shares of the target. An enclosure stands if its slack is at most the first, and whatever its
# slack if utility jumps by the second.
USEFUL_SLACK, _TELLING_JUMP = 0.6, 0.1
# A chance that rises this much faster than evenly over all values counts as jumping.
_STEEP = 1e4
_LEAST_BID = float(np.nextafter(0, 1))


@attrs.frozen(eq=False)
class _TableSums:
    """A bidder's tables as the `Sums` that a `Brancher` takes. Every bid is offered to `best`."""

    best: Incumbents
    name = "table"

    @cached_property
    def terms(self) -> int:
        return self.best.payoffs.method.terms

    @cached_property
    def cost(self) -> float:
        return self.best.payoffs.method.work[1]

    @property
    def jumps(self) -> Floats:
        jumps = jumps_of(self.best.payoffs)
        levels = jumps.heaviest(jumps.levels[:, 0], int(_JUMP_WORK / self.cost / 3))
        bids = around(levels, self.best.payoffs.problem.top_value + levels.max(initial=0.0))
        return self.best.payoffs.bidder.allowed.nearest(bids[bids >= 0])

    def __call__(self, bids: Floats, /) -> Enclosure:
        table = self.best.table(bids[:, None])
        self.best.share(table)
        return self.enclosure(table)

    def enclosure(self, table: Table) -> Enclosure:
        payoffs, bids, wins = table.payoffs, table.bids[:, 0], table.wins[:, 0]
        price = np.zeros(len(bids)) if payoffs.problem.mechanism.pricing == "other" else bids
        # The engine's payments are exact to a share of the largest bid.
        error = 16 * TIE_TOLERANCE * np.maximum(price, payoffs.problem.top_value)
        error = error + payoffs.method.error
        rebates = price * wins - table.payments
        return Enclosure(bids, price, wins, wins, rebates - error, rebates + error)


class Intervals:
    """The bids tried so far, and the intervals between them.

    Any step raises `NotMonotone` if the tables refute the rule's claim.
    """

    def __init__(self, best: Incumbents, target: float) -> None:
        self.best, self.target, self.sums = best, target, _TableSums(best)
        rule, overhead = best.payoffs.problem.mechanism.name, best.payoffs.method.work[0]
        self.allowed = best.payoffs.bidder.allowed
        self.brancher = Brancher(self.sums, best.worth[:, 0], None, rule, overhead, self.allowed)
        # Far overbids are left to the brancher, which goes there only if it must.
        known = self.sums.enclosure(best.tried)
        farthest = max(4 * best.payoffs.problem.top_value, best.bids.max())
        first = np.unique(known.bids, return_index=True)[1]
        self.tried = known.take(first[known.bids[first] <= farthest])

    @property
    def upper(self) -> float:
        """A bound on the loss at all of the values."""
        most = most_utility(self.tried, self.brancher.values, self.allowed)
        return float((most - self.best.earned).max())

    def explore(self) -> None:
        """Tries a few bids in the intervals that might beat the largest loss."""
        self._refine(*_BRIEF_PASS)

    def enclose(self) -> bool:
        """Says whether `upper` should stand, or utility is so smooth that a search does better."""
        if (jumps := np.setdiff1d(self.sums.jumps, self.tried.bids)).size:
            self.tried = self.brancher.extend(self.tried, jumps)
        self._refine(*_FIRST_PASS)
        bids, top = self.tried.bids, self.brancher.values.max()
        if FARTHEST * top <= bids[-1] < MAX_BID:  # No bid so far is sure to win.
            self._try_extreme(MAX_BID)
        if (
            len(bids) > 1 and _LEAST_BID < bids[1] < TIE_TOLERANCE * top
        ):  # Halving never reaches a jump at zero.
            self._try_extreme(_LEAST_BID)
        if self.best.payoffs.problem.mechanism.efficient or self._stands():
            for share, work in _PASSES:
                self._refine(share, work)
        return self._stands()

    def _try_extreme(self, bid: float) -> None:
        """The rule may not cope with it."""
        with suppress(InputError), np.errstate(all="ignore"):
            self.tried = self.brancher.extend(self.tried, np.array([bid]))

    def _refine(self, share: float, work: float) -> None:
        def goal(_: Enclosure) -> tuple[Floats, float]:
            return self.best.earned + self.best.losses.max(), share * self.target

        self.tried = self.brancher.refine(self.tried, goal, work)

    def _stands(self) -> bool:
        rises, top = np.diff(self.tried.most_win), self.best.payoffs.problem.top_value
        steep = rises * top >= _STEEP * np.diff(self.tried.bids)
        jump = rises[steep].max(initial=0.0) * self.brancher.values.max()
        slack = self.upper - self.best.losses.max()
        return bool(slack <= USEFUL_SLACK * self.target or jump >= _TELLING_JUMP * self.target)
