"""Stage: make the profile piecewise constant (the paper's section 5.2)."""

from functools import partial

from cabne_pipeline.auctions.instruments.rule import equivalent_of
from cabne_pipeline.auctions.instruments.strategies import attainable
from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.kernels.workers import finished_by
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import State
from cabne_pipeline.search.cells.refinement import refined_where_lossy
from cabne_pipeline.verify.conversion import Conversion


def convert_to_piecewise_constant(state: State) -> StrategyProfile:
    """Returns the profile to certify. Cells serve only to bound ε at all values, so none are made
    where ε can only be estimated."""
    equivalent = state.stated and equivalent_of(state.stated.domain, state.stated.mechanism)
    return attainable(equivalent, _converted(state)) if equivalent else _converted(state)


def _converted(state: State) -> StrategyProfile:
    settings, large = state.certification, is_large(state.domain, state.mechanism)
    links = state.links if settings.symmetric else ()
    profile = Conversion(state.domain, state.mechanism, settings, links, state.level)(state.profile)
    if large or settings.cells is not None or settings.conversion == "corner":
        return profile  # The cells are as many as can be afforded, or the user has chosen them.
    refine = partial(refined_where_lossy, state, profile)
    return finished_by(state.deadline_for_rounds, refine) or profile
