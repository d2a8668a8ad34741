"""Expected outcomes in a single-item auction: products of the opponents' distribution functions."""

from collections import Counter
from functools import cache, cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.auctions.xor.allocation.shares import net_bids
from cabne_pipeline.checker.integrals.exact.opponents import (
    Atoms,
    Opponent,
    Spread,
    grid_size,
    opponents_of,
)
from cabne_pipeline.checker.integrals.exact.sums import ExactProblem
from cabne_pipeline.checker.integrals.outcomes import Outcomes, rounding_allowance
from cabne_pipeline.records.fields import Floats

_MOST_NODES = 2**21


@cache
def _gauss(degree: int) -> tuple[Floats, Floats]:
    """Points and weights on [0, 1] that integrate any polynomial of this degree exactly."""
    points, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    return (points + 1) / 2, weights / 2


@attrs.frozen(eq=False)
class OneWinner:
    """Exact sums where the highest net bid wins, and pays either its bid or its VCG payment."""

    problem: ExactProblem
    name = "highest-bid"

    @cached_property
    def _groups(self) -> list[tuple[Opponent, int]]:
        """Opponents who bid alike, and their number."""
        opponents = opponents_of(self.problem).values()
        keys = [
            (each.nets.tobytes(), each.masses.tobytes()) if isinstance(each, Atoms) else each
            for each in opponents
        ]
        by_key = dict(zip(keys, opponents, strict=True))
        return [(by_key[key], count) for key, count in Counter(keys).items()]

    @cached_property
    def _reserves(self) -> Floats:
        return self.problem.first_reserves

    @cached_property
    def _reach(self) -> float:
        tops = [each.top for each, _ in self._groups]
        return max([self.problem.top_value, *tops]) + float(self._reserves.max())

    @cached_property
    def _nodes(self) -> Floats:
        spread = sum(isinstance(each, Spread) for each, _ in self._groups)
        count = grid_size(self.problem, _MOST_NODES // max(spread, 1) ** 2)
        return np.unique(np.concatenate([[0.0], *(each.nodes(count) for each, _ in self._groups)]))

    @cached_property
    def terms(self) -> int:
        return len(self._nodes)

    @cached_property
    def _operations(self) -> int:
        """The most roundings that one term of a product can have been through."""
        summed = sum(n * len(each.nets) for each, n in self._groups if isinstance(each, Atoms))
        return self.terms + summed + len(self._reserves) ** 2

    @property
    def cost(self) -> float:
        return (len(self._groups) + 1) * (500.0 + 20 * len(self._reserves))

    def __call__(self, bids: Floats, /) -> Outcomes:
        nets = net_bids(bids, self._reserves[self.problem.own])
        eligible, nets = nets >= 0, np.maximum(nets, 0)
        # The tie tolerance is between `inner` and `outer`, with room to spare for rounding.
        widest = TIE_TOLERANCE * (nets + self._reserves.max())
        inner, outer = TIE_TOLERANCE * bids - widest / 100, widest * 1.01
        least = self._chance(nets - outer, nets + inner)
        # Bids within a quarter of the tolerance of the bidder's tie with it, whichever is highest.
        unsure = self._all_at_most(nets + outer) - self._all_at_most(nets + inner / 4)
        most = self._chance(nets - inner / 4, nets + inner / 4) + unsure
        rebates = np.zeros((2, len(bids)))
        if self.problem.mechanism.pricing != "bid":
            rebates = self._rebates(nets)
        error = rounding_allowance(self._operations, np.maximum(bids, self._reach))
        return Outcomes.between(
            bids, least * eligible, most * eligible, rebates[0] - error, rebates[1] + error
        )

    def _all_at_most(self, nets: Floats) -> Floats:
        product = np.ones(len(nets))
        for each, count in self._groups:
            product *= each.at_most(nets) ** count
        return product

    def _chance(self, first: Floats, last: Floats) -> Floats:
        """The chance to win if net bids from `first` to `last` tie, and higher ones win.

        A tie with k others is worth 1/(k + 1) = ∫ t^k dt, so this is ∫ Π (below + t·tied) dt.
        """
        chance = self._all_at_most(last)
        masses = []
        for each, count in self._groups:
            at_most = each.at_most(last)
            masses.append((at_most, np.maximum(at_most - each.below(first), 0), count))
        tie = np.flatnonzero(np.any([tied for _, tied, _ in masses], axis=0))
        points, weights = _gauss(len(self._reserves) - 1)
        product = np.ones((len(tie), len(points)))
        for at_most, tied, count in masses:
            product *= (at_most[tie, None] - tied[tie, None] * points) ** count
        chance[tie] = (product * weights).sum(axis=1)
        return chance

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """Lower and upper step functions for the distribution of the best opposing net bid, and
        their integrals up to each node. They are equal unless someone is truthful."""
        most = np.ones(len(self._nodes))
        for each, count in self._groups:
            most[:-1] *= each.below(self._nodes[1:]) ** count
        heights = np.stack([self._all_at_most(self._nodes), most])
        areas = np.zeros(heights.shape)
        np.cumsum(heights[:, :-1] * np.diff(self._nodes), axis=1, out=areas[:, 1:])
        return heights, areas

    def _rebates(self, nets: Floats) -> Floats:
        """(2, n) bounds on the expected bid less VCG payment, from the integrals in `_steps`.

        That expectation is the integral, up to the bid, of the distribution function of the best
        opposing bid. Since that function is monotone, its lower and upper Riemann sums enclose it.
        """
        heights, areas = self._steps
        node = np.searchsorted(self._nodes, nets, side="right") - 1
        return np.asarray(areas[:, node] + heights[:, node] * (nets - self._nodes[node]))
