"""The status with which a run ends, and why it falls short if it does."""

import attrs

from cabne_pipeline.records.certificate import NO_TIME_FOR_CONFIDENCE, Certificate
from cabne_pipeline.records.result import Phase, Status
from cabne_pipeline.records.state import State
from cabne_pipeline.search import settling
from cabne_pipeline.search.remedies import why_hopeless
from cabne_pipeline.search.schedule import main_search, stopping_of
from cabne_pipeline.search.stopping import needs_room


def ended(state: State) -> State:
    """Ends the run, with a status that says whether the best certificate meets the request."""
    best = state.best
    assert best is not None
    if len(state.recent) < settling.ROUNDS and not stopping_of(main_search(state)).exact:
        state = attrs.evolve(state, recent=())  # So few rounds do not show how far figures move.
    met = best.meets(state.target) and not best.cut_short and not needs_room(state, best)
    if met and (not state.leaders or settling.figures_stand(state, best.profile)):
        return attrs.evolve(state, phase=Phase.DONE, status=Status.CONVERGED, cause=None)
    if state.status is not None:
        return attrs.evolve(state, phase=Phase.DONE)
    cause = "; ".join(_causes_of_a_stall(state, best, met)) or None
    return attrs.evolve(state, phase=Phase.DONE, status=Status.STALLED, cause=cause)


def ended_with_confidence(state: State, certificate: Certificate) -> State:
    """Ends the run on the fresh certificate that states the requested confidence."""
    if NO_TIME_FOR_CONFIDENCE in certificate.notes and state.best:
        best = attrs.evolve(state.best, notes=(*state.best.notes, NO_TIME_FOR_CONFIDENCE))
        return attrs.evolve(state, phase=Phase.DONE, status=Status.TIME_LIMIT, best=best)
    state = attrs.evolve(state, best=certificate)
    if certificate.meets(state.target) or state.status is not Status.CONVERGED:
        return ended(state)
    cause = "the search met the target, but the last certificate with its margin did not"
    return attrs.evolve(state, phase=Phase.DONE, status=Status.STALLED, cause=cause)


def _causes_of_a_stall(state: State, best: Certificate, met: bool) -> list[str]:
    causes = []
    if met:
        causes.append(
            f"ε meets the target, but revenue and efficiency have not settled to "
            f"{settling.TOLERANCE:.1%}; the report's errors say how far they may be off"
        )
    if state.target < state.epsilon:
        causes.append(
            f"the target {state.target:g} is finer than grids and samples can resolve in this "
            f"auction, so the search aimed at {state.epsilon:.2g}"
        )
    if best.gains_without_end:
        causes.append("ever higher bids keep paying off, so there may be no best response")
    elif best.epsilon > state.epsilon and (why := why_hopeless(state)):
        causes.append(why)
    return causes
