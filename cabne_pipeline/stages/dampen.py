"""Stage: move part of the way towards the best responses (the paper's section 4.6)."""

from collections.abc import Mapping

import attrs

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.records.strategy import Strategy
from cabne_pipeline.search.lookup import call_search, search_of
from cabne_pipeline.strategies.mirroring import mirrored


def dampen(state: State, response: Response) -> State:
    """The state with its next profile: the search moves the leaders, and followers copy them."""
    leaders = call_search(state, search_of(state).update, response, Mapping)
    for name, strategy in leaders.items():
        bidder = state.domain.bidders[state.domain.index(name)]
        wanted = len(bidder.values), len(bidder.bid_bundles)
        if not isinstance(strategy, Strategy) or strategy.shape != wanted:
            raise InputError(
                f"{name!r} needs a strategy from {wanted[0]} values to {wanted[1]} bids, "
                f"but the search {state.search!r} gave him {strategy!r}"
            )
    profile = mirrored(state.profile, state.links, leaders)
    return attrs.evolve(state, profile=profile, memory=response.memory)
