"""Simultaneous gradient ascent on utilities that are smoothed less and less.

Utility jumps where a bid starts to win, so it is smoothed over nearby bids before its gradient is
taken. That shifts the equilibrium by about the width of the smoothing. Each round therefore narrows
the width, and what the figures still move from round to round shows how far they may be off.
"""

from collections.abc import Mapping
from functools import partial

import attrs
import numpy as np

from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.expectation.method import BidCost, Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.slopes import has_exact_slopes
from cabne_pipeline.kernels.pace import faster_of
from cabne_pipeline.kernels.workers import local_threads
from cabne_pipeline.records.fields import Floats, frozen_arrays
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import default_epsilon
from cabne_pipeline.records.state import Response, State, derived_seed
from cabne_pipeline.search.best_response.dampening import SelfDamped
from cabne_pipeline.search.gradient.ascent import Ascent
from cabne_pipeline.search.gradient.basis import Basis
from cabne_pipeline.search.gradient.jumps import after_jumps
from cabne_pipeline.search.rounds import (
    in_blocks,
    regrets,
    response_from,
    round_payoffs,
    with_entry_values,
)
from cabne_pipeline.search.undominated import bid_limits
from cabne_pipeline.strategies.grids import value_grid
from cabne_pipeline.strategies.inspection import some_bids
from cabne_pipeline.strategies.mirroring import mirrored, own_orders, symmetric_axes
from cabne_pipeline.values.samplers import ShiftedSobol, Sobol

# The first round's width of smoothing, as a share of the spread of a bidder's values.
_WIDTH = 0.05
# The length of its steps, as such a share, and their number. In a large auction, rare values and
# bids that seldom win come right slowly, so the bids must be able to travel further.
_FIRST_ROUNDS, _MOST_STEPS = {False: (0.01, 60), True: (0.015, 120)}, 250
# The factors by which each round changes these. Steps shrink more slowly than the width, and
# become more, so that bids can still go as far as the narrower width moves the equilibrium.
_NARROWER, _SHORTER, _MORE = 0.6, 0.68, 1.2
# Steps shrink for only so many rounds. Shorter ones would leave the bids where they are.
_SHORTEST = 9
# From then on, the width stays above this share of the target. Narrower smoothing would remove
# little bias, and its noise would keep the figures from settling.
_NARROWEST = 0.05
# After this many, steps are a tenth as long as at first, and bids that are still off only creep.
# So a round that goes the way of the last one gives the next a head start.
_CREEPING_FROM = 6
# A later turn, on more samples, begins near the equilibrium and so skips this many rounds.
_HEAD_START = 4
# If a bidder's steps add up to this share of a straight line, the bids are still far from the
# equilibrium. The next round then repeats this one. If nothing has been narrowed yet, its steps
# grow by as much as _BOLDER rounds would shrink them.
_STRAIGHT, _BOLDER = 0.7, 3
# Once the smoothing has been narrowed this often, bids jump to distant better ones that gain this
# share of the target. Finer targets count as the default one, since a jump disturbs other values.
_JUMPS_FROM, _WORTH_A_JUMP = 2, 0.5
# Bids circle at a distance of a few steps, which biases their mean. So within a round, steps shrink
# to this share of their first length; and the mean is over this last share of them.
_COOLED, _AVERAGED = 0.05, 0.4
# The values and the scenarios in one step: if thresholds price all bids, if bisection finds where
# each scenario's outcome changes, and if every bid is run in every scenario.
_SWEPT_SIZES, _BISECTED_SIZES, _SIMULATED_SIZES = (1024, 1024), (256, 1024), (64, 256)
# The same for exact slopes in a large auction, where each value meets each scenario.
_LARGE_SIZES = 256, 1024
# The points on each axis of a strategy's grid, by the number of values.
_GRID_POINTS = (257, 33, 13)


@attrs.frozen(eq=False)
class Climb:
    """Each moving bidder's coefficients, how often the smoothing has been narrowed, the `moves` of
    the coefficients in the last round, and the share of those by which to start further on."""

    coefficients: Mapping[str, Floats] = attrs.field(factory=dict, converter=frozen_arrays)
    narrowed: int = 0
    moves: Mapping[str, Floats] = attrs.field(factory=dict, converter=frozen_arrays)
    momentum: float = 0.0


class Gradient(SelfDamped):
    """Smooth strategies that climb the gradient of expected utility, under any rule."""

    name = "gradient"
    memory_type = Climb

    def respond(self, state: State, memory: Climb) -> Response:
        """A round of many steps. Its strategies are the mean over the later of them, in which
        noise and rotation cancel."""
        ascents = {name: _ascent(state, name, memory) for name in state.leaders}
        narrowed = memory.narrowed if memory.coefficients else _HEAD_START * state.level
        path = [{name: each.coefficients for name, each in ascents.items()}]

        def profile_of(coefficients: Mapping[str, Floats]) -> StrategyProfile:
            strategies = {name: each.strategy(coefficients[name]) for name, each in ascents.items()}
            return mirrored(state.profile, state.links, strategies)

        length, steps = _FIRST_ROUNDS[is_large(state.domain, state.mechanism)]
        steps = min(round(steps * _MORE ** max(narrowed, 0)), _MOST_STEPS)
        lengths = length * _SHORTER ** min(narrowed, _SHORTEST) * np.geomspace(1, _COOLED, steps)
        width = _width(state, narrowed)
        threads = local_threads(state.settings.workers)  # A step is too short for a cluster.
        for length, some in zip(lengths, faster_of(threads), strict=False):
            sizes = {"width": width, "length": length}
            step = partial(Ascent.step, profile=profile_of(path[-1]), threads=some, **sizes)
            some.map(step, ascents.values())
            path.append({name: each.coefficients for name, each in ascents.items()})
        later = path[-round(_AVERAGED * steps) :]
        means = {name: np.mean([at[name] for at in later], axis=0) for name in ascents}
        profile = profile_of(means)
        found = {name: regrets(state, name, profile, roughly=True) for name in ascents}
        response = response_from(profile, found)
        if _JUMPS_FROM <= narrowed <= _SHORTEST:
            worthwhile = _WORTH_A_JUMP * max(state.epsilon, default_epsilon(state.domain))
            for name, each in ascents.items():
                payoffs = each.payoffs.against(profile, each.rng)
                means[name] = after_jumps(each, payoffs, means[name], found[name], worthwhile)
        farthest = max(_distance(each, path[0][name]) for name, each in ascents.items())
        narrowed += 1 if farthest <= _STRAIGHT * lengths.sum() else -_BOLDER * (narrowed <= 0)
        moves = {name: means[name] - own for name, own in memory.coefficients.items()}
        momentum = _momentum(ascents, moves, memory.moves) * (narrowed > _CREEPING_FROM)
        return attrs.evolve(response, memory=Climb(means, narrowed, moves, momentum))


def takes_bold_steps(state: State) -> bool:
    """Whether steps are longer than in the first round, because the start was far off."""
    return isinstance(state.memory, Climb) and state.memory.narrowed < 0


def _width(state: State, narrowed: int) -> float:
    """The width of the smoothing, as a share of the spread of a bidder's values."""
    enough = _NARROWEST * state.epsilon / state.domain.stakes / 2**state.level
    return max(_WIDTH * _NARROWER ** max(narrowed, 0), min(enough, _WIDTH * _NARROWER**_SHORTEST))


def _momentum(
    ascents: Mapping[str, Ascent], moves: Mapping[str, Floats], earlier: Mapping[str, Floats]
) -> float:
    """The share of this round's moves to make again at once. It is large if they go the same way as
    the `earlier` round's. Bids that seldom win creep like that, since their gradient is slight."""
    if not earlier:
        return 0.0
    these, those = (
        np.concatenate([(a.basis.at_training_values @ own[n]).ravel() for n, a in ascents.items()])
        for own in (moves, earlier)
    )
    cosine = these @ those / (np.linalg.norm(these) * np.linalg.norm(those) or 1)
    return float(max(cosine, 0)) ** 2


def _distance(ascent: Ascent, start: Floats) -> float:
    """How far the bids have moved from `start`, on average and as a share of the bidder's unit."""
    moves = ascent.basis.at_training_values @ (ascent.coefficients - start)
    return float(np.sqrt(np.mean(moves**2))) / ascent.unit


def _ascent(state: State, name: str, memory: Climb) -> Ascent:
    """A bidder's ascent, from where the last round ended or from a smooth copy of the strategy."""
    payoffs, batch = _sized_for_a_step(state, round_payoffs(state, name).resampled(for_slopes=True))
    seed = derived_seed(state.settings.seed, payoffs.problem.own, 0, 0)
    # Between buyers and sellers, any bend in the bids tends to grow until the strategies are steps.
    basis = Basis(payoffs.bidder, seed, stiff=state.domain.has_sellers)
    limits = bid_limits(payoffs.problem)
    # Pooling lets many bids be equal, but it would bias a gradient that is noisy.
    limits = attrs.evolve(
        limits, pooled=payoffs.bidder.allowed.sorted and has_exact_slopes(payoffs)
    )
    if (coefficients := memory.coefficients.get(name)) is None:
        values = basis.training_values
        played = some_bids(state.profile[name], values)
        coefficients = basis.fitted(np.clip(played, *limits(values)))
    coefficients = coefficients + memory.momentum * memory.moves.get(name, 0.0)
    grid = () if payoffs.problem.large else _grid(state, payoffs)
    axes = symmetric_axes(grid, own_orders(state.links, name))
    rng = np.random.default_rng(derived_seed(seed, state.iteration))
    return Ascent(payoffs, basis, limits, batch, axes, rng, coefficients)


def _sized_for_a_step(state: State, payoffs: Payoffs) -> tuple[Payoffs, int]:
    """The payoffs on the scenarios of one step, and the number of values in a step."""
    method, bisected = payoffs.method, payoffs.method.regime is Regime.BISECTED
    if has_exact_slopes(payoffs):
        batch, samples = _LARGE_SIZES if payoffs.problem.large else _SWEPT_SIZES
    elif method.bid_cost is BidCost.NONE or method.regime is Regime.MANY_THRESHOLDS:
        batch, samples = _SWEPT_SIZES
    else:
        batch, samples = _BISECTED_SIZES if bisected else _SIMULATED_SIZES
    payoffs = in_blocks(payoffs, (state.settings.samples or samples) << state.level)
    # Several bidders keep the threads busy already, and bisection has a high cost for each block.
    if len(state.leaders) > 1 or bisected:
        payoffs = payoffs.resampled(blocks=1)
    if payoffs.sampling.sampler == Sobol():
        payoffs = payoffs.resampled(sampler=ShiftedSobol())
    return payoffs, batch


def _grid(state: State, payoffs: Payoffs) -> tuple[Floats, ...]:
    """The grid of a strategy. With one value, it includes the kinks at the reserve prices."""
    bidder = payoffs.bidder
    count = state.settings.control_points or _GRID_POINTS[len(bidder.values) - 1]
    axes = tuple(value_grid(prior, count) for prior in bidder.values)
    return axes if len(axes) > 1 else (with_entry_values(payoffs.problem, axes[0]),)
