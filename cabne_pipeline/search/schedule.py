"""Which search comes when. `"auto"` goes down one list, and skips those that do not apply."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import attrs

from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.search import Search
from cabne_pipeline.records.settings import default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.search.best_response.search import BestResponse
from cabne_pipeline.search.cells.search import CellMoves
from cabne_pipeline.search.dual_averaging.search import DualAveraging
from cabne_pipeline.search.gradient.search import Gradient
from cabne_pipeline.search.least_squares.search import LeastSquares
from cabne_pipeline.search.precise.convolution import Convolution
from cabne_pipeline.search.precise.envelope import Envelope
from cabne_pipeline.search.precise.first_order import FirstOrder
from cabne_pipeline.search.precise.shooting import Shooting
from cabne_pipeline.search.rounds import has_heavy_atom, round_payoffs
from cabne_pipeline.values.correlation import is_independent

# A loss below this share of the target is as good as none.
NEGLIGIBLE = 0.01


class Turn(NamedTuple):
    """A search, when it applies, and when it is done.

    Attributes:
        applies: whether `"auto"` tries it, provided that the search itself sees no obstacle.
        after: it needs only a rough start, so it takes over after this many rounds of another.
        exact: it solves the equilibrium's own conditions, in one round and whatever the start.
        patience: it has stalled when so many rounds have not cut its least loss by a tenth; with
            one bid a bidder, and with several.
        annealed: each round is more exact than the last, even where its loss is no smaller. It may
            go on for so many rounds until its figures have settled.
        polished: while its loss falls quickly, it goes on down to this share of the target.
        gated: its loss is seen at few points, so a denser outer round must confirm it.
        cell_moves_reach: moving single cells can mend an ε of up to this many times the target;
            with one bid a bidder, and with several.
    """

    search: Search
    applies: Callable[[State], bool] = lambda _: True
    after: float = inf
    exact: bool = False
    patience: tuple[int, int] = (7, 7)
    annealed: int = 0
    polished: float = NEGLIGIBLE
    gated: bool = False
    cell_moves_reach: tuple[float, float] = (inf, inf)


def _is_first_round(state: State) -> bool:
    return state.iteration == 1


def _has_smooth_strategies(state: State) -> bool:
    """Whether smooth strategies can be an equilibrium. Atoms, bid steps and binding budgets make
    many values bid alike, and no gradient sees such ties."""
    bidders = (state.domain.bidders[state.domain.index(name)] for name in state.leaders)
    return not any(
        b.step or has_heavy_atom(state, b.name) or (b.budget or inf) < b.top_bids.max()
        for b in bidders
    )


def _suits_best_responses(state: State) -> bool:
    """Whether to go on with best responses. They are nearly free of noise where a truthful
    opponent's bid can be integrated out, as in LLG, and they do not move away from a start that is
    an equilibrium."""
    if not _is_first_round(state):
        return False
    good_enough = state.epsilon * (1 if state.settings.epsilon else NEGLIGIBLE)
    if state.history[0].loss <= good_enough or not _has_smooth_strategies(state):
        return True
    return _has_smooth_utilities(state)


def _has_smooth_utilities(state: State) -> bool:
    return all(round_payoffs(state, n).method.regime is Regime.SMOOTH for n in state.leaders)


def _suits_gradients(state: State) -> bool:
    """Whether to try the gradient search. Dual averaging is preferred where utilities are smooth,
    since it reaches finer targets, and as the first round before least squares."""
    if _is_first_round(state) and _is_dependent(state) and not LeastSquares().obstacle(state):
        return False
    smooth = _has_smooth_strategies(state) and not _has_smooth_utilities(state)
    return smooth and _may_do_better(state)


def _is_dependent(state: State) -> bool:
    return not all(is_independent(each.domain, each.own) for each in moving_problems(state))


def _suits_least_squares(state: State) -> bool:
    """Whether the loss that is left lies at the highest values, where least squares mend it best.

    The other searches always leave such a loss if values are dependent. With independent values,
    the gradient search leaves it where unlike bidders must all end at the same top bid.
    """
    gradients_missed = state.best is not None and state.search == Gradient.name
    return gradients_missed or (_is_dependent(state) and state.search != FIRST)


def _may_do_better(state: State) -> bool:
    """Whether a general search may beat the best ε so far. None gets far below the default
    target."""
    share = 1 / 2 if was_solved(state) else 1 / 10 if state.domain.width > 1 else 0
    return not state.best or state.best.epsilon >= share * default_epsilon(state.domain)


def _needs_a_global_view(state: State) -> bool:
    """Whether to try dual averaging, which compares all bids where gradients see only nearby ones.
    It is skipped if the gradient search came near the target."""
    if state.best and any(step.search == Gradient.name for step in state.history):
        return state.best.epsilon > 5 * max(state.epsilon, default_epsilon(state.domain) / 2)
    return _may_do_better(state)


SCHEDULE = (
    Turn(Shooting(), _is_first_round, exact=True),
    Turn(Envelope(), _is_first_round, exact=True),
    Turn(FirstOrder(), _is_first_round, exact=True),
    # Convolutions blur bids that pool, and moving single cells does not break a pool up.
    Turn(Convolution(), _is_first_round, exact=True, cell_moves_reach=(1.25, 1.25)),
    Turn(BestResponse(), _suits_best_responses, gated=True, cell_moves_reach=(5, inf)),
    Turn(LeastSquares(), _suits_least_squares, after=1, patience=(3, 3)),
    Turn(Gradient(), _suits_gradients, patience=(3, 3), annealed=16, polished=1),
    Turn(DualAveraging(), _needs_a_global_view, patience=(7, 4), polished=1 / 4),
)
# After any search, the cells of its certified profile can be moved. With several bids, a round
# moves few of them.
CELL_MOVES = Turn(CellMoves(), patience=(6, 12))
# The row of a user's own search. Its `search` is never read.
_DEFAULTS = Turn(CELL_MOVES.search)
_TURNS = {turn.search.name: turn for turn in (*SCHEDULE, CELL_MOVES)}
BUILT_IN = {name: turn.search for name, turn in _TURNS.items()}
# Unless the auction is large, an automatic run begins with one round of this search, which measures
# the start.
FIRST = BestResponse.name
# Only this search needs no grid, so in a large auction it is the only one.
WITHOUT_GRIDS = Gradient.name


def turn_of(state: State) -> Turn:
    """The schedule's row for the present search. A user's own search gets the defaults."""
    return _TURNS.get(state.search, _DEFAULTS)


def next_turn(state: State) -> Turn | None:
    """The first search that applies and has not run, unless the user has chosen one. In a large
    auction, no search follows the gradient search."""
    if state.settings.search != "auto" or is_large(state.domain, state.mechanism):
        return None
    tried = {step.search for step in state.history[1:]}
    untried = (turn for turn in SCHEDULE if turn.search.name not in tried)
    return next((t for t in untried if t.applies(state) and not t.search.obstacle(state)), None)


def taking_over(state: State) -> State | None:
    """The state after a round, if another search takes over before the present one is done.

    That happens after the first round, which only measures the start, and once a waiting search has
    seen its `after` rounds.
    """
    first, rounds = state.iteration == 1 and state.search == FIRST, len(round_losses(state))
    waiting = turn_of(state) is not CELL_MOVES and any(rounds == each.after for each in SCHEDULE)
    turn = next_turn(state) if first or waiting else None
    if turn is None or turn.search.name == FIRST or not (first or rounds >= turn.after):
        return None
    note = f"the {turn.search.name} search takes over" + ", whatever the start" * turn.exact
    return begin(state, turn.search.name, note)


def was_solved(state: State) -> bool:
    """Whether an exact search made the profile, but for any moves of its cells."""
    names = [step.search for step in state.history if step.search != CELL_MOVES.search.name]
    return any(name in _TURNS and _TURNS[name].exact for name in names[-1:])


def begin(state: State, search: str, note: str) -> State:
    """The state in which a search starts afresh, from the present profile."""
    return attrs.evolve(
        state,
        search=search,
        memory={},
        phase=Phase.INNER,
        began=len(state.history),
        candidate=None,
        recent=state.recent if search == CELL_MOVES.search.name else (),
        notes=(*state.notes, f"After round {state.iteration}: {note}"),
    )


def round_losses(state: State) -> list[float]:
    """The losses that the rounds of the present search have measured since it last began."""
    return [step.loss for step in state.history[state.began :] if step.phase is not Phase.VERIFY]


def has_stalled(state: State, patience: int | None = None) -> bool:
    """Whether the last `patience` rounds have failed to cut the least loss by a tenth. The early
    rounds of an annealed search are too rough to count as a stall."""
    losses, turn = round_losses(state), turn_of(state)
    patience = patience or turn.patience[state.domain.width > 1]
    if len(losses) <= patience or (len(losses) < turn.annealed / 2 and not state.level):
        return False
    return min(losses[-patience:]) > 0.9 * min(losses[:-patience])


def moving_problems(state: State) -> list[Problem]:
    """The decision problems of the bidders whose strategies a search changes."""
    indices = map(state.domain.index, state.leaders)
    return [Problem(state.domain, state.mechanism, state.profile, k) for k in indices]
