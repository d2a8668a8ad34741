"""Stage: check the problem and set up the search."""

from collections.abc import Collection

import attrs

from cabne_pipeline.auctions.claims.refutation import check_claims
from cabne_pipeline.auctions.instruments.equivalent import Equivalent
from cabne_pipeline.auctions.instruments.figures import equivalent_settings
from cabne_pipeline.auctions.instruments.rule import equivalent_of
from cabne_pipeline.auctions.instruments.strategies import equivalent_profile
from cabne_pipeline.auctions.limits import check_problem, is_large
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.symmetry import check_declared_symmetry, find_links
from cabne_pipeline.records.bidder import GRID_VALUES
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile, truthful
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.settings import Settings, default_epsilon
from cabne_pipeline.records.state import Auction, State
from cabne_pipeline.records.strategy import Formula
from cabne_pipeline.registry import one_line
from cabne_pipeline.search.lookup import first_search, search_of
from cabne_pipeline.search.reach import aim
from cabne_pipeline.search.schedule import stopping_of
from cabne_pipeline.strategies.inspection import is_truthful, tabulated
from cabne_pipeline.strategies.mirroring import symmetric_copies
from cabne_pipeline.verify.dominance import truth_is_dominant

# Two starting functions count as equal if they agree at about this many values.
_TABLE_SIZE = 1000


def initialize(
    domain: Domain, mechanism: Mechanism, settings: Settings, start: StrategyProfile | None = None
) -> State:
    """Returns the first state of a search. A bidder for whom truthful bidding is dominant bids
    truthfully and never moves. The other bidders begin with their strategies in `start`."""
    check_problem(domain, mechanism, settings)
    if equivalent := equivalent_of(domain, mechanism):
        return _of_the_equivalent(equivalent, mechanism, settings, start)
    truth = truthful(domain)
    check_claims(domain, mechanism, truth)
    check_declared_symmetry(domain, mechanism)
    start = truth if start is None else start
    dominant = {
        name: truth[name]
        for index, name in enumerate(domain.names)
        if name not in settings.fixed
        and truth_is_dominant(Problem(domain, mechanism, start, index))
    }
    profile = start.replace(dominant)
    comparable = _with_tables_for_functions(domain, profile, settings.fixed)
    links = find_links(domain, mechanism, comparable, settings.fixed) if settings.symmetric else ()
    still = {*symmetric_copies(links), *dominant, *settings.fixed}
    leaders = tuple(name for name in domain.names if name not in still)
    state = State(
        domain=domain,
        mechanism=mechanism,
        settings=settings,
        profile=profile,
        leaders=leaders,
        links=links,
        search=first_search(settings, is_large(domain, mechanism)),
        phase=Phase.INNER if leaders else Phase.VERIFY,
    )
    replaced = [n for n in dominant if not is_truthful(domain.bidders[domain.index(n)], start[n])]
    if replaced:
        note = f"Truthful bidding is dominant, so it replaces the start of {', '.join(replaced)}"
        state = attrs.evolve(state, notes=(note,))
    if start is not truth and stopping_of(state.search).exact:
        note = f"The answer of the {state.search} search ignores the start"
        state = attrs.evolve(state, notes=(*state.notes, note))
    if obstacle := search_of(state).obstacle(state):
        raise InputError(one_line(obstacle))
    return attrs.evolve(state, aim=aim(state))


def _with_tables_for_functions(
    domain: Domain, profile: StrategyProfile, fixed: Collection[str]
) -> StrategyProfile:
    """The profile with a table in place of each moving bidder's function. Tables can be compared,
    so that alike bidders who start from separate but equal functions still share a strategy."""
    tables = {}
    for bidder in domain.bidders:
        strategy, few_values = profile[bidder.name], len(bidder.values) <= GRID_VALUES
        if isinstance(strategy, Formula) and few_values and bidder.name not in fixed:
            points = round(_TABLE_SIZE ** (1 / len(bidder.values)))
            tables[bidder.name] = tabulated(bidder, strategy, points)
    return profile.replace(tables)


def _of_the_equivalent(
    equivalent: Equivalent, mechanism: Mechanism, settings: Settings, start: StrategyProfile | None
) -> State:
    """The first state for a rule with credits, preferences or set-asides."""
    if start is None and settings.fixed:  # Their truthful bids must be translated as they are.
        start = truthful(equivalent.stated)
    start = start and equivalent_profile(equivalent, start)
    state = initialize(
        equivalent.domain, equivalent.mechanism, equivalent_settings(equivalent, settings), start
    )
    if not settings.epsilon:
        default = default_epsilon(equivalent.stated) / equivalent.epsilon_factor
        state = attrs.evolve(state, aim=default)
    return attrs.evolve(state, stated=Auction(equivalent.stated, mechanism))
