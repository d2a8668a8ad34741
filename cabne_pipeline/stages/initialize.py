"""Stage: check the problem and set up the search."""

from cabne_pipeline.numerics.limits import check_problem
from cabne_pipeline.numerics.probes import truth_is_dominant
from cabne_pipeline.numerics.symmetry import check_declared_symmetry, find_links
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile, truthful
from cabne_pipeline.records.result import Phase, Search
from cabne_pipeline.records.settings import Settings
from cabne_pipeline.records.state import State
from cabne_pipeline.stages.searches.dual_averaging import can_average


def initialize(
    domain: Domain, mechanism: Mechanism, settings: Settings, start: StrategyProfile | None = None
) -> State:
    """Bidders for whom truth is dominant bid it and never move; the others begin at `start`."""
    check_problem(domain, mechanism, settings)
    check_declared_symmetry(domain, mechanism)
    truth = truthful(domain)
    start = truth if start is None else start
    dominant = {
        name: truth[name]
        for index, name in enumerate(domain.names)
        if name not in settings.fixed and truth_is_dominant(domain, mechanism, start, index)
    }
    profile = start.replace(dominant)
    links = find_links(domain, mechanism, profile, settings.fixed) if settings.symmetric else ()
    followers = {link.bidder for link in links if link.bidder != link.leader}
    still = {*followers, *dominant, *settings.fixed}
    leaders = tuple(name for name in domain.names if name not in still)
    state = State(
        domain=domain,
        mechanism=mechanism,
        settings=settings,
        profile=profile,
        leaders=leaders,
        links=links,
        search=Search.BEST_RESPONSE if settings.search == "auto" else Search(settings.search),
        phase=Phase.INNER if leaders else Phase.VERIFY,
    )
    if state.search is Search.DUAL_AVERAGING and not can_average(state):
        raise InputError(
            "dual averaging needs independent values and a linear utility for bidders with "
            "several bundles; use search 'auto' or 'best-response'"
        )
    return state
