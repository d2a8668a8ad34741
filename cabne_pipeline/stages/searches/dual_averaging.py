"""Optimistic dual averaging over distributional strategies, played as pure strategies.

Each bidder sums his utility tables and answers the sum with a smoothed best response, counting
the latest table several times over. That last part damps the cycles of plain dual averaging.
"""

import attrs
import numpy as np

from cabne_pipeline.numerics.duels import is_duel
from cabne_pipeline.numerics.effort import Effort
from cabne_pipeline.numerics.finishing import align_payments, smooth_top, smooth_top_quantiles
from cabne_pipeline.numerics.lattice import search_axes
from cabne_pipeline.numerics.masses import value_grid
from cabne_pipeline.numerics.mirroring import mirrored
from cabne_pipeline.numerics.payoffs import Payoffs
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import Reply, Response, State
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Strategy
from cabne_pipeline.stages.searches.learner import learner
from cabne_pipeline.stages.searches.rounds import careful, round_payoffs

_STEPS = 50
# Step sizes may grow, because sharper responses are less sensitive.
_FIRST_STEP, _STEP_GROWTH, _LARGEST_STEP = 12.0, 0.15, 50.0
# The least temperature of the smoothed responses, as a share of ε.
_COLDEST = 1 / 12
_ALIGNED_POINTS = 1025
_SMOOTHINGS = (0.06, 0.16, 0.36)


def can_average(state: State) -> bool:
    """With several bids, scores are kept as planes, which takes Lemma 1."""
    seats = (round_payoffs(state, name)[0] for name in state.leaders)
    return all(payoffs.linear or len(payoffs.reserves) == 1 for payoffs in seats)


def _pace(seats: list[Payoffs]) -> tuple[int, float]:
    """Steps in a round, more where they are cheap; and how much larger exact tables let them be."""
    if all(map(is_duel, seats)):
        return 6 * _STEPS, 1.0
    exact = all(each.by_highest_bid and not each.seat.dependence for each in seats)
    return (2 * _STEPS, 1.7) if exact else (_STEPS, 1.0)


def respond_by_averaging(state: State) -> Response:
    """A round of many steps. The first is a pilot that only finds the range of the bids."""
    memory = state.memory
    learners = {name: learner(state, name, memory) for name in state.leaders}
    resumed = {
        name: PiecewiseLinear(each.grid, memory[f"played/{name}"])
        for name, each in learners.items()
        if f"played/{name}" in memory
    }
    profile = mirrored(state.profile, state.links, resumed)
    steps, haste = _pace([each.payoffs for each in learners.values()]) if memory else (_STEPS, 1.0)
    first = int(memory["steps"]) if memory else 0
    stop = first + steps
    for step in range(first, stop):
        size = min(_FIRST_STEP + haste * _STEP_GROWTH * step, haste * _LARGEST_STEP)
        moves = {
            name: each.step(profile, size, _COLDEST * state.epsilon / haste)
            for name, each in learners.items()
        }
        profile = mirrored(profile, state.links, moves)
    kept: dict[str, Floats] = {"steps": np.array(0.0)}
    if memory and not any(each.is_cramped(profile[name]) for name, each in learners.items()):
        kept["steps"] = np.array(float(stop))
        for name, each in learners.items():
            kept |= each.remembered()
            if isinstance(played := profile[name], PiecewiseLinear):
                kept[f"played/{name}"] = played.bids
    responses = [_measured(state, each) for each in (profile, *_finishes(state, profile))]
    return attrs.evolve(min(responses, key=lambda response: response.loss), memory=kept)


def _careful_payoffs(state: State, name: str, profile: StrategyProfile) -> tuple[Payoffs, Effort]:
    payoffs, effort = round_payoffs(state, name, profile)
    return careful(payoffs, effort, 0), effort


def _finishes(state: State, profile: StrategyProfile) -> list[StrategyProfile]:
    """Ways to take the last roughness out of the strategies. Each may help or harm."""
    finishes: list[dict[str, Strategy]] = [{} for _ in range(1 + len(_SMOOTHINGS))]
    for name in state.leaders:
        strategy, payoffs = profile[name], _careful_payoffs(state, name, profile)[0]
        assert isinstance(strategy, PiecewiseLinear | PiecewiseConstant)
        if isinstance(strategy, PiecewiseConstant):
            options = [smooth_top_quantiles(payoffs, strategy, share) for share in _SMOOTHINGS]
        else:
            bids = strategy.bids[:, 0]
            options = [smooth_top(bids, payoffs.reserves[0], share) for share in _SMOOTHINGS]
            alignable = payoffs.linear or (payoffs.by_thresholds and not payoffs.seat.dependence)
            if alignable and len(bids) > 2 and state.domain.width == 1 and not is_duel(payoffs):
                fine = np.union1d(
                    strategy.axes[0], value_grid(payoffs.bidder.values[0], _ALIGNED_POINTS)
                )
                aligned = align_payments(payoffs, fine, strategy(fine)[:, 0])
                finishes[-1][name] = PiecewiseLinear([fine], aligned[:, None])
        for finish, option in zip(finishes, options, strict=False):
            finish[name] = attrs.evolve(strategy, bids=option.reshape(strategy.bids.shape))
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
        lattice = grid_points(search_axes(payoffs, strategy.bids, effort.round.bid_points))
        table = payoffs.table(np.concatenate([strategy.bids, lattice]))
        best = (table if payoffs.linear else payoffs.table(lattice)).best(values)[1]
        losses = best - table.utilities(values, np.arange(len(values))[:, None])[:, 0]
        replies[name] = Reply(strategy, strategy, np.maximum(losses, 0))
    return Response(replies, profile)
