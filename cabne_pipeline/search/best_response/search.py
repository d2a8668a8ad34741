"""The paper's search: best responses at the control points of piecewise linear strategies."""

import itertools
from collections.abc import Callable

import attrs
import numpy as np

from cabne_pipeline.expectation.method import BidCost, Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.sizes import Growth, resolution
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.parts import ExpectedUtility
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.search import Search
from cabne_pipeline.records.state import Reply, Response, State, derived_seed
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy
from cabne_pipeline.search.best_response.dampening import AdaptiveDampening, damped
from cabne_pipeline.search.best_response.optimizers import PatternSearch
from cabne_pipeline.search.best_response.peaks import one_sided_peaks
from cabne_pipeline.search.rounds import (
    SMOOTH_POINTS,
    is_a_line_integral,
    played_lattice,
    round_payoffs,
    round_sizes,
)
from cabne_pipeline.search.undominated import trimmed
from cabne_pipeline.strategies.grids import value_axes
from cabne_pipeline.strategies.inspection import some_bids
from cabne_pipeline.strategies.mirroring import own_orders, symmetric_axes
from cabne_pipeline.strategies.placement import where_interpolation_errs

# From (q, d) values to (q, c, r) bids worth comparing there, the most promising first.
Proposer = Callable[[Floats], Floats]


# Smooth best responses do not overshoot, so they bear bolder steps than the paper's.
_BOLD = (0.6, 0.8)
# Still larger steps are taken while each round cuts the loss to the share `_FALLING`.
_BOLDER, _FALLING = (0.85, 0.85), 0.5
# Symmetric copies move with their representative. If more than this many bidders move together,
# their steps are scaled down.
_FEW = 3
# A new bid must gain this share of ε, so that a value that cannot win keeps its bid.
_LEAST_GAIN = 1e-9
# Far out on a tail many bids are equally good, and noise would choose among them.
_LEAST_RARE_GAIN = 0.1


@attrs.frozen
class Smoothness:
    """The representatives whose utility was smooth in the last round."""

    leaders: tuple[str, ...] = ()


class BestResponse(Search):
    """The paper's damped best responses at control points."""

    name = "best-response"
    memory_type = Smoothness

    def respond(self, state: State, memory: Smoothness) -> Response:
        replies, smooth = {}, []
        for name in state.leaders:
            payoffs = round_payoffs(state, name)
            replies[name] = _reply(state, payoffs)
            smooth += [name] if payoffs.method.regime is Regime.SMOOTH else []
        return Response(replies, state.profile, Smoothness(tuple(smooth)))

    def update(self, state: State, response: Response) -> dict[str, Strategy]:
        smooth = response.memory.leaders if isinstance(response.memory, Smoothness) else ()
        return {
            name: damped(
                state,
                name,
                reply,
                _smooth_steps(state, name, response.loss) if name in smooth else None,
            )
            for name, reply in response.replies.items()
        }


def _smooth_steps(state: State, name: str, loss: float) -> AdaptiveDampening:
    moving = {name} | {link.bidder for link in state.links if link.representative == name}
    fell = bool(state.history) and loss < _FALLING * state.history[-1].loss
    least, most = (min(_FEW / len(moving), 1) * each for each in (_BOLDER if fell else _BOLD))
    return AdaptiveDampening(least, most)


def _control_points(payoffs: Payoffs, epsilon: float) -> int:
    """The number of control points per axis. The tuples are indexed by the number of values."""
    root, values = resolution(payoffs, epsilon) ** 0.5, len(payoffs.bidder.values)
    by_regime = {
        Regime.HIGHEST_BID: 129,
        Regime.THRESHOLDS: (65, 25, 25)[values - 1],
        Regime.PIECES: (65, 25, 25)[values - 1],
        Regime.SMOOTH: SMOOTH_POINTS.points(root),
        Regime.BISECTED: 65,
    }
    # Between two control points, a best response that jumps is replaced by a line of bad bids.
    single = 513 if is_a_line_integral(payoffs) else 33
    costly = (single, Growth(factor=0.4, least=7, most=17).points(root), 7)[values - 1]
    return by_regime.get(payoffs.method.regime, costly)


def _reply(state: State, payoffs: Payoffs) -> Reply:
    utility: ExpectedUtility = payoffs
    if not state.settings.common_random_numbers:
        utility = _without_common_numbers(payoffs, state.iteration)
    propose = _remembering(_best_response_candidates(state, payoffs, utility))
    axes = _control_axes(state, payoffs, propose)
    values = grid_points(axes)
    # At each value, the first bid is the played one, and the others may be best responses.
    bids = np.concatenate(
        [some_bids(payoffs.problem.strategy, values)[:, None], propose(values)], axis=1
    )
    utilities = utility(values, bids)
    # A new bid must gain a little. The losses are net of that, and only steer the search.
    least = np.where(payoffs.bidder.is_rare(values), _LEAST_RARE_GAIN, _LEAST_GAIN)
    utilities[:, 1:] -= least[:, None] * state.epsilon
    best, shape = utilities.argmax(axis=1), (*map(len, axes), -1)
    chosen = bids[np.arange(len(best)), best]
    if not state.domain.plain:
        chosen = trimmed(payoffs.problem, values, chosen)
        chosen = _least_change(utility, values, bids[:, 0], chosen, _LEAST_GAIN * state.epsilon)
    return Reply(
        current=PiecewiseLinear(axes, bids[:, 0].reshape(shape)),
        best=PiecewiseLinear(axes, chosen.reshape(shape)),
        losses=(utilities.max(axis=1) - utilities[:, 0]).reshape(shape[:-1]),
    )


def _least_change(
    utility: ExpectedUtility, values: Floats, played: Floats, best: Floats, slack: float
) -> Floats:
    """Keep each current bid whose change would gain nothing, as it may restrain the opponents."""
    for slot in range(played.shape[1] * (played.shape[1] > 1)):
        kept = np.where(np.arange(played.shape[1]) == slot, played, best)
        utilities = utility(values, np.stack([kept, best], axis=1))
        best = np.where(utilities[:, :1] >= utilities[:, 1:] - slack, kept, best)
    return best


def _best_response_candidates(state: State, payoffs: Payoffs, utility: ExpectedUtility) -> Proposer:
    strategy, optimizer = payoffs.problem.strategy, state.settings.optimizer
    # A table always uses common random numbers, and is too costly unless a scan is affordable.
    if optimizer is None and not (state.settings.common_random_numbers and _scans(payoffs)):
        optimizer = PatternSearch()
    if optimizer is not None:
        scale = state.domain.scale
        return lambda values: optimizer(utility, values, some_bids(strategy, values), scale)[
            :, None
        ]
    count = state.settings.bid_points or round_sizes(payoffs, state.epsilon).bid_points
    lattice = played_lattice(payoffs, count)
    # The shift that a partner's bid causes is too small to matter while the loss is large.
    nearly_there = bool(state.history) and state.history[-1].loss <= state.epsilon

    def from_table(values: Floats) -> Floats:
        bids, _, peaks = lattice.best(values)
        if payoffs.method.regime is not Regime.SMOOTH:
            return np.stack([peaks, bids], axis=1)
        if nearly_there and payoffs.method.opponents.dependence:
            peaks = one_sided_peaks(payoffs, values, some_bids(strategy, values), peaks)
        return peaks[:, None]

    return from_table


def _scans(payoffs: Payoffs) -> bool:
    """Whether it is affordable to evaluate a whole lattice of bids at each value."""
    return payoffs.linear or payoffs.method.bid_cost is BidCost.NONE or payoffs.problem.slots == 1


def _remembering(propose: Proposer) -> Proposer:
    """Cache the proposals by value, since adaptive placement asks for the same values often."""
    known: dict[bytes, Floats] = {}

    def remembered(values: Floats) -> Floats:
        keys = [row.tobytes() for row in values]
        new = [index for index, key in enumerate(keys) if key not in known]
        if new:
            known.update(zip([keys[index] for index in new], propose(values[new]), strict=True))
        return np.array([known[key] for key in keys])

    return remembered


def _control_axes(state: State, payoffs: Payoffs, propose: Proposer) -> tuple[Floats, ...]:
    settings, bidder = state.settings, payoffs.bidder
    count = settings.control_points or _control_points(payoffs, state.epsilon)
    count = round((count - 1) * 2 ** (state.level / len(bidder.values))) + 1
    if state.phase is Phase.OUTER:
        dense = settings.outer_points or (
            2 * count - 1 if len(bidder.values) == 1 else count * 3 // 2
        )
        axes = value_axes(bidder, dense)
        if len(axes) == 1 and isinstance(strategy := state.profile[bidder.name], PiecewiseLinear):
            # Keeping the present control points keeps the kinks that they have found.
            axes = (np.union1d(axes[0], np.clip(strategy.axes[0], bidder.low, bidder.high)),)
        return axes

    def respond(values: Floats) -> Floats:
        return propose(values)[:, 0]

    if settings.placement:
        axes = settings.placement(respond, bidder.low, bidder.high, count)
    elif payoffs.method.regime is Regime.SMOOTH:  # Elsewhere noise would pass for bends.
        if state.history and isinstance(last := state.profile[bidder.name], PiecewiseLinear):
            propose(last.points)  # Most of them come up again, and one call costs less than many.
        axes = where_interpolation_errs(respond, bidder, count)
    else:
        axes = value_axes(bidder, count)
    return symmetric_axes(axes, own_orders(state.links, bidder.name))


def _without_common_numbers(payoffs: Payoffs, iteration: int) -> ExpectedUtility:
    """A utility that draws fresh samples for every evaluation, as in the paper's baseline."""
    draws, seed = itertools.count(), payoffs.sampling.seed

    def utility(values: Floats, bids: Floats) -> Floats:
        utilities = np.zeros(bids.shape[:2])
        for row, column in np.ndindex(bids.shape[:2]):
            fresh = payoffs.resampled(seed=derived_seed(seed, iteration, next(draws)))
            utilities[row, column] = fresh(values[None, row], bids[None, None, row, column])[0, 0]
        return utilities

    return utility
