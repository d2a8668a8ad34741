"""When a search has done what it can, and what comes after it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.settings import default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import Mixed, PiecewiseConstant, PiecewiseLinear
from cabne_pipeline.search.best_response.search import BestResponse
from cabne_pipeline.search.cells.search import CellMoves, GoodBids
from cabne_pipeline.search.dual_averaging.search import DualAveraging
from cabne_pipeline.search.dual_averaging.smoothing import bids_smoothly
from cabne_pipeline.search.least_squares.search import LeastSquares
from cabne_pipeline.search.precise.convolution import Convolution
from cabne_pipeline.search.precise.envelope import Envelope
from cabne_pipeline.search.precise.first_order import FirstOrder
from cabne_pipeline.search.precise.one_round import Solved
from cabne_pipeline.search.precise.shooting import Shooting
from cabne_pipeline.search.reach import aim
from cabne_pipeline.search.rounds import has_heavy_atom
from cabne_pipeline.values.correlation import is_independent


class Pace(NamedTuple):
    """How a search is run.

    Attributes:
        patience: it has stalled when this many rounds have not cut its least loss by a tenth;
            with one bundle a bidder, and with several.
        gated: its loss is seen at few points, so a denser outer round must confirm it.
    """

    patience: tuple[int, int] = (7, 7)
    gated: bool = False


_PACES = {
    BestResponse.name: Pace(gated=True),
    DualAveraging.name: Pace(patience=(7, 4)),  # Rounds with several bundles are long.
    CellMoves.name: Pace(patience=(6, 12)),  # There, they move few cells each.
    LeastSquares.name: Pace(patience=(3, 3)),
}
_PRECISE = {each.name: each for each in (Shooting(), Envelope(), FirstOrder(), Convolution())}
_PROGRESS = 0.9
# The pilot round, and three more.
_COOLING = 4
# Moving single cells mends a loss of up to this many times the target.
WITHIN_REACH = 2.5
# A miss this narrow is worth more samples rather than another search.
_ALMOST = 1.25
# Each level doubles grids and samples. The limit keeps a hopeless target from running on.
TOP_LEVEL = 2
# On the way to a target that is far off, each aim is this many times finer than the last ε.
_STRIDE = 2
# Cells that lose this many times their aim would be split for too many rounds.
_FAR = 8


def pace(state: State) -> Pace:
    return _PACES.get(state.search, Pace())


def polished(state: State) -> float:
    """The loss below which no round is spent on getting nearer to the equilibrium. Under a core
    rule, a round of dual averaging costs twenty of best responses."""
    dear = state.search == DualAveraging.name and state.mechanism.pricing == "core"
    return state.epsilon / (4 if dear else 100)


def round_losses(state: State) -> list[float]:
    """Those of the present search, at its present level."""
    return [step.loss for step in state.history[state.began :] if step.phase is not Phase.VERIFY]


def has_stalled(state: State, patience: int | None = None) -> bool:
    losses, patience = round_losses(state), patience or pace(state).patience[state.domain.width > 1]
    return len(losses) > patience and min(losses[-patience:]) > _PROGRESS * min(losses[:-patience])


def is_solved(state: State) -> bool:
    """Has a precise search just had its round?"""
    return isinstance(state.memory, Solved) and state.search in _PRECISE


def after_round(state: State) -> State | None:
    """Where a precise search applies, it takes over from the first round of best responses."""
    if state.settings.search != "auto":
        return None
    if state.search in _PRECISE:  # A stage of the user's own has answered in its place.
        return _begin(state, BestResponse.name, "the pipeline's own stage goes on")
    fitting = (name for name, each in _PRECISE.items() if not each.obstacle(state))
    if state.iteration == 1 and (name := next(fitting, None)):
        return _begin(state, name, f"the best bid wins, so the {name} search takes over")
    if state.history[-1].loss <= state.epsilon:
        return None
    if state.iteration == 1 and _bids_combine(state):
        return _begin(
            state, DualAveraging.name, "bids can win together, so dual averaging takes over"
        )
    if state.iteration == 1 and state.mechanism.pricing == "bid" and _can_fit(state):
        return _begin(state, DualAveraging.name, "dual averaging finds a start for least squares")
    if state.search == DualAveraging.name and _can_fit(state):
        return _to_fit(state)
    return _with_a_nearer_aim(state)


def _with_a_nearer_aim(state: State) -> State | None:
    """Control points miss the loss at a jump, so the first round on cells may show much more."""
    first = state.search == CellMoves.name and not state.best and len(round_losses(state)) == 1
    if not (first and state.history[-1].loss > _FAR * state.epsilon):
        return None
    return _eased(attrs.evolve(state, aim=state.history[-1].loss / _STRIDE))


def _eased(state: State) -> State:
    return _noted(state, f"the target is far off, so the first aim is {state.epsilon:.2g}")


def _can_fit(state: State) -> bool:
    """Only under dependence are the other searches so slow that least squares pay."""
    untried = state.settings.search == "auto" and not _has_run(state, LeastSquares.name)
    dependent = not all(is_independent(p.domain, p.own) for p in _problems(state))
    return untried and dependent and not LeastSquares().obstacle(state)


def _to_fit(state: State) -> State:
    return _begin(state, LeastSquares.name, "the values are dependent, so least squares take over")


def _bids_combine(state: State) -> bool:
    """Best responses are then seldom stable, and too noisy where they are."""
    leaders = (state.domain.bidders[state.domain.index(name)] for name in state.leaders)
    return any(each.bids and each.shape[1] > 1 for each in leaders) and _can_average(state)


def is_cooling(state: State) -> bool:
    """Smooth responses lose little long before their bids have settled."""
    return len(round_losses(state)) < _COOLING and _averages_smoothly(state)


def is_best_yet(state: State, loss: float) -> bool:
    """Of smooth responses that lose little, the coldest are nearest to the equilibrium."""
    small = loss <= state.epsilon / 2 and _averages_smoothly(state)
    return small or loss == min(round_losses(state), default=None)


def _averages_smoothly(state: State) -> bool:
    leaders = (state.domain.bidders[state.domain.index(name)] for name in state.leaders)
    return state.search == DualAveraging.name and any(
        bids_smoothly(state.domain, b) for b in leaders
    )


def after_stall(state: State) -> State | None:
    """Best responses that stall far from the target are not worth a certificate."""
    reach = WITHIN_REACH if state.domain.width > 1 else 1
    least = min(round_losses(state))
    if not (state.search == BestResponse.name and least > reach * state.epsilon):
        return None
    # So fine a loss is beyond dual averaging, and cells only mend a loss that is near their aim.
    if wants_cells_first(eased := attrs.evolve(state, aim=_STRIDE * least)):
        return _eased(eased)
    return _to_averaging(state) if _can_average(state) else None


def is_eased(state: State) -> bool:
    """Is the aim a step on the way to the target?"""
    if state.target == state.epsilon or state.domain.width == 1:
        return False
    return aim(attrs.evolve(state, aim=state.target)) == state.target


def after_aim(state: State, certificate: Certificate) -> State:
    """The search after a certificate that met an eased aim, but not the target."""
    state = attrs.evolve(state, aim=max(certificate.epsilon / _STRIDE, state.target))
    note = f"ε = {certificate.epsilon:.3g} is reached, so the next aim is {state.epsilon:.2g}"
    return _to_cells(state, certificate, note)


def after_miss(state: State, certificate: Certificate) -> State | None:
    """The search after a certificate that missed the target; None if nothing is left to try."""
    on_cells, miss = state.search == CellMoves.name, certificate.epsilon / state.epsilon
    near, solved = miss <= 2 * WITHIN_REACH, is_solved(state)
    stalled = has_stalled(state) or (solved and miss > _ALMOST)
    # If finer grids did not help either, the search is blind to the certificate's better bid.
    blind = state.level > 0 and not stalled
    mendable = near or blind or state.domain.width > 1 or state.search != BestResponse.name
    stalled &= not (on_cells and miss <= _ALMOST and state.level == 0)
    missed = f"ε = {certificate.epsilon:.3g} misses the target, so "
    split, grow = missed + "the worst cells are moved and split", missed + "grids and samples grow"
    # Convolutions blur bids that pool, and moving single cells does not break a pool up.
    blurred = state.search == Convolution.name and miss > _ALMOST
    finer = attrs.evolve(state, level=state.level + 1)
    has_cells = certificate.kind != "estimate" and not _leaders_mix(state, certificate)
    has_cells &= all(each.linear for each in _problems(state))  # Cells are moved by one table.
    # Cells only mend what the search before them left; once they stall, do that search better.
    earlier = [step.search for step in state.history if step.search != CellMoves.name]
    hopeless = (
        not near
        and (stalled or on_cells)
        and (needs_mixing(state) or is_in_a_tail(state, certificate))
    )
    out_of_reach = is_eased(state) and certificate.epsilon > 2 * WITHIN_REACH * state.target
    schedule: list[tuple[bool, Callable[[], State | None]]] = [
        # the first row that holds                 what comes next
        (not state.leaders,                        lambda: None),
        (out_of_reach and on_cells and stalled,    lambda: None),
        (hopeless and not _can_average(state),     lambda: None),
        (blurred and _can_average(state),          lambda: _to_averaging(state, missed)),
        (has_cells and mendable and not on_cells,  lambda: _to_cells(state, certificate, split)),
        (solved and _can_fit(state),               lambda: _to_fit(state)),
        (stalled and _can_average(state),          lambda: _to_averaging(state)),
        (state.level == TOP_LEVEL,                lambda: None),
        (stalled and not near and state.level > 0, lambda: None),
        (on_cells and not stalled,                 lambda: _to_cells(finer, certificate, grow)),
        (True,                                     lambda: _begin(finer, earlier[-1], grow)),
    ]  # fmt: skip
    return next(then() for holds, then in schedule if holds)


def needs_mixing(state: State) -> bool:
    """Is mixing forbidden, though someone who moves has an atom so heavy that a tie matters?"""
    return not state.settings.mixed and any(has_heavy_atom(state, name) for name in state.leaders)


def is_in_a_tail(state: State, certificate: Certificate) -> bool:
    """Is the largest loss at a value beyond all typical ones, on a long tail?"""
    bidder = state.domain.bidders[state.domain.index(certificate.witness.bidder)]
    return bool(bidder.is_rare(np.array([certificate.witness.value]))[0])


def _problems(state: State) -> list[Problem]:
    indices = map(state.domain.index, state.leaders)
    return [Problem(state.domain, state.mechanism, state.profile, k) for k in indices]


def _leaders_mix(state: State, certificate: Certificate) -> bool:
    return any(isinstance(certificate.profile[name], Mixed) for name in state.leaders)


def _can_average(state: State) -> bool:
    untried = state.settings.search == "auto" and not _has_run(state, DualAveraging.name)
    # It does not get far below the default target, so it cannot beat a search that did.
    solved = any(_has_run(state, name) for name in _PRECISE)
    share = 1 / 2 if solved else 1 / 10 if state.domain.width > 1 else 0
    beaten = state.best and state.best.epsilon < share * default_epsilon(state.domain)
    return untried and not beaten and not DualAveraging().obstacle(state)


def _has_run(state: State, search: str) -> bool:
    return any(step.search == search for step in state.history)


def _noted(state: State, note: str) -> State:
    return attrs.evolve(state, notes=(*state.notes, f"After round {state.iteration}: {note}"))


def _begin(state: State, search: str, note: str) -> State:
    state = attrs.evolve(state, phase=Phase.INNER, began=len(state.history), candidate=None)
    return _noted(attrs.evolve(state, search=search, memory={}), note)


def _to_averaging(state: State, cause: str = "best responses cycle or stall, so ") -> State:
    return _begin(state, DualAveraging.name, cause + "the search switches to dual averaging")


def wants_cells_first(state: State) -> bool:
    """With several values, best responses jump along lines that no grid follows. At a fine target,
    a first certificate would mostly show just that. Cell moves see it far more cheaply."""
    first = state.best is None and state.status is None and state.search != CellMoves.name
    asked, fine = state.settings.certification, state.epsilon < default_epsilon(state.domain) / 2
    usual = state.settings.search == "auto" and asked.cells is None and asked.conversion != "corner"
    if not (first and fine and usual and state.history and state.domain.plain):
        return False
    several = any(len(each.bidder.values) > 1 for each in _problems(state))
    tabled = all(each.linear and each.bidder.values[0].continuous for each in _problems(state))
    return (
        several
        and tabled
        and all(isinstance(state.profile[n], PiecewiseLinear) for n in state.leaders)
    )


def cells_first(state: State, converted: StrategyProfile) -> State | None:
    """None if the conversion made no cells."""
    if not all(isinstance(converted[name], PiecewiseConstant) for name in state.leaders):
        return None
    return _on_cells(state, converted, {}, "the strategies become cells, and the worst are moved")


def _to_cells(state: State, certificate: Certificate, note: str) -> State:
    better = {name: [certificate.bidders[name].witness.better_bid] for name in state.leaders}
    return _on_cells(state, certificate.profile, better, note)


def _on_cells(
    state: State, profile: StrategyProfile, better: Mapping[str, Any], note: str
) -> State:
    state = _begin(state, CellMoves.name, note)
    # Dual averaging leaves the bids spread out already, and bold moves would undo its work.
    memory = GoodBids(better, spread=not _has_run(state, DualAveraging.name))
    return attrs.evolve(state, profile=profile, memory=memory)
