"""The paper's search: best responses at the control points of piecewise linear strategies."""

from collections.abc import Callable

import numpy as np

from cabne_pipeline.numerics.effort import Effort, Regime
from cabne_pipeline.numerics.lattice import Lattice, search_axes
from cabne_pipeline.numerics.mirroring import own_orders, symmetric_axes
from cabne_pipeline.numerics.optimizers import PatternSearch
from cabne_pipeline.numerics.payoffs import Payoffs
from cabne_pipeline.numerics.placement import EvenPoints, even_axes, where_interpolation_errs
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.parts import ExpectedUtility
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.state import Reply, Response, State
from cabne_pipeline.records.strategy import PiecewiseLinear
from cabne_pipeline.stages.searches.rounds import round_payoffs, without_common_numbers

# From (q, d) values to (q, c, r) bids worth comparing there, the most promising first.
Proposer = Callable[[Floats], Floats]


def respond_at_control_points(state: State) -> Response:
    return Response({name: _reply(state, name) for name in state.leaders}, state.profile)


def _reply(state: State, name: str) -> Reply:
    payoffs, effort = round_payoffs(state, name)
    utility: ExpectedUtility = payoffs
    if not state.settings.common_random_numbers:
        utility = without_common_numbers(payoffs, state.iteration)
    propose = _remembering(_proposer(state, payoffs, effort, utility))
    axes = _control_axes(state, payoffs, effort, propose)
    values = grid_points(axes)
    bids = np.concatenate([state.profile[name](values)[:, None], propose(values)], axis=1)
    utilities = utility(values, bids)
    # The bid now played wins ties: a bidder who cannot win has no reason to move.
    utilities[:, 1:] -= 1e-9 * state.epsilon
    best, shape = utilities.argmax(axis=1), (*map(len, axes), -1)
    return Reply(
        current=PiecewiseLinear(axes, bids[:, 0].reshape(shape)),
        best=PiecewiseLinear(axes, bids[np.arange(len(best)), best].reshape(shape)),
        losses=(utilities.max(axis=1) - utilities[:, 0]).reshape(shape[:-1]),
    )


def _proposer(state: State, payoffs: Payoffs, effort: Effort, utility: ExpectedUtility) -> Proposer:
    bidder, optimizer = payoffs.bidder, state.settings.optimizer
    strategy = state.profile[bidder.name]
    # A table is common random numbers by its nature, and is no help where nothing is shared.
    if optimizer is None and not (state.settings.common_random_numbers and _scans(payoffs)):
        optimizer = PatternSearch()
    if optimizer is not None:
        return lambda values: optimizer(utility, values, strategy(values), state.domain.scale)[
            :, None
        ]
    played = strategy(grid_points(even_axes(bidder.low, bidder.high, 17)))
    count = state.settings.bid_points or effort.round.bid_points
    lattice = Lattice(payoffs, search_axes(payoffs, played, count))

    def from_table(values: Floats) -> Floats:
        bids, _, peaks = lattice.best(values)
        return peaks[:, None] if effort.regime is Regime.SMOOTH else np.stack([peaks, bids], axis=1)

    return from_table


def _scans(payoffs: Payoffs) -> bool:
    """Is a scan of a whole lattice affordable?"""
    return payoffs.linear or payoffs.cheap or len(payoffs.reserves) == 1


def _remembering(propose: Proposer) -> Proposer:
    """Adaptive placement asks again and again for a grid that only grows."""
    known: dict[bytes, Floats] = {}

    def remembered(values: Floats) -> Floats:
        keys = [row.tobytes() for row in values]
        new = [index for index, key in enumerate(keys) if key not in known]
        if new:
            known.update(zip([keys[index] for index in new], propose(values[new]), strict=True))
        return np.array([known[key] for key in keys])

    return remembered


def _control_axes(
    state: State, payoffs: Payoffs, effort: Effort, propose: Proposer
) -> tuple[Floats, ...]:
    settings, bidder = state.settings, payoffs.bidder
    count = settings.control_points or effort.round.value_points
    count = round((count - 1) * 2 ** (state.level / len(bidder.values))) + 1
    if state.phase is Phase.OUTER:
        dense = settings.outer_points or (
            2 * count - 1 if len(bidder.values) == 1 else count * 3 // 2
        )
        axes = even_axes(bidder.low, bidder.high, dense)
        if len(axes) == 1 and isinstance(strategy := state.profile[bidder.name], PiecewiseLinear):
            # Keeping the present control points keeps the kinks that they have found.
            axes = (np.union1d(axes[0], np.clip(strategy.axes[0], bidder.low, bidder.high)),)
        return axes
    smooth = effort.regime is Regime.SMOOTH  # Elsewhere sampling noise would pass for bends.
    placement = settings.placement or (where_interpolation_errs if smooth else EvenPoints())
    axes = placement(lambda values: propose(values)[:, 0], bidder.low, bidder.high, count)
    return symmetric_axes(axes, own_orders(state.links, bidder.name))
