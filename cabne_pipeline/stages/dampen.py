"""Stage: move part of the way towards the best responses (the paper's section 4.6).

The state's search does the work. The paper's rule is `damped`, in
`search/best_response/dampening.py`.
"""

from collections.abc import Mapping

import attrs

from cabne_pipeline.records.profile import check_shape
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.search.lookup import call_search, search_of
from cabne_pipeline.strategies.allowed import rounded_to_allowed
from cabne_pipeline.strategies.mirroring import mirrored


def dampen(state: State, response: Response) -> State:
    """Returns the state with its next profile. The search moves the representatives' strategies,
    and their symmetric copies follow."""
    if not response.replies:
        return state
    representatives = call_search(state, search_of(state).update, response, Mapping)
    for name, strategy in representatives.items():
        check_shape(state.domain.bidders[state.domain.index(name)], strategy)
    profile = rounded_to_allowed(
        state.domain, mirrored(state.profile, state.links, representatives)
    )
    return attrs.evolve(state, profile=profile, memory=response.memory)
