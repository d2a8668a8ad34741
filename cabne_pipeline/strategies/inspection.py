"""What a strategy of any kind bids."""

import numpy as np

from cabne_pipeline.records.domain import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import (
    Cellwise,
    Mixed,
    PiecewiseLinear,
    Strategy,
    Truthful,
)
from cabne_pipeline.strategies.grids import even_axes
from cabne_pipeline.values.samplers import GOLDEN

# Values at which a formula is read.
_POOL = 1025


def _even_values(bidder: Bidder, count: int) -> Floats:
    return grid_points(even_axes(bidder.low, bidder.high, round(count ** (1 / len(bidder.values)))))


def some_bids(strategy: Strategy, values: Floats) -> Floats:
    """The bids at these values; where he mixes, a fair scatter of them."""
    return strategy(values, (np.arange(len(values)) * GOLDEN + 0.5) % 1)


def bid_pool(bidder: Bidder, strategy: Strategy) -> Floats:
    """Bids of the strategy however rare: of every cell, of every row, or on a grid of values."""
    if isinstance(strategy, Cellwise | PiecewiseLinear):
        return strategy.bids.reshape(-1, strategy.shape[1])
    return strategy(_even_values(bidder, _POOL))


def is_truthful(bidder: Bidder, strategy: Strategy) -> bool:
    """Does it bid the bundles' worth, up to rounding, on a fine grid, at its control points
    and at the priors' atoms?"""
    if isinstance(strategy, Mixed):
        return False
    values = _even_values(bidder, 4097)
    if isinstance(strategy, PiecewiseLinear):
        values = np.concatenate([values, np.clip(strategy.points, bidder.low, bidder.high)])
    for axis, prior in enumerate(bidder.values):
        if prior.atoms is not None:
            at_atoms = np.resize(values, (len(prior.atoms), values.shape[1]))
            at_atoms[:, axis] = prior.atoms
            values = np.concatenate([at_atoms, values])
    error = np.abs(strategy(values) - Truthful(bidder.worth)(values)).max()
    spread = (bidder.high - bidder.low).max()
    return bool(error <= 1e-12 * spread + 8 * np.spacing(bidder.high.max()))
