"""Stage: decide what comes next, from a round's losses or from a certificate."""

import attrs

from cabne_pipeline.records.certificate import Certificate, Kind
from cabne_pipeline.records.result import Phase, Round, Search, Status
from cabne_pipeline.records.state import Response, State

# The inner loop is less exact than the gate, so it has to get this far below the target.
INNER_FACTOR = 0.8
ROUNDS_AFTER_FAILED_GATE = 2
_PATIENCE = {Search.BEST_RESPONSE: 8, Search.DUAL_AVERAGING: 8, Search.CELLS: 25}
_LEVELS = 2


def converge_check(state: State, evidence: Response | Certificate) -> State:
    """The state with this step in its history, and its next phase."""
    if isinstance(evidence, Certificate):
        return _after_verification(state, evidence)
    return _after_round(state, evidence)


def _recorded(state: State, loss: float) -> State:
    step = Round(state.iteration, state.search, state.phase, loss)
    return attrs.evolve(state, history=(*state.history, step))


def _after_round(state: State, response: Response) -> State:
    earlier = [step.loss for step in state.history[state.began :]]
    state = _recorded(attrs.evolve(state, iteration=state.iteration + 1), response.loss)
    if response.loss <= min(earlier, default=response.loss):
        state = attrs.evolve(state, candidate=response.profile)
    if state.phase is Phase.OUTER and response.loss <= state.epsilon:
        return attrs.evolve(state, phase=Phase.VERIFY)
    if state.iteration >= state.settings.max_iterations:
        return verify_candidate(state, Status.ITERATION_LIMIT)
    if state.phase is Phase.INNER and _inner_loop_converged(state):
        return attrs.evolve(state, phase=Phase.OUTER)
    if _stalled(state):
        return verify_candidate(state, None)
    return attrs.evolve(state, phase=Phase.INNER)


def verify_candidate(state: State, status: Status | None) -> State:
    """Stop searching, and certify the best profile seen rather than the last."""
    profile = state.candidate or state.profile
    return attrs.evolve(state, profile=profile, phase=Phase.VERIFY, status=status)


def _inner_loop_converged(state: State) -> bool:
    steps = state.history[state.began :]
    if any(step.phase is Phase.OUTER for step in steps[-ROUNDS_AFTER_FAILED_GATE:]):
        return False
    loss = steps[-1].loss
    falling = len(steps) > 1 and state.epsilon / 100 < loss < 0.8 * steps[-2].loss
    return loss <= INNER_FACTOR * state.epsilon and not falling


def _stalled(state: State) -> bool:
    losses, patience = [step.loss for step in state.history[state.began :]], _PATIENCE[state.search]
    return len(losses) > patience and min(losses[-patience:]) > 0.9 * min(losses[:-patience])


def _after_verification(state: State, certificate: Certificate) -> State:
    state = _recorded(state, certificate.epsilon)
    if state.best is None or certificate.epsilon < state.best.epsilon:
        state = attrs.evolve(state, best=certificate)
    if certificate.epsilon <= state.epsilon:
        return attrs.evolve(state, phase=Phase.DONE, status=Status.CONVERGED)
    if state.status is None and state.iteration >= state.settings.max_iterations:
        state = attrs.evolve(state, status=Status.ITERATION_LIMIT)
    if state.status is not None:
        return attrs.evolve(state, phase=Phase.DONE)
    state = attrs.evolve(
        state, phase=Phase.INNER, began=len(state.history), candidate=None, memory={}
    )
    if state.search is not Search.CELLS and certificate.kind is not Kind.ESTIMATE and state.leaders:
        return attrs.evolve(state, search=Search.CELLS, profile=certificate.profile)
    if state.level < _LEVELS and state.leaders:
        return attrs.evolve(state, level=state.level + 1)
    return attrs.evolve(state, phase=Phase.DONE, status=Status.STALLED)
