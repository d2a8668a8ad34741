"""Worth that is affine in independent signals: the others' part joins the payment in the table."""

import attrs

from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.expectation.method import Method, Regime
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import Workers


@attrs.define(eq=False, slots=False)
class Spillovers(Method):
    """Computes expected outcomes with the worth added by others' signals taken off the payment.

    The expected added worth of an award is its win probability in scenarios that are weighted by
    what the signals add. `tilted` holds one such reweighted copy of `table` for each award.
    """

    opponents: Opponents
    table: Method
    tilted: list[Method]

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def by_thresholds(self) -> bool:
        return self.table.by_thresholds

    @property
    def error(self) -> float:
        return self.table.error

    @property
    def caveats(self) -> list[str]:
        return self.table.caveats

    @property
    def regime(self) -> Regime:
        return self.table.regime

    @property
    def work(self) -> tuple[float, float]:
        (each_table, each_bid), count = self.table.work, 1 + len(self.tilted)
        return count * each_table, count * each_bid

    def thresholds(self, workers: Workers, whole: bool = True) -> Thresholds:
        return self.table.thresholds(workers, whole)

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        domain = self.opponents.domain
        wins, payments = self.table.sums(bids, workers, parts, only)
        added = wins @ domain.added_worth(self.opponents.problem.own)[0]
        for award, method in enumerate(self.tilted):
            added += method.sums(bids, workers, parts, only)[0][..., award]
        return wins, payments - domain.sign * added
