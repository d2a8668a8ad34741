"""The distribution of an opponent's net bid. A bid below the reserve is minus infinity."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.auctions.xor.allocation.shares import net_bids
from cabne_pipeline.checker.integrals.exact.sums import ExactProblem
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.records.strategy import PiecewiseConstant
from cabne_pipeline.strategies.masses import bid_atoms, has_finite_bids

_QUANTILES = 1024


@attrs.frozen(eq=False)
class Atoms:
    """Finitely many net bids, in rising order, with their probabilities."""

    nets: Floats
    masses: Floats
    reserve: float

    @cached_property
    def _running(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.masses)])

    @property
    def top(self) -> float:
        """The highest net bid, or 0 if that is more."""
        return max(float(self.nets[-1]), 0.0)

    def at_most(self, nets: Floats) -> Floats:
        """The probability of a net bid at or below each of `nets`."""
        return self._running[np.searchsorted(self.nets, nets, side="right")]

    def below(self, nets: Floats) -> Floats:
        """The probability of a net bid strictly below each of `nets`."""
        return self._running[np.searchsorted(self.nets, nets, side="left")]

    def nodes(self, count: int) -> Floats:
        """The net bids at which the distribution function changes."""
        return self.nets[self.nets >= 0]

    def rounded(self, count: int) -> tuple["Atoms", "Atoms"]:
        """The bids rounded down and up, which changes nothing since they are finitely many."""
        return self, self


@attrs.frozen
class Spread:
    """The distribution of a truthful opponent's net bid."""

    prior: Prior
    reserve: float

    @property
    def top(self) -> float:
        """The highest net bid, or 0 if that is more."""
        return max(self.prior.high - self.reserve, 0.0)

    @cached_property
    def absent(self) -> float:
        """The chance that the bid is below the reserve."""
        return float(self.prior.mass_below(np.array([self.reserve * (1 - TIE_TOLERANCE)]))[0])

    def at_most(self, nets: Floats) -> Floats:
        """The probability of a net bid at or below each of `nets`."""
        return np.where(nets >= 0, self.prior.cdf(nets + self.reserve), self.absent)

    def below(self, nets: Floats) -> Floats:
        """The probability of a net bid strictly below each of `nets`."""
        return np.where(nets > 0, self.prior.mass_below(nets + self.reserve), self.absent)

    def _grid(self, count: int) -> Floats:
        """Evenly spaced gross bids, and some quantiles, which land on any heavy atom."""
        prior, shares = self.prior, (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        points = [np.linspace(prior.low, prior.high, count), prior.quantile(shares)]
        edges = [self.reserve * (1 - TIE_TOLERANCE), self.reserve]
        return np.unique(np.clip(np.concatenate([*points, edges]), prior.low, prior.high))

    def nodes(self, count: int) -> Floats:
        """About `count` net bids, between which the distribution function changes little."""
        return np.maximum(self._grid(count) - self.reserve, 0)

    def rounded(self, count: int) -> tuple[Atoms, Atoms]:
        """The bid rounded down, and rounded up, to about `count` amounts."""
        grid = self._grid(count)
        nets = net_bids(grid, np.array(self.reserve))
        down = np.diff(self.prior.mass_below(grid[1:]), prepend=0.0, append=1.0)
        up = np.diff(self.prior.cdf(grid[:-1]), prepend=0.0, append=1.0)
        return Atoms(nets, down, self.reserve), Atoms(nets, up, self.reserve)


Opponent = Atoms | Spread


def opponents_of(problem: ExactProblem) -> dict[int, Opponent]:
    """Each opponent's net bid, by index. Each must have finitely many bids or be truthful."""
    found: dict[int, Opponent] = {}
    reserves = problem.first_reserves
    for index, (bidder, strategy) in problem.others.items():
        reserve = float(reserves[index])
        if index in problem.known and problem.known[index][0] is strategy:
            found[index] = problem.known[index][1]
        elif has_finite_bids(bidder, strategy):
            certain = isinstance(strategy, PiecewiseConstant) and len(strategy.bids) == 1
            bids, masses = (
                (strategy(bidder.low), np.ones(1)) if certain else bid_atoms(bidder, strategy)
            )
            found[index] = Atoms(net_bids(bids[:, 0], np.array(reserve)), masses, reserve)
        else:
            found[index] = Spread(bidder.values[0], reserve)
        problem.known[index] = strategy, found[index]
    return found


def grid_size(problem: ExactProblem, limit: int) -> int:
    """How many amounts to round a truthful bid to, for an error well within the slack."""
    return int(min(max(4 * problem.domain.scale / problem.slack, 2**12), limit))
