"""Stage: make the profile piecewise constant (the paper's section 5.2)."""

import attrs

from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import State
from cabne_pipeline.search.cells.refinement import refined_where_lossy
from cabne_pipeline.search.continuation import continued
from cabne_pipeline.search.schedule import turn_of
from cabne_pipeline.verify.conversion import Conversion


def convert_to_piecewise_constant(state: State) -> StrategyProfile:
    """The profile to certify. Where only an estimate can be had, it gets no cells."""
    settings = state.certification
    if state.history and not turn_of(state).exact:
        state = attrs.evolve(state, profile=continued(state))
    links = state.links if settings.symmetric else ()
    profile = Conversion(state.domain, state.mechanism, settings, links, state.level)(state.profile)
    chosen_by_user = settings.cells is not None or settings.conversion == "corner"
    return profile if chosen_by_user else refined_where_lossy(state, profile)
