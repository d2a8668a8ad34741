"""Stage: decide what comes next, from a round's losses or from a certificate."""

import attrs
import numpy as np

from cabne_pipeline.records.certificate import Certificate, Kind
from cabne_pipeline.records.result import Phase, Round, Search, Status
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.stages.searches.dual_averaging import can_average

# The inner loop is less exact than the gate, so it has to get this far below the target.
INNER_FACTOR = 0.8
ROUNDS_AFTER_FAILED_GATE = 2
# A search has stalled when this many rounds have not cut its least loss by a tenth.
# The figures are for one bundle a bidder and for several.
_PATIENCE = {Search.BEST_RESPONSE: (7, 7), Search.DUAL_AVERAGING: (7, 4), Search.CELLS: (6, 12)}
_TOP_LEVEL = 2
# Moving single cells mends a loss of up to this many times the target.
_WITHIN_REACH = 2.5
# A miss this narrow is worth more samples rather than another search.
_ALMOST = 1.25
_MOST_SAMPLES = 2**22


def converge_check(state: State, evidence: Response | Certificate) -> State:
    """The state with this step in its history, and its next phase."""
    if isinstance(evidence, Certificate):
        return _after_verification(state, evidence)
    return _after_round(state, evidence)


def verify_candidate(state: State, status: Status | None = None) -> State:
    """Stop searching, and certify the best profile seen rather than the last."""
    profile = state.profile if state.candidate is None else state.candidate
    return attrs.evolve(state, profile=profile, phase=Phase.VERIFY, status=status)


def _recorded(state: State, loss: float) -> State:
    step = Round(state.iteration, state.search, state.phase, loss)
    return attrs.evolve(state, history=(*state.history, step))


def _losses(state: State) -> list[float]:
    return [step.loss for step in state.history[state.began :] if step.phase is not Phase.VERIFY]


def _after_round(state: State, response: Response) -> State:
    state = _recorded(attrs.evolve(state, iteration=state.iteration + 1), response.loss)
    if response.loss == min(_losses(state), default=None):
        state = attrs.evolve(state, candidate=response.profile)
    if state.phase is Phase.OUTER and response.loss <= state.epsilon:
        return attrs.evolve(state, phase=Phase.VERIFY)
    if state.iteration >= state.settings.max_iterations:
        if state.iteration == 1:  # Nothing is known of the start but that it is being left.
            state = attrs.evolve(state, candidate=state.profile)
        return verify_candidate(state, Status.ITERATION_LIMIT)
    if state.phase is Phase.INNER and _inner_loop_converged(state):
        # The other searches measure their loss on dense grids already, and need no gate.
        gated = state.search is Search.BEST_RESPONSE
        return attrs.evolve(state, phase=Phase.OUTER) if gated else verify_candidate(state)
    if _failed_gate_is_within_reach(state):
        return attrs.evolve(state, phase=Phase.VERIFY)
    if not _stalled(state):
        return attrs.evolve(state, phase=Phase.INNER)
    reach = _WITHIN_REACH if state.domain.width > 1 else 1
    if state.search is Search.BEST_RESPONSE and min(_losses(state)) > reach * state.epsilon:
        switched = _to_averaging(verify_candidate(state))
        return switched or verify_candidate(state)
    return verify_candidate(state)


def _inner_loop_converged(state: State) -> bool:
    steps = state.history[state.began :]
    if any(step.phase is Phase.OUTER for step in steps[-ROUNDS_AFTER_FAILED_GATE:]):
        return False
    misses = sum(
        step.phase is Phase.VERIFY and step.search is state.search for step in state.history
    )
    loss, wanted = steps[-1].loss, INNER_FACTOR * 0.92**misses * state.epsilon
    # While rounds pay off this well, a few more buy a strategy much nearer the equilibrium.
    falling = len(steps) > 1 and state.epsilon / 100 < loss < 0.8 * steps[-2].loss
    return loss <= wanted and not (falling and state.search is not Search.CELLS)


def _failed_gate_is_within_reach(state: State) -> bool:
    """Gates that keep failing narrowly point to a jump, which only cells can follow."""
    gates = [step.loss for step in state.history[state.began :] if step.phase is Phase.OUTER]
    narrowly = len(gates) > 1 and gates[-1] <= _WITHIN_REACH * state.epsilon
    return state.phase is Phase.OUTER and narrowly and state.domain.width > 1


def _stalled(state: State) -> bool:
    losses, patience = _losses(state), _PATIENCE[state.search][state.domain.width > 1]
    return len(losses) > patience and min(losses[-patience:]) > 0.9 * min(losses[:-patience])


def _begin(state: State, search: Search, note: str) -> State:
    return attrs.evolve(
        state,
        search=search,
        phase=Phase.INNER,
        began=len(state.history),
        candidate=None,
        memory={},
        notes=(*state.notes, f"After round {state.iteration}: {note}"),
    )


def _to_averaging(state: State) -> State | None:
    tried = any(step.search is Search.DUAL_AVERAGING for step in state.history)
    if state.settings.search != "auto" or tried or not can_average(state):
        return None
    note = "best responses cycle or stall, so the search switches to dual averaging"
    return _begin(state, Search.DUAL_AVERAGING, note)


def _to_cells(state: State, certificate: Certificate, note: str) -> State:
    better = {
        name: np.array([certificate.bidders[name].witness.better_bid]) for name in state.leaders
    }
    return attrs.evolve(
        _begin(state, Search.CELLS, note), profile=certificate.profile, memory=better
    )


def _is_better(new: Certificate, best: Certificate, target: float) -> bool:
    """Short of the target, an ε that covers every bid beats one that may have missed some."""
    ranks = [(c.epsilon > target, not c.enclosed, c.epsilon) for c in (new, best)]
    return ranks[0] < ranks[1]


def _after_verification(state: State, certificate: Certificate) -> State:
    stalled = _stalled(state)
    state = _recorded(state, certificate.epsilon)
    if state.best is None or _is_better(certificate, state.best, state.epsilon):
        state = attrs.evolve(state, best=certificate)
    if certificate.epsilon <= state.epsilon:
        return attrs.evolve(state, phase=Phase.DONE, status=Status.CONVERGED)
    if state.status is None and state.iteration >= state.settings.max_iterations:
        state = attrs.evolve(state, status=Status.ITERATION_LIMIT)
    if state.status is None and (later := _next_attempt(state, certificate, stalled)):
        return _with_enough_samples(later, certificate)
    return attrs.evolve(state, phase=Phase.DONE, status=state.status or Status.STALLED)


def _next_attempt(state: State, certificate: Certificate, stalled: bool) -> State | None:
    if not state.leaders:
        return None
    missed = f"ε = {certificate.epsilon:.3g} misses the target, so "
    bounded = certificate.kind is not Kind.ESTIMATE
    near = certificate.epsilon <= 2 * _WITHIN_REACH * state.epsilon
    # If finer grids did not help either, the search is blind to the certificate's better bid.
    blind = state.level > 0 and not stalled
    mendable = near or blind or state.domain.width > 1 or state.search is Search.DUAL_AVERAGING
    if bounded and mendable and state.search is not Search.CELLS:
        return _to_cells(state, certificate, missed + "the worst cells are moved and split")
    almost = certificate.epsilon <= _ALMOST * state.epsilon and state.search is Search.CELLS
    stalled &= not almost or state.level > 0
    if stalled and (switched := _to_averaging(state)):
        return switched
    if state.level == _TOP_LEVEL or (stalled and not near and state.level):
        return None
    search = state.search
    if stalled and search is Search.CELLS:
        # Cells only mend what the search before them left; do that search better.
        search = next(s.search for s in reversed(state.history) if s.search is not Search.CELLS)
    state, note = attrs.evolve(state, level=state.level + 1), missed + "grids and samples grow"
    return (
        _to_cells(state, certificate, note)
        if search is Search.CELLS
        else _begin(state, search, note)
    )


def _with_enough_samples(state: State, certificate: Certificate) -> State:
    if certificate.sampling_error < state.epsilon / 15 or certificate.epsilon > 2 * state.epsilon:
        return state
    samples = max(figures.samples for figures in certificate.bidders.values())
    return attrs.evolve(state, verification_samples=min(2 * samples, _MOST_SAMPLES))
