"""Branch and bound over one bid under a monotone rule: the proof's argument, on any table."""

from contextlib import suppress
from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import MAX_BID
from cabne_pipeline.auctions.market import TIE_TOLERANCE
from cabne_pipeline.numerics.jumps import NUDGE, jumps_of, top_value
from cabne_pipeline.numerics.payoffs import Table
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.verify.incumbents import Incumbents
from cabne_pipeline.verify.proof.branching import FARTHEST, Brancher, most_utility
from cabne_pipeline.verify.proof.enclosure import Enclosure, around

# Slacks as shares of the target, and the work allowed to reach each, in nanoseconds or so.
_PASSES = ((1 / 2, 3e10), (1 / 4, 3e9), (1 / 32, 2e8), (1e-4, 2e7))
# Where utility is smooth the intervals only choose which bids to try, so little work will do.
_SMOOTH_PASSES = ((1 / 2, 1e7),)
_JUMP_WORK = 1e9


@attrs.frozen(eq=False)
class _TableSums:
    """A bidder's tables as the `Sums` that a `Brancher` takes. Every bid is offered to `best`."""

    best: Incumbents

    @cached_property
    def terms(self) -> int:
        return self.best.payoffs.scenario_count

    @cached_property
    def cost(self) -> float:
        payoffs = self.best.payoffs
        # Bisection runs every auction of a few scenarios, and few of all the others.
        terms = self.terms**0.5 * 8 if payoffs.interpolated else self.terms
        return (40.0 if payoffs.seat.tabulated else 120.0) * terms + 500

    @property
    def jumps(self) -> Floats:
        jumps = jumps_of(self.best.payoffs)
        levels = jumps.heaviest(jumps.levels[:, 0], int(_JUMP_WORK / self.cost / 3))
        bids = around(levels, top_value(self.best.payoffs) + levels.max(initial=0.0))
        return bids[bids >= 0]

    def __call__(self, bids: Floats, /) -> Enclosure:
        table = self.best.table(bids[:, None])
        self.best.share(table)
        return self.enclosure(table)

    def enclosure(self, table: Table) -> Enclosure:
        payoffs, bids, wins = table.payoffs, table.bids[:, 0], table.wins[:, 0]
        price = np.zeros(len(bids)) if payoffs.seat.mechanism.pricing == "other" else bids
        # The engine's payments are exact to a share of the largest bid.
        error = 16 * TIE_TOLERANCE * np.maximum(price, top_value(payoffs))
        if payoffs.interpolated or payoffs.seat.rival is not None:
            error = error + payoffs.seat.sampling.tolerance
        rebates = price * wins - table.payments
        return Enclosure(bids, price, wins, wins, rebates - error, rebates + error)


def enclose_intervals(best: Incumbents, target: float, smooth: bool) -> tuple[float, float]:
    """A bound on the loss at all of the values, and the largest jump that utility was seen to
    make. Raises `NotMonotone` if the tables refute the rule's claim."""
    sums, values = _TableSums(best), best.values[:, 0]
    brancher = Brancher(sums, values, None, best.payoffs.seat.mechanism.name)
    # Far overbids are left to the brancher, which goes there only if it must.
    known = sums.enclosure(best.tried)
    first = np.unique(known.bids, return_index=True)[1]
    tried = known.take(
        first[known.bids[first] <= max(4 * top_value(best.payoffs), best.bids.max())]
    )
    if not smooth and (jumps := np.setdiff1d(sums.jumps, tried.bids)).size:
        tried = brancher.extend(tried, jumps)
    for share, work in _SMOOTH_PASSES if smooth else _PASSES:

        def goal(_: Enclosure, slack: float = share * target) -> tuple[Floats, float]:
            return best.earned + best.losses.max(), slack

        tried = brancher.refine(tried, goal, work)
    if FARTHEST * values.max() <= tried.bids[-1] < MAX_BID:  # No bid so far is sure to win.
        with suppress(InputError), np.errstate(all="ignore"):
            tried = brancher.extend(tried, np.array([MAX_BID]))
    narrow = np.diff(tried.bids) <= NUDGE * top_value(best.payoffs)
    jump = np.diff(tried.most_win)[narrow].max(initial=0.0) * values.max()
    return float((most_utility(tried, values) - best.earned).max()), float(jump)
