"""Stage: find each representative's best response, and the loss from not playing it.

The state's search does the work. The paper's round is `BestResponse.respond`, in
`search/best_response/search.py`.
"""

from functools import partial

from cabne_pipeline.kernels.progress import doing
from cabne_pipeline.kernels.workers import finished_by
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.search.lookup import call_search, search_of


def best_respond(state: State) -> Response:
    """Runs one round of the state's search. If time runs out first, the response has no replies."""
    search = search_of(state)
    memory = state.memory if isinstance(state.memory, search.memory_type) else search.memory_type()
    respond = partial(call_search, state, search.respond, memory, Response)
    with doing(f"round {state.iteration + 1}, by the {state.search} search"):
        response = finished_by(state.deadline_for_rounds, respond)
    return response or Response({}, state.profile, state.memory)
