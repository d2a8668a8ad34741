"""One leader in dual averaging: his summed tables, and the strategy that answers them."""

from collections.abc import Callable, Mapping
from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.numerics.duels import duel, is_duel
from cabne_pipeline.numerics.lattice import Lattice, dense_axes, near_top, search_axes
from cabne_pipeline.numerics.masses import point_masses, value_grid
from cabne_pipeline.numerics.payoffs import Payoffs, Table
from cabne_pipeline.numerics.placement import even_axes
from cabne_pipeline.numerics.purification import draw_bids, match_quantiles
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import Partition, grid_points
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import State, derived_seed
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Strategy
from cabne_pipeline.stages.searches.rounds import resampled, round_payoffs

_OPTIMISM = 3.0
_GOLDEN = (5**0.5 - 1) / 2


@attrs.define
class Learner:
    """Lives for one round. `scores` is (values, bids), or planes for several bids.

    `stakes` is how much a win can be worth to him, which is what his steps are measured in.
    """

    payoffs: Payoffs
    grid: tuple[Floats, ...]
    rng: np.random.Generator
    axes: tuple[Floats, ...]
    stakes: float
    scores: Floats

    @cached_property
    def _bids(self) -> Floats:
        return grid_points(self.axes)

    @cached_property
    def _masses(self) -> Floats:
        return point_masses(self.payoffs.bidder, self.grid)

    @cached_property
    def _cells(self) -> Partition:
        return Partition.grid([np.resize(axis, max(len(axis), 2)) for axis in self.grid])

    @cached_property
    def _tabulate(self) -> Callable[[StrategyProfile], Table]:
        return duel(self.payoffs, self._bids).table if is_duel(self.payoffs) else self._sampled

    def _sampled(self, profile: StrategyProfile) -> Table:
        # Fresh samples at every step average out in the sum.
        fresh = self.payoffs.resampled(seed=int(self.rng.integers(2**62)))
        return attrs.evolve(fresh, seat=attrs.evolve(fresh.seat, profile=profile)).table(self._bids)

    def step(self, profile: StrategyProfile, size: float, coldest: float) -> Strategy:
        """Adds the table against `profile`. Old ones fade, to keep a temperature of `coldest`."""
        table, rate = self._tabulate(profile), size / self.stakes
        if len(self.axes) == 1:
            latest = table.utilities(self.grid[0][:, None])
        else:
            latest = np.column_stack([table.wins @ self.payoffs.bidder.worth, table.payments])
        latest *= rate
        self.scores = self.scores * max(1 - rate * coldest, 0.5) + latest
        hopeful = self.scores + _OPTIMISM * latest
        if len(self.axes) > 1:
            return self._drawn(hopeful)
        bids = match_quantiles(self.payoffs, self.grid[0], self._masses, self.axes[0], hopeful)
        return PiecewiseLinear(self.grid, bids[:, None])

    def _drawn(self, planes: Floats) -> Strategy:
        payoffs, values = self.payoffs, self._cells.centres
        # Neighbouring cells draw from far-apart shares, so that their bids even out.
        shares = (np.arange(len(values)) * _GOLDEN + self.rng.random()) % 1
        bids = self._bids[draw_bids(planes, values, shares)]
        # Spreading the bids avoids atoms. A cell's bids shift alike, to keep their own order.
        gap = min(np.median(np.diff(axis)) for axis in self.axes)
        shifts = gap * (self.rng.random((len(bids), 1)) - 0.5)
        bids = np.where(bids > payoffs.reserves, np.maximum(bids + shifts, payoffs.reserves), bids)
        sensible = values @ payoffs.bidder.worth.T if payoffs.by_thresholds else np.inf
        return PiecewiseConstant(self._cells, np.minimum(bids, sensible))

    def is_cramped(self, strategy: Strategy) -> bool:
        """Do many values bid at the end of the lattice's dense part, or beyond?"""
        bids = strategy(grid_points(self.grid))
        dense_ends = [
            axis[:-1][np.diff(axis) <= 1.5 * np.median(np.diff(axis))][-1] for axis in self.axes
        ]
        at_top = bids >= dense_ends
        return not self.payoffs.by_thresholds and bool(at_top.mean(axis=0).max() > 0.005)

    def remembered(self) -> dict[str, Floats]:
        parts = {"scores": self.scores, "stakes": np.array(self.stakes)}
        parts |= {f"axis{k}": axis for k, axis in enumerate(self.axes)}
        return {f"{part}/{self.payoffs.bidder.name}": array for part, array in parts.items()}


def learner(state: State, name: str, memory: Mapping[str, Floats]) -> Learner:
    """As `remembered`, or new, with a lattice around the bids now played."""
    (payoffs, effort), settings = round_payoffs(state, name), state.settings
    bidder, sizes = payoffs.bidder, effort.step
    samples = (settings.samples or sizes.samples) << state.level
    payoffs = resampled(payoffs, samples, tolerance=state.epsilon / 100)
    rng = np.random.default_rng(derived_seed(payoffs.seat.sampling.seed, state.iteration))
    finer = 2 ** (state.level / len(payoffs.reserves) / 2)
    points = round((settings.control_points or sizes.value_points) * finer)
    grid = even_axes(bidder.low, bidder.high, points)
    if len(payoffs.reserves) == 1:
        prior, reserve = bidder.values[0], payoffs.reserves[0]
        step = [np.nextafter(reserve, 0), reserve] if prior.low < reserve < prior.high else []
        grid = (np.union1d(value_grid(prior, points), step),)
    if f"scores/{name}" in memory:
        axes = tuple(memory[f"axis{k}/{name}"] for k in range(len(payoffs.reserves)))
        stakes = float(memory[f"stakes/{name}"])
        return Learner(payoffs, grid, rng, axes, stakes, memory[f"scores/{name}"])
    values, count = grid_points(grid), round((settings.bid_points or sizes.bid_points) * finer)
    played = state.profile[name](values)
    if not memory:
        best = Lattice(payoffs, search_axes(payoffs, played, count)).best(values)[0]
        played = np.where(
            near_top(payoffs, np.vstack([played, best]))[len(played) :].any(axis=0), played, best
        )
    margins = (values @ bidder.worth.T - played)[near_top(payoffs, played)]
    stakes = max((bidder.high - bidder.low).max(), 1.5 * margins.max(), state.domain.scale / 10)
    return Learner(payoffs, grid, rng, _lattice(payoffs, played, count), stakes, np.zeros(()))


def _lattice(payoffs: Payoffs, played: Floats, count: int) -> tuple[Floats, ...]:
    """Nothing far below the bids: values that cannot win would stray there, and tempt the others
    to follow."""
    if not payoffs.by_thresholds:  # Bids may yet climb, even past the values.
        rise = 0.15 * np.minimum(np.ptp(played, axis=0), payoffs.seat.domain.scale)
        played = np.vstack([played, played.max(axis=0) + rise])
    wide, dense = search_axes(payoffs, played, count), dense_axes(payoffs, played, count)
    return tuple(
        axis[(axis >= inner[0]) | (axis == 0) & (inner[0] == reserve)]
        for axis, inner, reserve in zip(wide, dense, payoffs.reserves, strict=True)
    )
