"""Where a rule gives its breakpoints: a few auctions in each scenario serve every bid."""

import attrs
import numpy as np

from cabne_pipeline.expectation.blocks import Block, pooled
from cabne_pipeline.expectation.method import Method, Regime
from cabne_pipeline.expectation.methods.simulation import simulate_outcomes
from cabne_pipeline.expectation.pieces import NARROW
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import Workers

# A bid of this many times the highest value would magnify the rounding in the summed slopes.
_FAR = 1e3


@attrs.define(eq=False, slots=False)
class PieceSums(Method):
    """Computes expected outcomes from the pieces between the breakpoints that a rule declares."""

    opponents: Opponents
    name = "breakpoints"
    regime = Regime.PIECES

    @property
    def error(self) -> float:
        return 64 * NARROW * self.opponents.problem.top_value

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        return pooled(workers, _block_sums, self.filled(only), parts, bids)


def _block_sums(block: Block, bids: Floats) -> tuple[Floats, Floats]:
    wins, payments = block.pieces().sums(bids)
    far = np.flatnonzero((bids > _FAR * block.opponents.problem.top_value).any(axis=1))
    if far.size:
        wins[far], payments[far] = block.sums(simulate_outcomes, bids[far])
    return wins, payments
