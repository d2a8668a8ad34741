"""Making strategies piecewise constant, and splitting their cells."""

from typing import Literal

import numpy as np

from cabne_pipeline.numerics.masses import value_grid
from cabne_pipeline.records.domain import Bidder
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.partition import Partition, grid_points
from cabne_pipeline.records.strategy import PiecewiseConstant, Strategy

_FINE = 8
# Splitting stops before the lookup grid of a partition outgrows this.
_MOST_SLOTS = 2**21


def _edges(bidder: Bidder, strategy: Strategy, count: int) -> Floats:
    """For one value: narrow cells where the bid changes fast or the prior is dense."""
    values = value_grid(bidder.values[0], _FINE * count + 1)
    rises = np.abs(np.diff(strategy(values[:, None]), axis=0)).max(axis=1)
    # A jump gets an edge of its own, not a share of all edges.
    rises = np.minimum(rises, rises.sum() / count)
    masses = np.diff(bidder.values[0].cdf(values))
    masses = np.minimum(masses, masses.sum() / count)
    lengths = (
        np.diff(values) / np.ptp(values)
        + 2 * rises / (rises.sum() or 1)
        + masses / (masses.sum() or 1)
    )
    along = np.concatenate([[0.0], np.cumsum(lengths)])
    return np.unique(np.interp(np.linspace(0, along[-1], count + 1), along, values))


def convert(
    bidder: Bidder, strategy: Strategy, cells: int, conversion: Literal["centre", "corner"]
) -> PiecewiseConstant:
    """`cells` intervals on each axis. "corner" is the paper's conversion: an even grid, each cell
    bidding as its lower corner, with flat cells on the upper boundary."""
    if isinstance(strategy, PiecewiseConstant):
        return strategy
    bounds = list(zip(bidder.low, bidder.high, strict=True))
    edges = [
        np.linspace(low, high, cells + 1) if low < high else np.array([low]) for low, high in bounds
    ]
    if conversion == "centre" and len(edges) == 1 and len(edges[0]) > 1:
        edges = [_edges(bidder, strategy, cells)]
    edges = [np.append(e, e[-1]) if conversion == "corner" or len(e) == 1 else e for e in edges]
    partition = Partition.grid(edges)
    points = partition.centres if conversion == "centre" else partition.lower
    return PiecewiseConstant(partition, strategy(points))


def split(strategy: PiecewiseConstant, chosen: Flags) -> tuple[PiecewiseConstant, Indices]:
    """The same function with the chosen cells halved on every axis, and each new cell's parent.

    Nothing is split if that would make the partition too fine to look values up in.
    """
    cells = strategy.partition
    parents = np.arange(len(cells))
    middles = cells.centres[chosen]
    slots = np.prod([len(np.union1d(s, m)) for s, m in zip(cells.starts, middles.T, strict=True)])
    if not chosen.any() or slots > _MOST_SLOTS:
        return strategy, parents
    upper_half = grid_points([[0, 1]] * middles.shape[1]) > 0
    low, middle, high = cells.lower[chosen, None], middles[:, None], cells.upper[chosen, None]
    lower, upper = np.where(upper_half, middle, low), np.where(upper_half, high, middle)
    # An axis without room for a middle keeps only its upper half.
    real = (upper_half | (low < middle)).all(axis=2) & ((middle < high) | (low == high)).all(axis=2)
    kept = ~chosen
    kept[parents[chosen][~real.any(axis=1)]] = True
    parents = np.concatenate(
        [parents[kept], np.broadcast_to(parents[chosen, None], real.shape)[real]]
    )
    partition = Partition(
        np.concatenate([cells.lower[kept], lower[real]]),
        np.concatenate([cells.upper[kept], upper[real]]),
    )
    return PiecewiseConstant(partition, strategy.bids[parents]), parents
