"""Exact sums under a mixture: those of the independent case, and those of the dependent one."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.expectation.exact import dependent_case
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.records.strategy import Cellwise, Mixed, PiecewiseConstant, Strategy
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.values.correlation import partner_values, partners_of
from cabne_pipeline.verify.branching import Brancher
from cabne_pipeline.verify.enclosure import ROUNDING, Enclosure, ProofProblem, Sums
from cabne_pipeline.verify.proof.any_rule import AnyRule
from cabne_pipeline.verify.proof.sums import fastest_sums

_KEPT_SUMS = 2**11
# An outer cell covers whatever lies beyond it.
_WHOLE = Partition.grid([[0.0, 1.0]])


def _blend(share: float, apart: Enclosure, together: Enclosure) -> Enclosure:
    pairs = zip(apart[2:], together[2:], strict=True)
    least_win, most_win, least, most = ((1 - share) * a + share * b for a, b in pairs)
    rounding = ROUNDING * (np.abs(least) + np.abs(most))
    wins = least_win * (1 - ROUNDING), most_win * (1 + ROUNDING)
    return Enclosure(apart.bids, apart.price, *wins, least - rounding, most + rounding)


@attrs.frozen(eq=False)
class Onlooker:
    """The `Sums` of a bidder outside the mixture. Those in it must be piecewise constant."""

    problem: ProofProblem
    mixture: Mixture
    apart: Sums

    @cached_property
    def _together(self) -> AnyRule:
        return AnyRule(self.problem, dependent_case(self.problem, self.mixture))

    @property
    def name(self) -> str:
        return f"{self.apart.name} and {self._together.name}"

    @property
    def terms(self) -> int:
        return self.apart.terms + self._together.terms

    @property
    def cost(self) -> float:
        return self.apart.cost + self._together.cost

    @property
    def jumps(self) -> Floats:
        return self.apart.jumps

    def __call__(self, bids: Floats, /) -> Enclosure:
        return _blend(self.mixture.probability, self.apart(bids), self._together(bids))


@attrs.define(eq=False, slots=False)
class Member:
    """The `Earnings` of a bidder in the mixture, at (k,) values.

    One `brancher` sums the independent case for all values, and keeps what it has `tried`. In the
    dependent case his partners stay in one cell each, and so are bidders who know only that cell.
    """

    problem: ProofProblem
    mixture: Mixture
    values: Floats
    brancher: Brancher
    tried: Enclosure
    _made: dict[int, Sums] = attrs.field(factory=dict)

    @cached_property
    def _cases(self) -> tuple[dict[str, Cellwise], Floats, Indices]:
        """His partners' strategies, the combinations of their cells, and each value's."""
        strategies, cells = {}, []
        for index in partners_of(self.problem.domain, self.problem.own):
            partner, strategy = self.problem.others[index]
            assert isinstance(strategy, Cellwise)
            theirs = partner_values(self.problem.bidder, partner, self.values[:, None])
            strategies[partner.name] = strategy
            cells.append(strategy.partition.locate(theirs))
        return strategies, *distinct_rows(np.column_stack(cells).astype(np.float64))

    def _sums(self, case: int) -> Sums:
        strategies, cells, _ = self._cases
        pairs = zip(strategies.items(), cells[case].astype(np.int64), strict=True)
        profile = self.problem.profile.replace({n: _as_in(s, cell) for (n, s), cell in pairs})
        sums = fastest_sums(attrs.evolve(self.problem, profile=profile))
        assert not isinstance(sums, str)
        return sums

    def __call__(self, rows: Indices, bids: Floats, /) -> Enclosure:
        if (new := np.setdiff1d(bids, self.tried.bids)).size:
            self.tried = self.brancher.extend(self.tried, new)
        cases = self._cases[2][rows]
        order, columns = (
            np.argsort(cases, kind="stable"),
            np.zeros((len(Enclosure._fields), len(bids))),
        )
        distinct, starts = np.unique(cases[order], return_index=True)
        for case, own in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
            if len(self._made) > _KEPT_SUMS:
                del self._made[next(iter(self._made))]
            if case not in self._made:
                self._made[case] = self._sums(case)
            columns[:, own] = self._made[case](bids[own])
        apart = self.tried.take(np.searchsorted(self.tried.bids, bids))
        return _blend(self.mixture.probability, apart, Enclosure(*columns))

    def surplus(self, rows: Indices, prices: Floats, /) -> Floats:
        return np.asarray(self.values[rows] - prices)


def _as_in(strategy: Cellwise, cell: int) -> Strategy:
    """What is played in one cell, at all values."""
    if isinstance(strategy, PiecewiseConstant):
        return PiecewiseConstant(_WHOLE, strategy.bids[[cell]])
    lottery = strategy.lotteries.take(np.array([cell]))
    return Mixed(_WHOLE, lottery.owners, lottery.bids, lottery.probabilities)
