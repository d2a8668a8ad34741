"""Stage: find each moving bidder's best response, and what he loses by not playing it."""

from cabne_pipeline.records.result import Search
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.stages.searches.cell_moves import respond_on_cells
from cabne_pipeline.stages.searches.control_points import respond_at_control_points
from cabne_pipeline.stages.searches.dual_averaging import respond_by_averaging

_SEARCHES = {
    Search.BEST_RESPONSE: respond_at_control_points,
    Search.DUAL_AVERAGING: respond_by_averaging,
    Search.CELLS: respond_on_cells,
}


def best_respond(state: State) -> Response:
    """One round of the state's search, at the precision of its phase."""
    return _SEARCHES[state.search](state)
