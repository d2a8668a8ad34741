"""What is tried when a certificate misses the target, or revenue and efficiency still move."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import Mixed, PiecewiseLinear
from cabne_pipeline.search.cells.search import CellMoves, GoodBids
from cabne_pipeline.search.dual_averaging.search import DualAveraging
from cabne_pipeline.search.reach import FAR
from cabne_pipeline.search.rounds import has_heavy_atom, moving_problems
from cabne_pipeline.search.schedule import begin, main_search, stopping_of, with_next_search
from cabne_pipeline.search.settling import figures_stand

# An ε within this many times the target is worth more samples, even after a stall, unless another
# search is left.
_ALMOST = 1.25
# Each level doubles grids and samples. The limit keeps a hopeless target from running on.
TOP_LEVEL = 2
# If a certificate misses the target without showing a deviation that gains as much, its samples
# double. That needs a standard error of _NOISY times the target or, where bids were only searched,
# allowances of _ALLOWED_FOR times the target.
_NOISY, _ALLOWED_FOR, _MOST_SAMPLES = 1 / 15, 1 / 3, 2**22


class _Miss(NamedTuple):
    """A certificate that has missed the target, and what that says about the search.

    Attributes:
        far: ε is many times the target.
        stalled: the search's rounds no longer cut the loss.
        stuck: the search has stalled or is exact, and ε misses the target by more than a little.
        hopeless: it is known why no finer grid or cell would help either.
    """

    certificate: Certificate
    far: bool
    stalled: bool
    stuck: bool
    hopeless: bool

    @property
    def note(self) -> str:
        return f"ε = {self.certificate.epsilon:.3g} misses the target"


def after_a_miss(state: State, certificate: Certificate) -> State | None:
    """The state in which the first remedy that applies goes on, or None to give up."""
    if not state.leaders:
        return None
    stopping, times = stopping_of(state.search), certificate.epsilon / state.epsilon
    almost, far = times <= _ALMOST and not state.level, times > FAR
    stalled = stopping.has_stalled(state)
    stuck = (stalled or stopping.exact) and not almost
    hopeless = far and (stuck or stopping.mends) and why_hopeless(state) is not None
    miss = _Miss(certificate, far, stalled, stuck, hopeless)
    state = _with_enough_samples(state, certificate)
    return _move_cells(state, miss) or _change_search(state, miss) or _refine(state, miss)


def while_figures_move(state: State, certificate: Certificate) -> State | None:
    """The state in which to go on if ε meets the target but the figures have not settled, or None.

    If only the conversion has moved them, it is redone with narrower cells. Otherwise the search
    gets one more turn on finer grids and more samples, unless they have grown already or the
    auction is large.
    """
    over = state.status is not None or state.level == TOP_LEVEL or not state.leaders
    if over or figures_stand(state, certificate.profile):
        return None
    stopping, finer = stopping_of(state.search), attrs.evolve(state, level=state.level + 1)
    if not stopping.mends and certificate.profile != state.profile and stopping.has_settled(state):
        return finer
    no_rounds_left = state.iteration >= state.settings.max_iterations
    if state.level or no_rounds_left or is_large(state.domain, state.mechanism):
        return None
    return _again(finer, "revenue and efficiency have not settled, so grids and samples grow")


def _move_cells(state: State, miss: _Miss) -> State | None:
    """Moves the worst cells of the certified profile. With one value, moved cells come to share a
    bid, which invites outbidding; so there it comes second to finer grids, if those can help."""
    problems, certificate = moving_problems(state), miss.certificate
    finer_may_do = not (miss.stuck or miss.far or state.level)
    wanted = not finer_may_do or any(len(each.bidder.values) > 1 for each in problems)
    possible = certificate.kind != "estimate" and all(
        each.linear and not (each.large or isinstance(certificate.profile[each.bidder.name], Mixed))
        for each in problems
    )
    if stopping_of(state.search).mends or miss.hopeless or not (wanted and possible):
        return None
    note = f"{miss.note}, so the worst cells move"
    return on_cells(state, certificate.profile, note, _better_bids(state, certificate))


def _change_search(state: State, miss: _Miss) -> State | None:
    """Lets the next search take over after a stall, or after a far miss that finer grids left."""
    exhausted = miss.stalled or miss.stuck or (miss.far and state.level)
    return with_next_search(state, miss.note) if exhausted else None


def _refine(state: State, miss: _Miss) -> State | None:
    """Doubles grids and samples. That is not worth its time after a stall in a large auction, or
    after a stall far from the target that doubling has once failed to cure."""
    futile = (miss.far and state.level) or is_large(state.domain, state.mechanism)
    if state.level == TOP_LEVEL or miss.hopeless or (miss.stuck and futile):
        return None
    finer = attrs.evolve(state, level=state.level + 1)
    note = f"{miss.note}, so grids and samples grow"
    if stopping_of(state.search).mends and not miss.stuck:
        better = _better_bids(state, miss.certificate)
        return on_cells(finer, miss.certificate.profile, note, better)
    return _again(finer, note)


def _again(state: State, note: str) -> State:
    """Gives the search another turn. Cells only mend what the search before them left, so after
    them it is that search's turn. An annealed search goes on from where it was, unless cells
    have moved since."""
    memory = state.memory if stopping_of(state.search).annealing_rounds else {}
    return attrs.evolve(begin(state, main_search(state), note), memory=memory)


def _better_bids(state: State, certificate: Certificate) -> dict[str, Any]:
    return {name: [certificate.bidders[name].witness.better_bid] for name in state.leaders}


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
    asked = state.settings.certification
    usual = state.settings.search == "auto" and asked.cells is None and asked.conversion != "corner"
    if (
        state.best
        or state.status
        or not (_has_a_fine_target(state) and usual and state.domain.plain)
    ):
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
    # At a coarse target so many cells move that spreading them upwards starts a bidding war. And
    # dual averaging leaves the bids spread out already.
    averaged = any(step.search == DualAveraging.name for step in state.history)
    spread = _has_a_fine_target(state) and not averaged
    state = begin(state, CellMoves.name, note)
    return attrs.evolve(state, profile=profile, memory=GoodBids(better, spread))


def _has_a_fine_target(state: State) -> bool:
    return state.epsilon < default_epsilon(state.domain) / 2
