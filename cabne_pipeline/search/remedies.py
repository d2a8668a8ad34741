"""What is tried when a search's profile falls short of the target."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import Mixed, PiecewiseLinear
from cabne_pipeline.search.cells.search import GoodBids
from cabne_pipeline.search.dual_averaging.search import DualAveraging
from cabne_pipeline.search.rounds import has_heavy_atom
from cabne_pipeline.search.schedule import (
    CELL_MOVES,
    begin,
    has_stalled,
    moving_problems,
    next_turn,
    turn_of,
)

# An ε of more than FAR times the target is far off. One within _ALMOST times the target is worth
# more samples rather than another search.
FAR, _ALMOST = 5, 1.25
# With one value, moved cells come to share a bid, which invites outbidding. So after a miss by up
# to this factor, the gradient search goes on with more samples instead.
_NOISE_CAN_EXPLAIN = 3
# Each level doubles grids and samples. The limit keeps a hopeless target from running on.
TOP_LEVEL = 2
# If a certificate misses the target without showing a deviation that gains as much, its samples
# double. That needs a standard error of _NOISY times the target or, where bids were only searched,
# allowances of _ALLOWED_FOR times the target.
_NOISY, _ALLOWED_FOR, _MOST_SAMPLES = 1 / 15, 1 / 3, 2**22


def with_next_search(state: State, cause: str) -> State | None:
    """The state in which the schedule's next search begins, or None if no search is left."""
    turn = next_turn(state)
    name = turn.search.name if turn else None
    return begin(state, name, f"{cause}, so the {name} search takes over") if name else None


def after_a_miss(state: State, certificate: Certificate) -> State | None:
    """The state in which to go on after a certificate missed the target, or None to give up.

    First single cells are moved, then the next search has its turn, and then grids grow.
    """
    turn, miss = turn_of(state), certificate.epsilon / state.epsilon
    missed, moving_cells = f"ε = {certificate.epsilon:.3g} misses the target", turn is CELL_MOVES
    stalled = has_stalled(state) or (turn.exact and miss > _ALMOST)
    # If finer grids did not help either, the search is blind to the certificate's better bid.
    cell_moves_reach = miss <= turn.cell_moves_reach[state.domain.width > 1] or (
        state.level > 0 and not stalled
    )
    if (
        turn.annealed
        and state.level < TOP_LEVEL
        and miss <= _NOISE_CAN_EXPLAIN
        and _one_value(state)
    ):
        cell_moves_reach = False
    stalled &= not (moving_cells and miss <= _ALMOST and state.level == 0)
    state = _with_enough_samples(state, certificate)
    later = with_next_search(state, missed) if stalled else None
    if not state.leaders or (miss > FAR and (stalled or moving_cells) and why_hopeless(state)):
        return later if state.leaders else None
    better = {name: [certificate.bidders[name].witness.better_bid] for name in state.leaders}
    if (
        not moving_cells
        and (cell_moves_reach or (turn.exact and not later))
        and _has_cells(state, certificate)
    ):
        return on_cells(state, certificate.profile, f"{missed}, so the worst cells move", better)
    if stalled and miss > _ALMOST and is_large(state.domain, state.mechanism):
        return None  # What is left of the loss is seldom noise there, and rounds are costly.
    if later or state.level == TOP_LEVEL or (stalled and miss > FAR and state.level > 0):
        return later
    finer, note = attrs.evolve(state, level=state.level + 1), f"{missed}, so grids and samples grow"
    if moving_cells and not stalled:
        return on_cells(finer, certificate.profile, note, better)
    # Cells only mend what the search before them left. Once they stall, that search is redone.
    earlier = [step.search for step in state.history if step.search != CELL_MOVES.search.name]
    memory = state.memory if turn.annealed else {}
    return attrs.evolve(begin(finer, earlier[-1], note), memory=memory)


def within_reach(state: State, loss: float) -> State:
    """Lowers the aim after cells have stalled at a loss that is small, yet far above the target.
    A certificate that was sized for the target would take a long time, and miss it anyway."""
    far = FAR * state.epsilon < loss < default_epsilon(state.domain) / 2
    return attrs.evolve(state, aim=2 * loss) if far and state.domain.width > 1 else state


def _one_value(state: State) -> bool:
    return all(len(each.bidder.values) == 1 for each in moving_problems(state))


def why_hopeless(state: State) -> str | None:
    """A reason why no finer grid would meet the target, if one is known."""
    if not state.settings.mixed and any(has_heavy_atom(state, name) for name in state.leaders):
        return (
            "some values have atoms, so a pure equilibrium this exact may not exist; "
            "mixed=True (--mixed) lets them randomise"
        )
    assert state.best is not None
    witness = state.best.witness
    if state.domain.bidders[state.domain.index(witness.bidder)].is_rare(np.array([witness.value])):
        return (
            "the largest loss is at a value that hardly occurs, and ε covers every value; "
            "cut the prior with a lower high, or try a larger target"
        )
    return None


def _has_cells(state: State, certificate: Certificate) -> bool:
    """Whether cells can be moved. That needs pure strategies, and one table for all values."""
    mixes = any(isinstance(certificate.profile[name], Mixed) for name in state.leaders)
    linear = all(each.linear and not each.large for each in moving_problems(state))
    return linear and not mixes and certificate.kind != "estimate"


def _with_enough_samples(state: State, certificate: Certificate) -> State:
    noisy = certificate.sampling_error >= _NOISY * state.epsilon
    if certificate.sampling_error and not certificate.enclosed:  # No slack is among them.
        noisy |= certificate.epsilon - certificate.epsilon_lower >= _ALLOWED_FOR * state.epsilon
    if not noisy or certificate.epsilon_lower > state.epsilon:
        return state
    samples = max(figures.samples for figures in certificate.bidders.values())
    return attrs.evolve(state, verification_samples=min(2 * samples, _MOST_SAMPLES))


def needs_cells_first(state: State) -> bool:
    """Whether to move cells before the first certificate. With several values, best responses jump
    along lines that no smooth strategy follows. At a fine target, a certificate would mostly show
    just that, and moving the cells finds those places far more cheaply."""
    asked, fine = state.settings.certification, state.epsilon < default_epsilon(state.domain) / 2
    usual = state.settings.search == "auto" and asked.cells is None and asked.conversion != "corner"
    if state.best or state.status or not (fine and usual and state.domain.plain):
        return False
    problems = moving_problems(state)
    return any(len(each.bidder.values) > 1 for each in problems) and all(
        each.linear
        and not each.large
        and each.bidder.values[0].continuous
        and isinstance(each.strategy, PiecewiseLinear)
        for each in problems
    )


def on_cells(state: State, profile: StrategyProfile, note: str, better: Mapping[str, Any]) -> State:
    """The state in which the cells of `profile` are moved, knowing some `better` bids."""
    # Dual averaging leaves the bids spread out already, and bold moves would undo its work.
    spread = all(step.search != DualAveraging.name for step in state.history)
    state = begin(state, CELL_MOVES.search.name, note)
    return attrs.evolve(state, profile=profile, memory=GoodBids(better, spread))
