"""Optimistic dual averaging over distributional strategies, played as pure strategies.

Each bidder sums his utility tables and answers the sum with a logit response, counting the
latest table several times over. That last part damps the cycles of plain dual averaging.
"""

from collections.abc import Mapping

import attrs
import numpy as np

from cabne_pipeline.numerics.effort import Effort
from cabne_pipeline.numerics.lattice import search_axes
from cabne_pipeline.numerics.masses import point_masses, value_grid
from cabne_pipeline.numerics.mirroring import mirrored
from cabne_pipeline.numerics.payoffs import Payoffs
from cabne_pipeline.numerics.placement import even_axes
from cabne_pipeline.numerics.purification import (
    align_payments,
    draw_bids,
    match_quantiles,
    smooth_top,
)
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import Partition, grid_points
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import Reply, Response, State, derived_seed
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Strategy
from cabne_pipeline.stages.searches.rounds import resampled, round_payoffs

STEPS = 50
_OPTIMISM = 3.0
# Step sizes, over a bidder's stakes. They may grow because sharper responses are less sensitive.
_FIRST_STEP, _STEP_GROWTH, _LARGEST_STEP = 12.0, 0.15, 50.0
# Old tables fade, so that the logit's temperature stays above this share of ε.
_COLDEST = 1 / 12
_GOLDEN = (5**0.5 - 1) / 2
_SMOOTHINGS = (0.06, 0.16, 0.36)


def can_average(state: State) -> bool:
    """With several bids, scores are kept as planes, which takes Lemma 1."""
    seats = (round_payoffs(state, name)[0] for name in state.leaders)
    return all(payoffs.linear or len(payoffs.reserves) == 1 for payoffs in seats)


@attrs.define
class _Learner:
    """One leader during a round. `scores` is (values, bids), or planes for several bids."""

    axes: tuple[Floats, ...]
    stakes: float
    scores: Floats
    samples: int
    grid: tuple[Floats, ...]
    rng: np.random.Generator
    _masses: Floats | None = None
    _cells: Partition | None = None

    def step(self, payoffs: Payoffs, size: float, coldest: float) -> Strategy:
        table, rate = payoffs.table(grid_points(self.axes)), size / self.stakes
        if len(self.axes) == 1:
            latest = table.utilities(self.grid[0][:, None])
        else:
            latest = np.column_stack([table.wins @ payoffs.bidder.worth, table.payments])
        latest *= rate
        self.scores = self.scores * max(1 - rate * coldest, 0.5) + latest
        hopeful = self.scores + _OPTIMISM * latest
        if len(self.axes) > 1:
            return self._drawn(payoffs, hopeful)
        if self._masses is None:
            self._masses = point_masses(payoffs.bidder, self.grid)
        bids = match_quantiles(payoffs, self.grid[0], self._masses, self.axes[0], hopeful)
        return PiecewiseLinear(self.grid, bids[:, None])

    def _drawn(self, payoffs: Payoffs, planes: Floats) -> Strategy:
        if self._cells is None:
            self._cells = Partition.grid([np.resize(axis, max(len(axis), 2)) for axis in self.grid])
        values = self._cells.centres
        # Neighbouring cells draw from far-apart shares, so that their bids even out.
        shares = (np.arange(len(values)) * _GOLDEN + self.rng.random()) % 1
        drawn = draw_bids(planes, values, shares)
        bids = grid_points(self.axes)[drawn]
        # Spreading the bids avoids atoms. A cell's bids shift alike, to keep their own order.
        gap = min(np.median(np.diff(axis)) for axis in self.axes)
        shifts = gap * (self.rng.random((len(bids), 1)) - 0.5)
        bids = np.where(bids > payoffs.reserves, np.maximum(bids + shifts, payoffs.reserves), bids)
        sensible = values @ payoffs.bidder.worth.T if payoffs.by_thresholds else np.inf
        return PiecewiseConstant(self._cells, np.minimum(bids, sensible))


def _learner(state: State, name: str, memory: Mapping[str, Floats]) -> _Learner:
    payoffs, effort = round_payoffs(state, name)
    bidder, sizes = payoffs.bidder, effort.step
    rng = np.random.default_rng(
        derived_seed(state.settings.seed, state.iteration, payoffs.seat.own)
    )
    points = state.settings.control_points or sizes.value_points
    grid = even_axes(bidder.low, bidder.high, points)
    if len(payoffs.reserves) == 1:
        prior, reserve = bidder.values[0], payoffs.reserves[0]
        step = [np.nextafter(reserve, 0), reserve] if prior.low < reserve < prior.high else []
        grid = (np.union1d(value_grid(prior, points), step),)
    samples = (state.settings.samples or sizes.samples) << state.level
    if f"scores/{name}" in memory:
        axes = tuple(memory[f"axis{k}/{name}"] for k in range(len(payoffs.reserves)))
        stakes, scores = float(memory[f"stakes/{name}"]), memory[f"scores/{name}"]
        return _Learner(axes, stakes, scores, samples, grid, rng)
    played = state.profile[name](grid_points(grid))
    axes = search_axes(payoffs, played, state.settings.bid_points or sizes.bid_points)
    margins = (grid_points(grid) @ bidder.worth.T - played).max(axis=1)
    stakes = max((bidder.high - bidder.low).max(), 1.5 * margins.max(), state.domain.scale / 10)
    return _Learner(axes, stakes, np.zeros(()), samples, grid, rng)


def respond_by_averaging(state: State) -> Response:
    """`STEPS` steps. The first round is a pilot that only finds the range of the bids."""
    memory = state.memory
    done = int(memory["steps"]) if "steps" in memory else 0
    learners = {name: _learner(state, name, memory) for name in state.leaders}
    resumed = {
        name: PiecewiseLinear(learner.grid, memory[f"played/{name}"])
        for name, learner in learners.items()
        if f"played/{name}" in memory
    }
    profile = mirrored(state.profile, state.links, resumed)
    for step in range(done, done + STEPS):
        size = min(_FIRST_STEP + _STEP_GROWTH * step, _LARGEST_STEP)
        moves = {}
        for name, learner in learners.items():
            payoffs = round_payoffs(state, name, profile)[0]
            seed = derived_seed(payoffs.seat.sampling.seed, state.iteration, step)
            payoffs = resampled(payoffs, learner.samples, seed=seed)
            moves[name] = learner.step(payoffs, size, _COLDEST * state.epsilon / 2**state.level)
        profile = mirrored(profile, state.links, moves)
    kept: dict[str, Floats] = {"steps": np.array(done + STEPS if memory else 0.0)}
    for name, learner in learners.items() if memory else ():
        kept |= {f"scores/{name}": learner.scores, f"stakes/{name}": np.array(learner.stakes)}
        kept |= {f"axis{k}/{name}": axis for k, axis in enumerate(learner.axes)}
        if isinstance(played := profile[name], PiecewiseLinear):
            kept[f"played/{name}"] = played.bids
    responses = [_measured(state, each) for each in (profile, *_finishes(state, profile))]
    return attrs.evolve(min(responses, key=lambda response: response.loss), memory=kept)


def _careful_payoffs(state: State, name: str, profile: StrategyProfile) -> tuple[Payoffs, Effort]:
    payoffs, effort = round_payoffs(state, name, profile)
    return resampled(
        payoffs, max(payoffs.seat.sampling.samples, min(effort.certificate.samples // 4, 2**17))
    ), effort


def _finishes(state: State, profile: StrategyProfile) -> list[StrategyProfile]:
    """Ways to take the last roughness out of one-bid strategies. Each may help or harm."""
    finishes: list[dict[str, Strategy]] = [{} for _ in range(1 + len(_SMOOTHINGS))]
    for name in state.leaders:
        strategy = profile[name]
        if not isinstance(strategy, PiecewiseLinear) or len(strategy.bids) < 3:
            continue
        payoffs, bids = _careful_payoffs(state, name, profile)[0], strategy.bids[:, 0]
        options = [smooth_top(bids, payoffs.reserves[0], share) for share in _SMOOTHINGS]
        if payoffs.linear or (payoffs.by_thresholds and not payoffs.seat.dependence):
            options.append(align_payments(payoffs, strategy.axes[0], bids))
        for finish, option in zip(finishes, options, strict=False):
            finish[name] = attrs.evolve(strategy, bids=option[:, None])
    return [mirrored(profile, state.links, finish) for finish in finishes if finish]


def _measured(state: State, profile: StrategyProfile) -> Response:
    """Averaging has done the dampening already, so each reply's `best` is its `current`."""
    replies = {}
    for name in state.leaders:
        strategy, (payoffs, effort) = profile[name], _careful_payoffs(state, name, profile)
        assert isinstance(strategy, PiecewiseLinear | PiecewiseConstant)
        values = (
            strategy.points if isinstance(strategy, PiecewiseLinear) else strategy.partition.centres
        )
        lattice = payoffs.table(
            grid_points(search_axes(payoffs, strategy.bids, effort.round.bid_points))
        )
        own = payoffs.table(strategy.bids)
        best = (lattice + own if payoffs.linear else lattice).best(values)[1]
        losses = best - own.utilities(values, np.arange(len(values))[:, None])[:, 0]
        replies[name] = Reply(strategy, strategy, np.maximum(losses, 0))
    return Response(replies, profile)
