"""Optimistic dual averaging over distributional strategies, played as pure strategies.

Each bidder sums the utility tables of all steps and plays a smoothed best response to the sum,
counting the latest table several times. That extra weight damps the cycles of plain dual averaging.
"""

from collections.abc import Collection, Mapping

import attrs

from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.records.fields import frozen_map
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.records.strategy import PiecewiseLinear
from cabne_pipeline.search.best_response.dampening import SelfDamped
from cabne_pipeline.search.dual_averaging.grids import learner
from cabne_pipeline.search.dual_averaging.learner import Learner, Scores
from cabne_pipeline.search.dual_averaging.matrix import has_matrix
from cabne_pipeline.search.dual_averaging.purification import is_monotone
from cabne_pipeline.search.rounds import measured, moving_problems
from cabne_pipeline.strategies.mirroring import mirrored

# Measuring the loss costs many steps, so a round has at least this many.
_STEPS = 50
# Steps per round with a payoff matrix and with exact sums, which both make steps cheap. Exact sums
# also allow steps that are `_EXACT_HASTE` times as large.
_MATRIX_STEPS, _EXACT_STEPS, _EXACT_HASTE = 300, 100, 1.7
# Step sizes may grow, because sharper responses are less sensitive.
_FIRST_STEP, _STEP_GROWTH, _LARGEST_STEP = 12.0, 0.15, 50.0
# The least temperature of the smoothed responses, as a share of ε.
_COLDEST = 1 / 12
# Mixed strategies cycle under large steps, so steps are many and small, especially without
# thresholds. The temperature falls slowly: an old table fades while the count of steps grows by one
# part in `_FADING`.
_MIXING_STEP, _MIXING_STEPS, _FADING = (1.0, 4.0), 300, 10.0


@attrs.frozen(eq=False)
class RunningSums:
    """The memory of dual averaging. Its first round, the `pilot`, only finds the range of bids."""

    pilot: bool = True
    steps: int = 0
    leaders: Mapping[str, Scores] = attrs.field(factory=dict, converter=frozen_map)


class DualAveraging(SelfDamped):
    """Smoothed responses to the running sum of the utility tables."""

    name = "dual-averaging"
    memory_type = RunningSums

    def obstacle(self, state: State) -> str | None:
        """Why the search does not apply, if so. Several bids need utility linear in the values."""
        if all(each.linear or is_monotone(each.bidder) for each in moving_problems(state)):
            return None
        return (
            "dual averaging needs independent values and a linear utility for bidders with "
            "several bundles or values; use search 'auto' or 'best-response'"
        )

    def respond(self, state: State, memory: RunningSums) -> Response:
        """A round of many steps."""
        learners = {
            n: learner(state, n, memory.leaders.get(n), memory.pilot) for n in state.leaders
        }
        resumed = {
            name: PiecewiseLinear(learners[name].grid, kept.played)
            for name, kept in memory.leaders.items()
            if kept.played is not None and is_monotone(learners[name].payoffs.bidder)
        }
        profile = mirrored(state.profile, state.links, resumed)
        steps, haste = (_STEPS, 1.0) if memory.pilot else _pace(learners.values())
        coldest = _COLDEST * state.epsilon / haste
        for step in range(memory.steps, memory.steps + steps):
            size = min(_FIRST_STEP + haste * _STEP_GROWTH * step, haste * _LARGEST_STEP)
            if any(each.mixes for each in learners.values()):
                size = _MIXING_STEP[all(e.payoffs.never_overbids for e in learners.values())]
                warm = _FADING * state.domain.stakes / (size * (step + 1))
                coldest = max(_COLDEST * state.epsilon, warm)
            moves = {name: each.step(profile, size, coldest) for name, each in learners.items()}
            profile = mirrored(profile, state.links, moves)
        if memory.pilot or any(each.is_cramped(profile[name]) for name, each in learners.items()):
            memory = RunningSums(pilot=False)  # Begin again, on a lattice around the new bids.
        else:
            scores = {name: each.remembered(profile[name]) for name, each in learners.items()}
            memory = RunningSums(False, memory.steps + steps, scores)
        return attrs.evolve(measured(state, profile), memory=memory)


def _pace(learners: Collection[Learner]) -> tuple[int, float]:
    """The number of steps in a round, and the factor by which exact tables let them grow."""
    if any(each.mixes for each in learners):
        return _MIXING_STEPS, 1.0
    if all(has_matrix(each.payoffs) for each in learners):
        return _MATRIX_STEPS, 1.0
    exact = all(each.payoffs.method.regime is Regime.HIGHEST_BID for each in learners)
    return (_EXACT_STEPS, _EXACT_HASTE) if exact else (_STEPS, 1.0)
