"""The samples, the grid of values and the lattice of bids with which a `Learner` begins a round."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.lattice import Lattice, dense_axes, near_top, search_axes
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.state import State, derived_seed
from cabne_pipeline.search.dual_averaging.learner import Learner, Scores
from cabne_pipeline.search.dual_averaging.matrix import has_matrix
from cabne_pipeline.search.dual_averaging.purification import is_monotone
from cabne_pipeline.search.rounds import has_heavy_atom, has_tails, in_blocks, round_payoffs
from cabne_pipeline.strategies.grids import value_axes, value_grid, with_tails
from cabne_pipeline.strategies.inspection import bid_pool, some_bids

# Where bids may climb past the values, the lattice extends this share of their range above them.
_HEADROOM = 0.15
# A learner's stakes are at least this multiple of the best margin, and this share of the domain's.
_PER_MARGIN, _LEAST_STAKES = 1.5, 0.1
# Quadrature may be off by this share of ε, since errors average out over the steps.
_TOLERANCE = 0.01
_IN_EACH_TAIL = 12


class StepSizes(NamedTuple):
    """The numbers of samples, and of points per value axis and per bid axis, in one step."""

    samples: int
    value_points: int
    bid_points: int


def _step_sizes(payoffs: Payoffs) -> StepSizes:
    """The sizes of one step. Noise averages out over the steps, so samples are few and grids are
    fine. The tuples are indexed by the number of values or of bids."""
    values, slots = len(payoffs.bidder.values) - 1, payoffs.problem.slots - 1
    match regime := payoffs.method.regime:
        case Regime.HIGHEST_BID | Regime.THRESHOLDS:
            return StepSizes(2**12, value_points=(257, 55, 55)[values], bid_points=(641, 72)[slots])
        case Regime.PIECES:
            return StepSizes(2**10, value_points=(257, 55, 21)[values], bid_points=(385, 72)[slots])
        case Regime.SMOOTH:
            points = 257 if has_matrix(payoffs) else 65
            return StepSizes(2**7, value_points=points, bid_points=points)
        case Regime.BISECTED:
            return StepSizes(2**10, value_points=257, bid_points=385)
        case Regime.CORRELATED:
            return StepSizes(2**9, value_points=65, bid_points=257)
    if not payoffs.linear:
        return StepSizes(2**8, value_points=65, bid_points=65)
    counts = (129, 21, 17 if regime is Regime.MANY_THRESHOLDS else 11, 7)
    return StepSizes(2**9, value_points=(129, 25, 11)[values], bid_points=counts[slots])


def learner(state: State, name: str, kept: Scores | None, pilot: bool) -> Learner:
    """A bidder's `Learner`: resumed from `kept`, or new with a lattice around the current bids."""
    payoffs, settings = round_payoffs(state, name), state.settings
    bidder, sizes = payoffs.bidder, _step_sizes(payoffs)
    samples = (settings.samples or sizes.samples) << state.level
    payoffs = in_blocks(payoffs, samples, tolerance=_TOLERANCE * state.epsilon)
    rng = np.random.default_rng(derived_seed(payoffs.sampling.seed, state.iteration))
    finer = 2 ** (state.level / len(payoffs.reserves) / 2)
    points = round((settings.control_points or sizes.value_points) * finer)
    grid = value_axes(bidder, points)
    if is_monotone(bidder):
        prior, reserve = bidder.values[0], payoffs.reserves[0]
        step = [np.nextafter(reserve, 0), reserve] if prior.low < reserve < prior.high else []
        grid = (np.union1d(value_grid(prior, points), step),)
        if has_tails(state.domain, payoffs.problem.own):
            grid = (with_tails(prior, grid[0], _IN_EACH_TAIL),)
    mixes = settings.mixed and has_heavy_atom(state, name)
    if mixes and all(p.atoms is not None and len(p.atoms) <= points for p in bidder.values):
        grid = tuple(prior.mass_points for prior in bidder.values)
    elif mixes := mixes and is_monotone(bidder):
        grid = (np.union1d(grid[0], bidder.values[0].mass_points[:points]),)
    if kept is not None:
        return Learner(payoffs, grid, rng, kept.axes, kept.stakes, kept.scores, mixes)

    values, count = grid_points(grid), round((settings.bid_points or sizes.bid_points) * finer)
    played = some_bids(state.profile[name], values)
    if pilot:
        best = Lattice(payoffs, search_axes(payoffs, played, count)).best(values)[0]
        near = near_top(payoffs, np.vstack([played, best]))[len(played) :]
        played = np.where(near.any(axis=0), played, best)
    margins = (state.domain.sign * (bidder.truthful(values) - played))[near_top(payoffs, played)]
    least = max(
        bidder.range_of_worth(prior.spread for prior in bidder.values),
        _LEAST_STAKES * state.domain.stakes,
    )
    long_tailed = any(prior.long_tailed for prior in bidder.values)
    stakes = max(least, _PER_MARGIN * (np.median(margins) if long_tailed else margins.max()))
    if mixes:  # A lottery may reach far below the one bid that a value makes now.
        lowest = played.min(axis=0) - stakes if payoffs.never_overbids else 0 * played[0]
        played = np.vstack([bid_pool(bidder, state.profile[name]), np.maximum(lowest, 0)])
    return Learner(
        payoffs, grid, rng, _lattice(payoffs, played, count), stakes, np.zeros(()), mixes
    )


def _lattice(payoffs: Payoffs, played: Floats, count: int) -> tuple[Floats, ...]:
    """The axes of the bid lattice. It omits bids far below the current ones, because values that
    cannot win would drift there and tempt the others to follow."""
    bidder = payoffs.bidder
    alike = bidder.allowed.sorted or (bidder.bids and not np.ptp(bidder.top_bids))
    if alike and not np.ptp(payoffs.reserves):
        # Bids for similar things are often equal at the optimum, so they share one axis.
        played = np.tile(played.reshape(-1, 1), played.shape[1])
    if not payoffs.never_overbids:  # Bids may yet climb, even past the values.
        rise = _HEADROOM * np.minimum(np.ptp(played, axis=0), payoffs.problem.domain.scale)
        played = np.vstack([played, played.max(axis=0) + rise])
    wide, dense = search_axes(payoffs, played, count), dense_axes(payoffs, played, count)
    return tuple(
        axis[(axis >= inner[0]) | (axis == 0) & (inner[0] == reserve)]
        for axis, inner, reserve in zip(wide, dense, payoffs.reserves, strict=True)
    )
