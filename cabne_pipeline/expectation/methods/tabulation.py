"""Using a rule's own `tabulate`. The built-in one also integrates out a uniform global bidder."""

import attrs

from cabne_pipeline.auctions.guard import checked_tabulate
from cabne_pipeline.expectation.blocks import Block, pooled
from cabne_pipeline.expectation.method import ROW_WORK, Method
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.parts import Workers

# The rough cost of one auction, in nanoseconds.
_KERNEL_WORK = 40.0


@attrs.define(eq=False, slots=False)
class Tabulation(Method):
    """Computes expected outcomes with the mechanism's `tabulate` function."""

    opponents: Opponents

    @property
    def name(self) -> str:
        if self.opponents.global_dimensions:
            return "importance"
        return "quadrature" if self.smooth else "tabulate"

    @property
    def work(self) -> tuple[float, float]:
        return 0.0, _KERNEL_WORK * self.terms + ROW_WORK

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        return pooled(workers, Block.sums, self.filled(only), parts, tabulated_outcomes, bids)


def tabulated_outcomes(
    opponents: Opponents, scenarios: Scenarios, bids: Floats
) -> tuple[Floats, Floats]:
    """Expected win probabilities and signed payments, from the mechanism's `tabulate`."""
    problem = opponents.problem
    wins, paid = checked_tabulate(problem.mechanism, problem.domain, problem.own, scenarios, bids)
    return wins, -paid if problem.domain.procurement else paid
