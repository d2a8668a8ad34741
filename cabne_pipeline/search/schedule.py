"""Which search comes when. `"auto"` goes down one list, and skips those that do not apply."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import attrs

from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.search import Search
from cabne_pipeline.records.settings import default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.search.best_response.search import BestResponse
from cabne_pipeline.search.cells.search import CellMoves
from cabne_pipeline.search.dual_averaging.search import DualAveraging
from cabne_pipeline.search.gradient.search import Gradient, takes_bold_steps
from cabne_pipeline.search.least_squares.search import LeastSquares
from cabne_pipeline.search.precise.convolution import Convolution
from cabne_pipeline.search.precise.envelope import Envelope
from cabne_pipeline.search.precise.first_order import FirstOrder
from cabne_pipeline.search.precise.one_round import Solved
from cabne_pipeline.search.precise.shooting import Shooting
from cabne_pipeline.search.rounds import has_heavy_atom, moving_problems, round_payoffs
from cabne_pipeline.search.stopping import NEGLIGIBLE, Stopping
from cabne_pipeline.values.correlation import is_independent


class Turn(NamedTuple):
    """A search, whether `"auto"` tries it if it sees no obstacle itself, and when it is done."""

    search: Search
    applies: Callable[[State], bool]
    stopping: Stopping


def _at_the_start(state: State) -> bool:
    return state.iteration == 1


def _suits_best_responses(state: State) -> bool:
    """Whether to go on with best responses. They do not move away from a start that is an
    equilibrium, and they are the quickest way to try an auction that has no use for gradients."""
    good_enough = state.epsilon * (1 if state.settings.epsilon else NEGLIGIBLE)
    return _at_the_start(state) and (
        state.history[0].loss <= good_enough or not _needs_gradients(state)
    )


def _suits_least_squares(state: State) -> bool:
    """Whether other searches leave a loss at the highest values, where least squares mend it best.

    They always do if values are dependent. With independent values, the gradient search does so
    where unlike bidders must all end at the same top bid.
    """
    dependent = not all(is_independent(each.domain, each.own) for each in moving_problems(state))
    return dependent or (state.best is not None and main_search(state) == Gradient.name)


def _suits_gradients(state: State) -> bool:
    return _needs_gradients(state) and _may_do_better(state)


def _suits_dual_averaging(state: State) -> bool:
    """Whether to try dual averaging, which compares all bids where gradients see only nearby ones.
    It is skipped if the gradient search came near the target."""
    if state.best and any(step.search == Gradient.name for step in state.history):
        return state.best.epsilon > 5 * max(state.epsilon, default_epsilon(state.domain) / 2)
    return _may_do_better(state)


SCHEDULE = (
    Turn(Shooting(), _at_the_start, Stopping(exact=True)),
    Turn(Envelope(), _at_the_start, Stopping(exact=True)),
    Turn(FirstOrder(), _at_the_start, Stopping(exact=True)),
    Turn(Convolution(), _at_the_start, Stopping(exact=True)),
    Turn(BestResponse(), _suits_best_responses, Stopping(needs_outer_round=True)),
    Turn(LeastSquares(), _suits_least_squares, Stopping(patience=(3, 3))),
    Turn(
        Gradient(),
        _suits_gradients,
        Stopping(patience=(3, 3), annealing_rounds=16, approaches=takes_bold_steps, polished_to=1),
    ),
    Turn(DualAveraging(), _suits_dual_averaging, Stopping(patience=(7, 4), polished_to=1 / 4)),
    # Only a missed certificate calls for this one. With several bids, a round moves few cells.
    Turn(CellMoves(), lambda _: False, Stopping(patience=(6, 12), mends=True)),
)
BUILT_IN = {turn.search.name: turn.search for turn in SCHEDULE}
# An automatic run begins with one round of this search, which measures the start.
FIRST = BestResponse.name
# Only this search needs no grid, so in a large auction it is the only one.
WITHOUT_GRIDS = Gradient.name


def stopping_of(search: str) -> Stopping:
    """When the search of this name is done. A user's own search gets the defaults."""
    return next((turn.stopping for turn in SCHEDULE if turn.search.name == search), Stopping())


def is_solved(state: State) -> bool:
    """Whether an exact search has computed the last round, rather than a user's own stage."""
    return stopping_of(state.search).exact and isinstance(state.memory, Solved)


def with_first_choice(state: State) -> State | None:
    """Picks the search once the first round has measured the start, or None to go on as it is."""
    name = _next_search(state) if _at_the_start(state) and state.search == FIRST else None
    if name is None or name == state.search:
        return None
    note = f"the {name} search takes over" + ", whatever the start" * stopping_of(name).exact
    return begin(state, name, note)


def with_own_stage(state: State) -> State | None:
    """Returns to best responses if a user's own stage has computed the round that `"auto"` meant
    for an exact search. That stage may need many rounds, where the search needs one."""
    if state.settings.search == "auto" and stopping_of(state.search).exact:
        return begin(state, FIRST, "the pipeline's own stage goes on")
    return None


def with_next_search(state: State, cause: str) -> State | None:
    """The state in which the schedule's next search begins, or None if no search is left."""
    name = _next_search(state)
    return begin(state, name, f"{cause}, so the {name} search takes over") if name else None


def main_search(state: State) -> str:
    """The name of the search that made the profile, but for any moves of its cells."""
    names = (step.search for step in reversed(state.history))
    return next((name for name in names if not stopping_of(name).mends), state.search)


def begin(state: State, search: str, note: str) -> State:
    """The state in which a search starts afresh, from the present profile."""
    return attrs.evolve(
        state,
        search=search,
        memory={},
        phase=Phase.INNER,
        began=len(state.history),
        candidate=None,
        recent=state.recent if stopping_of(search).mends else (),
        notes=(*state.notes, f"After round {state.iteration}: {note}"),
    )


def _next_search(state: State) -> str | None:
    """The first search that applies and has not run, unless the user has chosen one."""
    if state.settings.search != "auto" or is_large(state.domain, state.mechanism):
        return None
    tried = {step.search for step in state.history[1:]}
    for search, applies, _ in SCHEDULE:
        if search.name not in tried and applies(state) and not search.obstacle(state):
            return search.name
    return None


def _needs_gradients(state: State) -> bool:
    """Whether strategies can be smooth, while utilities are not.

    Atoms, bid steps and binding budgets make many values bid alike, and no gradient sees such ties.
    Where a truthful opponent's bid can be integrated out, as in LLG, tables of utilities are nearly
    free of noise, and the searches that read them reach finer targets.
    """
    bidders = [problem.bidder for problem in moving_problems(state)]
    return not any(
        b.step or has_heavy_atom(state, b.name) or (b.budget or inf) < b.top_bids.max()
        for b in bidders
    ) and any(round_payoffs(state, b.name).method.regime is not Regime.SMOOTH for b in bidders)


def _may_do_better(state: State) -> bool:
    """Whether a general search may beat the best ε so far. It is not expected to get below half the
    default target where an exact search has not, nor below a tenth of it with several bids."""
    solved = stopping_of(main_search(state)).exact
    share = 1 / 2 if solved else 1 / 10 if state.domain.width > 1 else 0
    return not state.best or state.best.epsilon >= share * default_epsilon(state.domain)
