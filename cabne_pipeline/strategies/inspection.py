"""What a strategy of any kind bids."""

import numpy as np

from cabne_pipeline.records.bidder import GRID_VALUES, Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import (
    Cellwise,
    Mixed,
    PiecewiseLinear,
    Strategy,
)
from cabne_pipeline.strategies.grids import even_axes, value_axes
from cabne_pipeline.values.samplers import GOLDEN

# The number of values at which a formula is evaluated.
_POOL = 1025


def extreme_values(bidder: Bidder, count: int, rng: np.random.Generator) -> Floats:
    """At most `count` possible values of a kind that random draws seldom give, and where losses
    tend to be largest: corners of the value space, and values near its corners and faces.

    The lowest and the highest corner are among them, and so are all corners if they are few.
    """
    axes, corners = len(bidder.values), count // 4
    if 2**axes <= corners:
        shares = grid_points([[0, 1]] * axes)
    else:  # Every number of high values is about equally common.
        shares = np.where(rng.random((corners, axes)) < np.linspace(0, 1, corners)[:, None], 1.0, 0)
    others = count - len(shares)
    high = rng.random((others, axes)) < rng.random((others, 1))
    shares = np.vstack([shares, np.abs(high - rng.random(high.shape) ** 4)])
    values = bidder.in_order(bidder.low + shares * (bidder.high - bidder.low))
    return np.unique(possible_values(bidder, values), axis=0)


def even_values(bidder: Bidder, count: int) -> Floats:
    """About `count` values on a grid or, where there are too many axes, at corners and at
    random."""
    if len(bidder.values) > GRID_VALUES:
        return extreme_values(bidder, count, np.random.default_rng(0))
    axes = even_axes(bidder.low, bidder.high, round(count ** (1 / len(bidder.values))))
    return bidder.in_order(grid_points(axes))


def some_bids(strategy: Strategy, values: Floats) -> Floats:
    """The bids at these values. A mixed strategy is read with evenly scattered draws."""
    return strategy(values, (np.arange(len(values)) * GOLDEN + 0.5) % 1)


def bid_pool(bidder: Bidder, strategy: Strategy) -> Floats:
    """The bids of all cells or control points, however unlikely, or else on a grid of values."""
    if isinstance(strategy, Cellwise | PiecewiseLinear):
        return strategy.bids.reshape(-1, strategy.shape[1])
    return strategy(even_values(bidder, _POOL))


def tabulated(bidder: Bidder, strategy: Strategy, points: int) -> PiecewiseLinear:
    """A table of the strategy's bids, with this many points on each axis of the values."""
    axes = value_axes(bidder, points)
    bids = strategy(bidder.in_order(grid_points(axes)))
    return PiecewiseLinear(axes, bids.reshape(*map(len, axes), -1))


def probed_values(bidder: Bidder, strategy: Strategy) -> Floats:
    """Values at which to test a strategy: a fine grid, its control points, and the atoms."""
    if bidder.rows:
        return bidder.rows.values
    values = even_values(bidder, 4097)
    if isinstance(strategy, PiecewiseLinear):
        values = np.concatenate([values, np.clip(strategy.points, bidder.low, bidder.high)])
    for axis, prior in enumerate(bidder.values):
        if prior.atoms is not None:
            at_atoms = np.resize(values, (len(prior.atoms), values.shape[1]))
            at_atoms[:, axis] = prior.atoms
            values = np.concatenate([at_atoms, values])
    return bidder.in_order(values)


def is_truthful(bidder: Bidder, strategy: Strategy) -> bool:
    """Whether the strategy bids truthfully, up to rounding, at all `probed_values`."""
    if isinstance(strategy, Mixed):
        return False
    values = probed_values(bidder, strategy)
    error = np.abs(strategy(values) - bidder.truthful(values)).max()
    spread = (bidder.high - bidder.low).max()
    return bool(error <= 1e-12 * spread + 8 * np.spacing(bidder.top_bids.max()))


def possible_values(bidder: Bidder, values: Floats) -> Floats:
    """Move each of the (…, d) values to a nearby one that the bidder can have: the nearest observed
    row, or else into the support, up to the next atom, and down into sorted order."""
    if bidder.rows:
        from scipy.spatial import KDTree

        return np.asarray(bidder.rows.values[KDTree(bidder.rows.values).query(values)[1]])
    values = np.clip(values, bidder.low, bidder.high)
    for axis, prior in enumerate(bidder.values):
        if prior.atoms is not None:
            values[..., axis] = prior.atoms[np.searchsorted(prior.atoms, values[..., axis])]
    return np.asarray(np.minimum.accumulate(values, axis=-1) if bidder.sorted_values else values)
