"""Stage: the paper's inner loop, outer gate and verification, and which of them comes next."""

import attrs

from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.clock import Clock, now
from cabne_pipeline.records.result import Phase, Round, Status
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.records.strategy import PiecewiseConstant
from cabne_pipeline.search import remedies, schedule, settling
from cabne_pipeline.search.ending import ended, ended_with_confidence
from cabne_pipeline.search.reach import aim_after_a_stall
from cabne_pipeline.search.stopping import Stopping, needs_room, round_losses
from cabne_pipeline.stages.convert import convert_to_piecewise_constant


def converge_check(state: State, evidence: Response | Certificate) -> State:
    """Records a round's response or a certificate, and decides what happens next.

    The next phase is another inner round, a more exact outer round, a verification, or the end. The
    decision depends on the clock only if `max_seconds` is set.
    """
    stopping = schedule.stopping_of(state.search)
    if isinstance(evidence, Certificate):
        return _after_a_certificate(_with_certificate(state, evidence), evidence)
    if not evidence.replies and now() >= state.deadline_for_rounds:
        return _verifying(state, Status.TIME_LIMIT)
    state = _after_a_round(_with_round(state, evidence, stopping), evidence.loss, stopping)
    return _on_cells_first(state) if state.phase is Phase.VERIFY else state


def _after_a_round(state: State, loss: float, stopping: Stopping) -> State:
    """The loops of Algorithm 1, and the limits and changes of search that we add to them."""
    # The paper: if an outer round confirms the small loss, verification follows.
    if state.phase is Phase.OUTER and loss <= state.epsilon and stopping.has_settled(state):
        return attrs.evolve(state, phase=Phase.VERIFY)
    # Our limits, and our choice of a search after the first round. With search="best-response",
    # the run never leaves the paper's loops for another search.
    if state.iteration >= state.settings.max_iterations:
        return _verifying(state, Status.ITERATION_LIMIT)
    if now() >= state.deadline_for_rounds:
        return _verifying(state, Status.TIME_LIMIT)
    if schedule.is_solved(state):
        return attrs.evolve(state, phase=Phase.VERIFY)
    if chosen := schedule.with_own_stage(state) or schedule.with_first_choice(state):
        return chosen
    # The paper: a loss below 0.8 ε ends the inner loop, and leads to an outer round.
    small = state.phase is Phase.INNER and stopping.has_small_loss(state)
    if small and stopping.has_settled(state):
        outer = stopping.needs_outer_round
        return attrs.evolve(state, phase=Phase.OUTER) if outer else _verifying(state)
    # The paper goes on with the inner loop. We do so unless it has stalled.
    if stopping.gives_up(state):
        return _after_a_stall(state, stopping)
    return attrs.evolve(state, phase=Phase.INNER)


def _after_a_certificate(state: State, certificate: Certificate) -> State:
    """The end of Algorithm 1, unless ε or the figures fall short and a remedy is left."""
    if state.assuring:
        return ended_with_confidence(state, certificate)
    # `state.epsilon` is what the search aims at. That is coarser than `state.target` only if the
    # target is out of reach.
    reached = certificate.epsilon <= state.epsilon and not certificate.cut_short
    reached = reached and not needs_room(state, certificate)
    if reached and certificate.meets(state.target):
        state = attrs.evolve(state, best=certificate)
        return remedies.while_figures_move(state, certificate) or _finished(state)
    state = attrs.evolve(state, best=min(state.best or certificate, certificate, key=_rank))
    if reached or state.status is not None:
        return _finished(state)
    if state.iteration >= state.settings.max_iterations:
        return _finished(attrs.evolve(state, status=Status.ITERATION_LIMIT))
    return remedies.after_a_miss(state, certificate) or _finished(state)


def _with_round(state: State, response: Response, stopping: Stopping) -> State:
    """The state with the round in its history, and with the profile that is best to certify."""
    state = _recorded(attrs.evolve(state, iteration=state.iteration + 1), response.loss)
    state = state if stopping.mends else settling.with_latest_round(state)
    if stopping.annealing_rounds or response.loss == min(round_losses(state), default=None):
        return attrs.evolve(state, candidate=response.profile)
    return state


def _with_certificate(state: State, certificate: Certificate) -> State:
    status = Status.TIME_LIMIT if certificate.cut_short else state.status
    state = attrs.evolve(state, clock=Clock(state.clock.started, now()), status=status)
    return _recorded(state, certificate.epsilon)


def _recorded(state: State, loss: float) -> State:
    step = Round(state.iteration, state.search, state.phase, loss)
    return attrs.evolve(state, history=(*state.history, step))


def _verifying(state: State, status: Status | None = None) -> State:
    """Ends the rounds, so that the state's `candidate` is certified next."""
    # If the run stops after one round, the only candidate is the start. Its successor is better.
    left = status is not None and state.iteration == 1
    profile = state.profile if state.candidate is None or left else state.candidate
    return attrs.evolve(state, profile=profile, phase=Phase.VERIFY, status=status)


def _after_a_stall(state: State, stopping: Stopping) -> State:
    """Verifies the best round, unless it would not even pass the gate and another search is
    left."""
    least, settled = min(round_losses(state)), stopping.has_settled(state)
    state = _verifying(state)
    if stopping.needs_outer_round and (least > state.epsilon or not settled):
        return schedule.with_next_search(state, "best responses cycle or stall") or state
    return attrs.evolve(state, aim=aim_after_a_stall(state, least)) if stopping.mends else state


def _on_cells_first(state: State) -> State:
    """Puts off a certificate that is bound to miss, and moves the worst cells first. They come
    from the built-in conversion, even if the pipeline has one of its own."""
    if remedies.needs_cells_first(state):
        cells = convert_to_piecewise_constant(state)
        if all(isinstance(cells[name], PiecewiseConstant) for name in state.leaders):
            note = "the strategies become cells, and the worst are moved"
            return remedies.on_cells(state, cells, note, {})
    return state


def _rank(certificate: Certificate) -> tuple[bool, float]:
    """Orders certificates from best to worst. A searched ε may be too small, so it must be a
    quarter of a bound to be preferred. It comes last if its search did not finish."""
    doubtful = certificate.gains_without_end or (certificate.cut_short and not certificate.enclosed)
    return doubtful, certificate.epsilon * (1 if certificate.enclosed else 4)


def _finished(state: State) -> State:
    """Ends the run. If a confidence is requested, the best profile is first certified afresh, since
    the best of several certificates could be too small by luck."""
    state = ended(state)
    if state.best and state.settings.certification.confidence:
        return attrs.evolve(state, phase=Phase.VERIFY, profile=state.best.profile, assuring=True)
    return state
