"""Stage: the paper's inner loop, outer gate and verification, and which of them comes next."""

import attrs

from cabne_pipeline.records.certificate import NO_TIME_FOR_CONFIDENCE, Certificate
from cabne_pipeline.records.clock import Clock, now
from cabne_pipeline.records.result import Phase, Round, Status
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.records.strategy import PiecewiseConstant
from cabne_pipeline.search import remedies, schedule, settling
from cabne_pipeline.search.schedule import CELL_MOVES, has_stalled, round_losses, turn_of
from cabne_pipeline.search.stopping import has_small_loss, needs_room
from cabne_pipeline.stages.convert import convert_to_piecewise_constant

# A loss of up to this many times the target is worth a certificate, where a bidder has several
# bids. It points to a jump in a best response, which cells can then follow.
_WITHIN_REACH = 2.5


def converge_check(state: State, evidence: Response | Certificate) -> State:
    """Records a round's response or a certificate, and decides what happens next.

    The next phase is another inner round, a more exact outer round, a verification, or the end. The
    decision depends on the clock only if `max_seconds` is set.
    """
    if isinstance(evidence, Certificate):
        state = _recorded(state, evidence.epsilon)
        status = Status.TIME_LIMIT if evidence.cut_short else state.status
        state = attrs.evolve(state, clock=Clock(state.clock.started, now()), status=status)
        if state.assuring:
            return _after_the_stated_confidence(state, evidence)
        state = _after_verification(state, evidence)
        if state.phase is Phase.DONE and state.best and state.settings.certification.confidence:
            # The best of several certificates could be too small by luck, so it is checked afresh.
            return attrs.evolve(
                state, phase=Phase.VERIFY, profile=state.best.profile, assuring=True
            )
        return state
    if not evidence.replies and now() >= state.deadline_for_rounds:
        return verify_candidate(state, Status.TIME_LIMIT)
    state = _recorded(attrs.evolve(state, iteration=state.iteration + 1), evidence.loss)
    if turn_of(state) is not CELL_MOVES:
        state = settling.with_latest_round(state)
    if turn_of(state).annealed or evidence.loss == min(round_losses(state), default=None):
        state = attrs.evolve(state, candidate=evidence.profile)
    state = _after_round(state, evidence.loss)
    return _on_cells_first(state) if state.phase is Phase.VERIFY else state


def verify_candidate(state: State, status: Status | None = None) -> State:
    """Ends the rounds, so that the state's `candidate` is certified next."""
    # If the run stops after one round, the only candidate is the start. Its successor is better.
    left = status is not None and state.iteration == 1
    profile = state.profile if state.candidate is None or left else state.candidate
    return attrs.evolve(state, profile=profile, phase=Phase.VERIFY, status=status)


def _recorded(state: State, loss: float) -> State:
    step = Round(state.iteration, state.search, state.phase, loss)
    return attrs.evolve(state, history=(*state.history, step))


def _after_round(state: State, loss: float) -> State:
    """The loops of Algorithm 1. A small loss leads from the inner loop to an outer round. If that
    confirms it, verification follows, and if not, the inner loop goes on. The other branches are
    limits on the run, and changes of search."""
    turn = turn_of(state)
    if state.phase is Phase.OUTER and loss <= state.epsilon and _has_settled(state):
        return attrs.evolve(state, phase=Phase.VERIFY)
    if state.iteration >= state.settings.max_iterations:
        return verify_candidate(state, Status.ITERATION_LIMIT)
    if now() >= state.deadline_for_rounds:
        return verify_candidate(state, Status.TIME_LIMIT)
    if turn.exact and isinstance(state.memory, turn.search.memory_type):
        return attrs.evolve(state, phase=Phase.VERIFY)
    if turn.exact and state.settings.search == "auto":
        return schedule.begin(state, schedule.FIRST, "the pipeline's own stage goes on")
    if later := schedule.taking_over(state):
        return later
    if state.phase is Phase.INNER and has_small_loss(state) and _has_settled(state):
        return attrs.evolve(state, phase=Phase.OUTER) if turn.gated else verify_candidate(state)
    if state.phase is Phase.OUTER and _gates_fail_narrowly(state):
        return attrs.evolve(state, phase=Phase.VERIFY)
    return _after_a_stall(state) if has_stalled(state) else attrs.evolve(state, phase=Phase.INNER)


def _has_settled(state: State) -> bool:
    """Whether the figures have stopped moving. A run with an explicit ε does not wait for that."""
    if state.settings.epsilon or turn_of(state) is CELL_MOVES:
        return True
    # Half of the tolerance is left for what remains to be moved, and for the conversion to cells.
    enough = len(state.recent) == settling.ROUNDS
    return enough and settling.has_settled(state, state.profile, settling.TOLERANCE / 2)


def _gates_fail_narrowly(state: State) -> bool:
    """Whether repeated outer rounds miss the target by so little that cells can close the gap."""
    gates = [step.loss for step in state.history[state.began :] if step.phase is Phase.OUTER]
    narrowly = len(gates) > 1 and state.epsilon < gates[-1] <= _WITHIN_REACH * state.epsilon
    return narrowly and state.domain.width > 1


def _after_a_stall(state: State) -> State:
    turn, losses, settled = turn_of(state), round_losses(state), _has_settled(state)
    if len(losses) < turn.annealed and not settled:
        return attrs.evolve(state, phase=Phase.INNER)
    state, reach = verify_candidate(state), _WITHIN_REACH if state.domain.width > 1 else 1
    if turn.gated and (min(losses) > reach * state.epsilon or not settled):
        return remedies.with_next_search(state, "best responses cycle or stall") or state
    return remedies.within_reach(state, min(losses)) if turn is CELL_MOVES else state


def _on_cells_first(state: State) -> State:
    """Puts off a certificate that is bound to miss, and moves the worst cells first."""
    if remedies.needs_cells_first(state):
        cells = convert_to_piecewise_constant(state)
        if all(isinstance(cells[name], PiecewiseConstant) for name in state.leaders):
            note = "the strategies become cells, and the worst are moved"
            return remedies.on_cells(state, cells, note, {})
    return state


def _after_verification(state: State, certificate: Certificate) -> State:
    def rank(each: Certificate) -> tuple[bool, float]:
        """Orders certificates from best to worst. A searched ε may be too small, so it must be a
        quarter of a bound to be preferred. It comes last if its search did not finish."""
        doubtful = each.gains_without_end or (each.cut_short and not each.enclosed)
        return doubtful, each.epsilon * (1 if each.enclosed else 4)

    met = certificate.epsilon <= state.epsilon and not certificate.cut_short
    if met and not needs_room(state, certificate):
        state = attrs.evolve(state, best=certificate)
        if _has_cells_too_wide(state, certificate):
            return attrs.evolve(state, level=state.level + 1)
        return _ended(state)
    state = attrs.evolve(state, best=min(state.best or certificate, certificate, key=rank))
    if state.status is None and state.iteration >= state.settings.max_iterations:
        state = attrs.evolve(state, status=Status.ITERATION_LIMIT)
    return (state.status is None and remedies.after_a_miss(state, certificate)) or _ended(state)


def _has_cells_too_wide(state: State, certificate: Certificate) -> bool:
    """Whether the conversion alone has moved figures that had settled."""
    if state.settings.epsilon or state.status or state.level == remedies.TOP_LEVEL:
        return False
    converted = turn_of(state) is not CELL_MOVES and certificate.profile != state.profile
    return converted and not _figures_stand(state, certificate) and _has_settled(state)


def _ended(state: State) -> State:
    """Ends the run, with a status that says whether the best certificate meets the request."""
    best, causes = state.best, []
    assert best is not None
    if len(state.recent) < settling.ROUNDS and not schedule.was_solved(state):
        state = attrs.evolve(state, recent=())  # So few rounds do not show how far figures move.
    if best.meets(state.target) and not best.cut_short and not needs_room(state, best):
        if state.settings.epsilon or not state.leaders or _figures_stand(state, best):
            return attrs.evolve(state, phase=Phase.DONE, status=Status.CONVERGED)
        causes.append(
            f"ε meets the target, but revenue and efficiency have not settled to "
            f"{settling.TOLERANCE:.1%}; the report's errors say how far they may be off"
        )
    if state.status is not None:
        return attrs.evolve(state, phase=Phase.DONE)
    if state.target < state.epsilon:
        causes.append(
            f"the target {state.target:g} is finer than grids and samples can resolve in this "
            f"auction, so the search aimed at {state.epsilon:.2g}"
        )
    if best.gains_without_end:
        causes.append("ever higher bids keep paying off, so there may be no best response")
    elif best.epsilon > state.epsilon and (why := remedies.why_hopeless(state)):
        causes.append(why)
    cause = "; ".join(causes) or None
    return attrs.evolve(state, phase=Phase.DONE, status=Status.STALLED, cause=cause)


def _figures_stand(state: State, best: Certificate) -> bool:
    return bool(state.recent) and settling.has_settled(state, best.profile, settling.TOLERANCE)


def _after_the_stated_confidence(state: State, certificate: Certificate) -> State:
    if NO_TIME_FOR_CONFIDENCE in certificate.notes and state.best:
        best = attrs.evolve(state.best, notes=(*state.best.notes, NO_TIME_FOR_CONFIDENCE))
        return attrs.evolve(state, phase=Phase.DONE, status=Status.TIME_LIMIT, best=best)
    state = attrs.evolve(state, best=certificate)
    if certificate.meets(state.target) or state.status is not Status.CONVERGED:
        return _ended(state)
    cause = "the search met the target, but the last certificate with its margin did not"
    return attrs.evolve(state, phase=Phase.DONE, status=Status.STALLED, cause=cause)
