"""One representative in dual averaging: the summed utility tables, and the response to them."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.heuristics.lattice import landmarks
from cabne_pipeline.records.fields import Floats, array_field, read_only
from cabne_pipeline.records.partition import Partition, grid_points
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import Mixed, PiecewiseConstant, PiecewiseLinear, Strategy
from cabne_pipeline.search.dual_averaging.matrix import has_matrix, payoff_matrix
from cabne_pipeline.search.dual_averaging.purification import (
    draw_bids,
    is_monotone,
    match_quantiles,
)
from cabne_pipeline.strategies.masses import point_masses
from cabne_pipeline.strategies.mixing import merged, spread_over_atoms
from cabne_pipeline.values.samplers import GOLDEN

# The latest table counts this many more times, which damps the cycles of plain averaging.
_OPTIMISM = 3.0
# A lattice is too short if this share of the values bid at its end. A gap this much wider than
# the usual one is past its dense part.
_CRAMPED, _SPARSE = 0.005, 1.5
# For mixed strategies: the amounts per lattice gap with one bid, and the total number of draws with
# several bids.
_BIDS_PER_GAP, _DRAWS = 2, 2**12


@attrs.frozen(eq=False)
class Scores:
    """What a `Learner` keeps between rounds, including the bids `played` at control points."""

    axes: tuple[Floats, ...]
    stakes: float
    scores: Floats = array_field()
    played: Floats | None = None


@attrs.define
class Learner:
    """Sums one bidder's utility tables during a round, and responds to the sum.

    `scores` is (values, bids), or planes for several bids. `stakes` is how much a win can be worth
    to the bidder, and is the unit of the step size. If the bidder `mixes`, the grid holds the
    atoms.
    """

    payoffs: Payoffs
    grid: tuple[Floats, ...]
    rng: np.random.Generator
    axes: tuple[Floats, ...]
    stakes: float
    scores: Floats
    mixes: bool = False

    @cached_property
    def _bids(self) -> Floats:
        bids, allowed = grid_points(self.axes), self.payoffs.bidder.allowed
        return np.asarray(bids[(allowed.nearest(bids) == bids).all(axis=1)])

    @cached_property
    def _masses(self) -> Floats:
        return point_masses(self.payoffs.bidder, self.grid)

    @cached_property
    def _cells(self) -> Partition:
        if self.mixes:
            return Partition.grid([np.append(axis, axis[-1]) for axis in self.grid])
        return Partition.grid([np.resize(axis, max(len(axis), 2)) for axis in self.grid])

    @cached_property
    def _tabulate(self) -> Callable[[StrategyProfile], Table]:
        if has_matrix(self.payoffs):
            return payoff_matrix(self.payoffs, self._bids).table
        # Fresh samples at every step average out in the sum.
        return lambda profile: self.payoffs.against(profile, self.rng).table(self._bids)

    def step(self, profile: StrategyProfile, size: float, coldest: float) -> Strategy:
        """Add the table against `profile` to the scores, and return the smoothed response. Old
        tables fade, so that the temperature stays near `coldest` or above."""
        table, rate = self._tabulate(profile), size / self.stakes
        if is_monotone(self.payoffs.bidder):
            latest = table.utilities(self.grid[0][:, None])
        else:
            latest = np.column_stack(table.planes)
        latest *= rate
        self.scores = self.scores * max(1 - rate * coldest, 0.5) + latest
        hopeful = self.scores + _OPTIMISM * latest
        if not is_monotone(self.payoffs.bidder):
            return self._drawn(hopeful)
        bids, curve = match_quantiles(
            self.payoffs, self.grid[0], self._masses, self.axes[0], hopeful
        )
        pure = PiecewiseLinear(self.grid, bids[:, None])
        if not self.mixes:
            return pure
        step = float(np.median(np.diff(self.axes[0]))) / _BIDS_PER_GAP
        return spread_over_atoms(self.payoffs.bidder, pure, *curve, step)

    def _drawn(self, planes: Floats) -> Strategy:
        payoffs, values, cells = self.payoffs, self._cells.centres, np.arange(len(self._cells))
        if self.mixes:
            cells = np.repeat(cells, max(_DRAWS // len(cells), 1))
            values = self._cells.lower[cells]
        # Neighbouring cells draw from far-apart shares, so that their bids even out.
        shares = (np.arange(len(values)) * GOLDEN + self.rng.random()) % 1
        bids = self._bids[draw_bids(planes, values, shares)]
        # Spreading the bids avoids atoms. A cell's bids shift alike, to keep their own order.
        gap = 0.0 if payoffs.bidder.step else min(np.median(np.diff(axis)) for axis in self.axes)
        shifts = gap * (self.rng.random((len(bids), 1)) - 0.5)
        bids = np.where(bids > payoffs.reserves, np.maximum(bids + shifts, payoffs.reserves), bids)
        sensible = payoffs.bidder.worth_at(values) if payoffs.never_overbids else np.inf
        if self.mixes:
            return merged(self._cells, cells, np.minimum(bids, sensible), np.ones(len(cells)))
        return PiecewiseConstant(self._cells, np.minimum(bids, sensible))

    def is_cramped(self, strategy: Strategy) -> bool:
        """Whether many values bid at or beyond the end of the lattice's dense part."""
        if self.payoffs.never_overbids:
            return False
        bids = strategy.bids if isinstance(strategy, Mixed) else strategy(grid_points(self.grid))
        dense_ends = [
            axis[:-1][np.diff(axis) <= _SPARSE * np.median(np.diff(axis))][-1]
            if len(axis) > 1
            else axis[0]
            for axis in self.axes
        ]
        limit = min(landmarks(self.payoffs), default=np.inf)  # No lattice need reach past that.
        at_top = (bids >= dense_ends) & (bids < limit)
        return bool(at_top.mean(axis=0).max() > _CRAMPED)

    def remembered(self, strategy: Strategy) -> Scores:
        played = strategy.bids if isinstance(strategy, PiecewiseLinear) else None
        return Scores(tuple(map(read_only, self.axes)), float(self.stakes), self.scores, played)
