"""Stage: the paper's inner loop, outer gate and verification, and which of them comes next."""

import attrs

from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.result import Phase, Round, Status
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.search import schedule
from cabne_pipeline.search.cells.search import CellMoves, loss_allowed

# The inner loop is less exact than the gate, so it has to get this far below the target, and
# further by this factor after each certificate that missed.
_INNER_FACTOR, _AFTER_A_MISS = 0.8, 0.92
_ROUNDS_AFTER_FAILED_GATE = 2
# While rounds cut the loss to this share, a few more buy a strategy much nearer the equilibrium.
_PAYING = 0.8
# After a miss, the search leaves room for this many times the slack and margins that the
# certificate added to the loss, since rounds cost far less than a second miss. It stops trying just
# above the loss with which cells are content, or after this many rounds without progress. Cells
# that spread at random get their search's full patience, since their losses go up and down.
_ROOM, _LEAST_AIM, _ROOM_PATIENCE = 2, 0.55, 4
# Samples double after a miss that no exhibited loss explains, if the standard error was the first
# share of the target, or if the allowances added the second while bids were only searched.
_NOISY, _ALLOWED_FOR, _MOST_SAMPLES = 1 / 15, 1 / 3, 2**22
# Under a stated confidence, the loss must get down to this share of the target.
_BEFORE_CONFIDENCE = 0.7


def converge_check(state: State, evidence: Response | Certificate) -> State:
    """The state with this step in its history, and its next phase."""
    if isinstance(evidence, Certificate):
        state = _recorded(state, evidence.epsilon)
        if state.assuring:
            return _assured(state, evidence)
        state = _after_verification(state, evidence)
        if state.phase is Phase.DONE and state.best and state.settings.certification.confidence:
            # The best of several certificates could be too small by luck, so it is checked afresh.
            return attrs.evolve(
                state, phase=Phase.VERIFY, profile=state.best.profile, assuring=True
            )
        return state
    state = _recorded(attrs.evolve(state, iteration=state.iteration + 1), evidence.loss)
    if schedule.is_best_yet(state, evidence.loss):
        state = attrs.evolve(state, candidate=evidence.profile)
    return _after_round(state, evidence.loss)


def verify_candidate(state: State, status: Status | None = None) -> State:
    """Stop searching, and certify the best profile seen rather than the last."""
    profile = state.profile if state.candidate is None else state.candidate
    return attrs.evolve(state, profile=profile, phase=Phase.VERIFY, status=status)


def _recorded(state: State, loss: float) -> State:
    step = Round(state.iteration, state.search, state.phase, loss)
    return attrs.evolve(state, history=(*state.history, step))


def _after_round(state: State, loss: float) -> State:
    if state.phase is Phase.OUTER and loss <= state.epsilon:
        return attrs.evolve(state, phase=Phase.VERIFY)
    if state.iteration >= state.settings.max_iterations:
        if state.iteration == 1:  # Nothing is known of the start but that it is being left.
            state = attrs.evolve(state, candidate=state.profile)
        return verify_candidate(state, Status.ITERATION_LIMIT)
    if schedule.is_solved(state):
        return attrs.evolve(state, phase=Phase.VERIFY)
    if later := schedule.after_round(state):
        return later
    if state.phase is Phase.INNER and _inner_loop_converged(state):
        gated = schedule.pace(state).gated
        return attrs.evolve(state, phase=Phase.OUTER) if gated else verify_candidate(state)
    if state.phase is Phase.OUTER and _gates_fail_narrowly(state):
        return attrs.evolve(state, phase=Phase.VERIFY)
    if schedule.has_stalled(state):
        return schedule.after_stall(verify_candidate(state)) or verify_candidate(state)
    return attrs.evolve(state, phase=Phase.INNER)


def _inner_loop_converged(state: State) -> bool:
    steps = state.history[state.began :]
    if schedule.is_cooling(state):
        return False
    if any(step.phase is Phase.OUTER for step in steps[-_ROUNDS_AFTER_FAILED_GATE:]):
        return False
    misses = sum(
        step.phase is Phase.VERIFY for step in state.history if step.search == state.search
    )
    loss, wanted = steps[-1].loss, _INNER_FACTOR * _AFTER_A_MISS**misses * state.epsilon
    spreading = state.mechanism.pricing == "bid" and state.domain.width > 1
    patient = spreading and state.search == CellMoves.name
    if not schedule.has_stalled(state, None if patient else _ROOM_PATIENCE):
        wanted = min(wanted, max(state.epsilon - _room(state), _LEAST_AIM * loss_allowed(state)))
    paying = len(steps) > 1 and schedule.polished(state) < loss < _PAYING * steps[-2].loss
    return loss <= wanted and not paying


def _room(state: State) -> float:
    """What the search leaves for a certificate to add to its loss."""
    if state.best is None:
        return state.epsilon * (state.search == CellMoves.name)
    if _needs_room(state, state.best):
        return state.epsilon
    return _ROOM * (state.best.epsilon - state.best.epsilon_lower)


def _gates_fail_narrowly(state: State) -> bool:
    """With several bundles that points to a jump, which only cells can follow."""
    gates = [step.loss for step in state.history[state.began :] if step.phase is Phase.OUTER]
    narrowly = len(gates) > 1 and gates[-1] <= schedule.WITHIN_REACH * state.epsilon
    return narrowly and state.domain.width > 1


def _after_verification(state: State, certificate: Certificate) -> State:
    def rank(each: Certificate) -> tuple[bool, bool, float]:
        """Short of the target, an ε that covers every bid beats one that may have missed some."""
        return not each.meets(state.epsilon), not each.enclosed, each.epsilon

    state = attrs.evolve(state, best=min(state.best or certificate, certificate, key=rank))
    cramped = _needs_room(state, certificate)
    if certificate.meets(state.target) and not cramped:
        return attrs.evolve(state, phase=Phase.DONE, status=Status.CONVERGED)
    met = certificate.epsilon <= state.epsilon and not cramped
    if state.status is None and met and not schedule.is_eased(state):
        return _stalled(state)
    if state.status is None and state.iteration >= state.settings.max_iterations:
        state = attrs.evolve(state, status=Status.ITERATION_LIMIT)
    if state.status is None and met:
        return schedule.after_aim(state, certificate)
    if state.status is None and (later := schedule.after_miss(state, certificate)):
        return _with_enough_samples(later, certificate)
    return attrs.evolve(state, phase=Phase.DONE) if state.status else _stalled(state)


def _needs_room(state: State, certificate: Certificate) -> bool:
    """Is its loss too near the target for the margin of a stated confidence?"""
    sampled = certificate.enclosed and certificate.sampling_error > 0
    near = certificate.epsilon_lower > _BEFORE_CONFIDENCE * state.epsilon
    return state.settings.certification.confidence is not None and sampled and near


def _assured(state: State, certificate: Certificate) -> State:
    state = attrs.evolve(state, phase=Phase.DONE, best=certificate)
    if certificate.meets(state.target):
        return attrs.evolve(state, status=Status.CONVERGED, cause=None)
    if state.status is not Status.CONVERGED:
        return state
    cause = "the search met the target, but the last certificate with its margin did not"
    return attrs.evolve(state, status=Status.STALLED, cause=cause)


def _stalled(state: State) -> State:
    causes = []
    if state.target < state.epsilon:
        causes.append(
            f"the target {state.target:g} is finer than grids and samples can resolve in this "
            f"auction, so the search aimed at {state.epsilon:.2g}"
        )
    if state.best and state.best.gains_without_end:
        causes.append("ever higher bids keep paying off, so there may be no best response")
    elif state.best and state.best.epsilon > state.epsilon:
        if schedule.needs_mixing(state):
            causes.append(
                "some values have atoms, so a pure equilibrium this exact may not exist; "
                "mixed=True (--mixed) lets them randomise"
            )
        elif schedule.is_in_a_tail(state, state.best):
            causes.append(
                "the largest loss is at a value that hardly occurs, and ε covers every value; "
                "cut the prior with a lower high, or try a larger target"
            )
    cause = "; ".join(causes) or None
    return attrs.evolve(state, phase=Phase.DONE, status=Status.STALLED, cause=cause)


def _with_enough_samples(state: State, certificate: Certificate) -> State:
    noisy = certificate.sampling_error >= _NOISY * state.epsilon
    if certificate.sampling_error and not certificate.enclosed:  # No slack is among them.
        noisy |= certificate.epsilon - certificate.epsilon_lower >= _ALLOWED_FOR * state.epsilon
    if not noisy or certificate.epsilon_lower > state.epsilon:
        return state
    samples = max(figures.samples for figures in certificate.bidders.values())
    return attrs.evolve(state, verification_samples=min(2 * samples, _MOST_SAMPLES))
