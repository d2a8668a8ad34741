"""The rule's own `tabulate`. The built-in one also integrates over a uniform rival."""

import attrs

from cabne_pipeline.auctions.guard import checked_tabulate
from cabne_pipeline.expectation.blocks import Block, pooled
from cabne_pipeline.expectation.method import ROW_WORK, Method
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.parts import Workers

# For one auction, in nanoseconds or so.
_KERNEL_WORK = 40.0


@attrs.define(eq=False, slots=False)
class Tabulation(Method):
    opponents: Opponents

    @property
    def name(self) -> str:
        if self.opponents.rival_dimensions:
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
    problem = opponents.problem
    wins, paid = checked_tabulate(problem.mechanism, problem.domain, problem.own, scenarios, bids)
    return wins, -paid if problem.domain.procurement else paid
