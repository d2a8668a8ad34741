"""Stage: find each moving bidder's best response, and what he loses by not playing it."""

from cabne_pipeline.records.state import Response, State
from cabne_pipeline.search.lookup import call_search, search_of


def best_respond(state: State) -> Response:
    """One round of the state's search, at the precision of its phase."""
    search = search_of(state)
    memory = state.memory if isinstance(state.memory, search.memory_type) else search.memory_type()
    return call_search(state, search.respond, memory, Response)
