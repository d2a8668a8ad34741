"""An enclosure of all bids where winners pay what they bid: passes of ever finer tolerance.

Lowering every bid to its bundle's worth never hurts, so the boxes end at the highest worth.
A procurement is seen in a mirror: prices and costs are taken from one large amount.
"""

from itertools import repeat

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE
from cabne_pipeline.expectation.jumps import NUDGE
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.verify.boxes import highest_price, threshold_scenarios
from cabne_pipeline.verify.halving import BIN_SHARE, Pass, Task, run_pass
from cabne_pipeline.verify.incumbents import Incumbents

# Slacks as shares of the target, and the work allowed to reach each.
_LOOSE, _FAIR, _TIGHT = (1 / 2, 6e10), (1 / 4, 6e9), (1 / 10, 2e9)
# Coarser and finer passes get little work. That is enough to resolve small auctions exactly.
_LITTLE_WORK = 1e7
# Below this share of the highest worth, ties blur what a pass could resolve.
_FINEST = 32 * TIE_TOLERANCE
_PARTS = 4


@attrs.define(eq=False)
class _Passes:
    """`upper` bounds the loss at all values, and the latest pass took `work`."""

    best: Incumbents
    mirror: float
    scenarios: Floats
    upper: float
    work: float = 0.0

    @property
    def slack(self) -> float:
        return self.upper - float(self.best.losses.max())

    @property
    def _worth(self) -> Floats:
        return self.best.worth + self.mirror

    @property
    def _finest(self) -> float:
        return _FINEST * float(self._worth.max())

    def descend(self, tolerance: float, work: float) -> None:
        """Down to `tolerance` in steps, for as long as each pass can be afforded."""
        step, tolerance = self.slack, max(tolerance, self._finest)
        while step > tolerance > 0:
            # The cheaper a pass, the longer the step to the next.
            step = max(min(step, self.slack) / (4 if self.work > work / 100 else 8), tolerance)
            if not self.reach(step, work):
                return

    def reach(self, tolerance: float, work: float) -> bool:
        """Tries to bring the slack down to `tolerance`."""
        best, worth = self.best, self._worth
        tolerance = max(tolerance, self._finest)
        if self.slack <= 1.01 * tolerance:  # The table may put a gain a little below the pass's.
            return True
        # Boxes multiply with the tolerance to the power −r/2 at least, where utility is smooth.
        if self.work * min(self.slack / tolerance, 4) ** (worth.shape[1] / 2) > work:
            return False
        parts = _PARTS if work > _LITTLE_WORK else 1
        task = Task(float(best.losses.max()), tolerance, work / parts, parts)
        shared = (repeat(each, parts) for each in (task, self.scenarios, worth, best.earned))
        passes = list(best.payoffs.workers.map(run_pass, range(parts), *shared))
        self._offer(max(passes, key=lambda each: each.lower), tolerance)
        upper = max(each.upper for each in passes)
        self.upper = min(self.upper, upper)
        self.work = sum(each.work for each in passes) if upper < np.inf else _LITTLE_WORK
        return bool(upper < np.inf)

    def _offer(self, found: Pass, tolerance: float) -> None:
        """A short step towards the worth breaks every tie in the bidder's favour. The bid itself
        may lie on the very edge of a tie, where a table and an auction can disagree. If it was
        judged by bins, the step must leave those too."""
        if found.row >= 0:
            worth = self._worth
            way = worth[found.row] - found.bid
            lengths = np.array([[NUDGE * worth.max()], [4 * BIN_SHARE * tolerance]])
            bids = found.bid + np.minimum(lengths / (np.abs(way).max() or 1), 1) * way
            if self.best.payoffs.problem.domain.procurement:
                bids = np.maximum(self.mirror - bids, 0)
            self.best.share(self.best.table(bids))


def enclose_pay_as_bid(best: Incumbents, target: float, known: float) -> float:
    """A bound on the loss at all of the values. Better bids that turn up go to `best`.

    Little is gained by a bound below that of some other bidder, whose loss is `known`. But
    margins for sampling are yet to be added, and the other's may be the smaller.
    """
    lead = max(known - float(best.losses.max()) - _FAIR[0] * target, 0)
    tight = min(lead + _TIGHT[0] * target, _LOOSE[0] * target)
    problem, mirror = best.payoffs.problem, 0.0
    if problem.domain.procurement:  # A price of this much never wins, and no cost is higher.
        mirror = 2 * max(highest_price(best.payoffs), problem.top_value)
    worth = best.worth + mirror
    top, at_no_price = float(worth.max()), float((worth.max(axis=1) - best.earned).max())
    scenarios = threshold_scenarios(best.payoffs, top)
    scenarios[: problem.slots] += mirror
    passes = _Passes(best, mirror, scenarios, at_no_price)
    # Depth first from a poor incumbent would crawl, so coarse passes come first.
    passes.descend(tight, _LITTLE_WORK)
    # With one bid or two, the tight pass costs little more than the loose one.
    if worth.shape[1] > 2 or not passes.reach(tight, _LOOSE[1] / 2):
        for share, work in (_LOOSE, _FAIR, _TIGHT):
            passes.descend(max(share * target, tight), work)
    passes.descend(0.0, _LITTLE_WORK)
    return passes.upper
