"""Exact sums as a method of integration, with both cases of a mixture."""

from functools import cached_property
from itertools import repeat
from operator import call

import attrs
import numpy as np

from cabne_pipeline.checker.integrals.exact.choice import fastest_sums
from cabne_pipeline.checker.integrals.exact.sums import ExactProblem, Sums
from cabne_pipeline.checker.integrals.exact.uniform_global import UniformGlobal
from cabne_pipeline.checker.integrals.outcomes import Ledger, Outcomes
from cabne_pipeline.expectation.method import Method
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.records.strategy import Cellwise, Mixed, PiecewiseConstant, Strategy
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.values.correlation import partner_values, partners_of

# The work that is handed to a worker at once, in nanoseconds or so.
_CHUNK_WORK = 4e6
_KEPT_SUMS = 2**11
# An outer cell covers whatever lies beyond it.
_WHOLE = Partition.grid([[0.0, 1.0]])


@attrs.define(eq=False, slots=False)
class ExactSums(Method):
    """The method of integration by exact sums. `apart` sums the case of independent values.

    In the dependent case of a mixture, the bidder's value determines the partners' cells. Each
    partner is then treated as an opponent who always plays the bid or lottery of that cell.
    """

    opponents: Opponents
    problem: ExactProblem
    apart: Sums
    workers: Workers
    _made: dict[bytes, Sums] = attrs.field(factory=dict, init=False)
    sampled = False

    @property
    def name(self) -> str:
        return self.apart.name

    @property
    def terms(self) -> int:
        return self.apart.terms

    @property
    def work(self) -> tuple[float, float]:
        return 0.0, self.apart.cost

    @property
    def density(self) -> float | None:
        """The density of a uniform global bid if it sharpens the bound on a box, or else None."""
        return self.apart.density if isinstance(self.apart, UniformGlobal) else None

    @cached_property
    def _partners(self) -> tuple[int, ...]:
        return partners_of(self.problem.domain, self.problem.own)

    @cached_property
    def _share(self) -> float:
        mixture = self.problem.domain.correlation
        return mixture.probability if self._partners and isinstance(mixture, Mixture) else 0.0

    @cached_property
    def independent_case(self) -> Ledger:
        """The cached outcomes of single bids against independent opponents."""
        return Ledger(self._shared_out)

    def _shared_out(self, bids: Floats) -> Outcomes:
        count = min(int(len(bids) * self.apart.cost / _CHUNK_WORK) + 1, len(bids))
        first, *rest = np.array_split(bids[:, 0], count)
        # The first call fills the sums' caches, which the other calls then share.
        done = self.apart(first)
        return Outcomes.joined([done, *self.workers.map(call, repeat(self.apart, len(rest)), rest)])

    def partners_cells(self, values: Floats) -> Indices:
        """(q, partners): each partner's cell in the dependent case, at these (q, d) values."""
        cells = np.zeros((len(values), len(self._partners)), np.int64)
        for place, index in enumerate(self._partners):
            partner, strategy = self.problem.others[index]
            assert isinstance(strategy, Cellwise)
            theirs = partner_values(self.problem.bidder, partner, values)
            cells[:, place] = strategy.partition.locate(theirs)
        return cells

    def _dependent_case(self, values: Floats, bids: Floats) -> Outcomes:
        cells, plays = self.partners_cells(values), self.problem.others[self._partners[0]][1]
        if isinstance(self.apart, UniformGlobal) and isinstance(plays, PiecewiseConstant):
            return self.apart.beside(plays.bids[cells[:, 0], 0], bids[:, 0])
        cases, case_of = distinct_rows(cells.astype(np.float64))
        order = np.argsort(case_of, kind="stable")
        groups = zip(cases, np.split(order, np.cumsum(np.bincount(case_of))[:-1]), strict=True)
        parts = [self._sums_in(case.astype(np.int64))(bids[rows, 0]) for case, rows in groups]
        return Outcomes.joined(parts).take(np.argsort(order))

    def _sums_in(self, cells: Indices) -> Sums:
        check()
        if (key := cells.tobytes()) not in self._made:
            if len(self._made) > _KEPT_SUMS:
                del self._made[next(iter(self._made))]
            partners = zip(map(self.problem.others.__getitem__, self._partners), cells, strict=True)
            plays = {partner.name: _as_in(strategy, cell) for (partner, strategy), cell in partners}
            problem = attrs.evolve(self.problem, profile=self.problem.profile.replace(plays))
            sums = fastest_sums(problem)
            assert not isinstance(sums, str)
            self._made[key] = sums
        return self._made[key]

    def outcomes(self, values: Floats, bids: Floats) -> Outcomes:
        """The outcomes of (q, 1) bids, each at its own row of the values."""
        found = self.independent_case(bids)
        if not self._share:
            return found
        return found.blended(self._dependent_case(values, bids), self._share)

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        """The chances and payments of the independent case, times that case's probability."""
        found = self.independent_case(bids)
        return (1 - self._share) * found.wins[None], (1 - self._share) * found.payments[None]

    def remainder(self, values: Floats, bids: Floats, workers: Workers, only: int | None) -> Floats:
        """The utilities in a mixture's dependent case, times that case's probability."""
        count = bids.shape[1]
        at, made = np.repeat(values, count, axis=0), np.broadcast_to(bids, (len(values), count, 1))
        found = self._dependent_case(at, made.reshape(-1, 1))
        return self._share * (found.wins[:, 0] * at[:, 0] - found.payments).reshape(-1, count)


def _as_in(strategy: Strategy, cell: int) -> Strategy:
    """The strategy that plays the bid or lottery of this one cell at all values."""
    if isinstance(strategy, PiecewiseConstant):
        return PiecewiseConstant(_WHOLE, strategy.bids[[cell]])
    assert isinstance(strategy, Mixed)
    lottery = strategy.lotteries.take(np.array([cell]))
    return Mixed(_WHOLE, lottery.owners, lottery.bids, lottery.probabilities)
