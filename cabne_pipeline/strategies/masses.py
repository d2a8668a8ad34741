"""The probabilities of cells, of grid points and of the bids that a strategy makes."""

from math import factorial, prod

import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import Partition, grid_points
from cabne_pipeline.records.strategy import Cellwise, Strategy, lotteries_of
from cabne_pipeline.strategies.grids import distinct_rows, tightened

_MOST_TYPES = 2**20
_FACTORIALS = np.array([factorial(count) for count in range(16)], np.float64)


def cell_masses(bidder: Bidder, partition: Partition) -> Floats:
    """The probability of each cell, ignoring any copula among the bidder's own values."""
    if rows := bidder.rows:
        return _sums(partition.locate(rows.values), rows.masses, len(partition))
    ends = np.zeros((2, *partition.lower.shape))
    for axis, prior in enumerate(bidder.values):
        below = np.concatenate([[0.0], prior.mass_below(partition.starts[axis][1:]), [1.0]])
        first, stop = partition.span(axis)
        ends[:, :, axis] = below[first], below[stop]
    return _between(bidder, *ends)


def point_masses(bidder: Bidder, axes: tuple[Floats, ...]) -> Floats:
    """For each point of a grid, the probability of the values that are nearest to it."""
    middles = [(axis[1:] + axis[:-1]) / 2 for axis in axes]
    if rows := bidder.rows:
        pairs = zip(middles, rows.values.T, strict=True)
        places = [np.searchsorted(edges, own, "right") for edges, own in pairs]
        shape = tuple(map(len, axes))
        return _sums(np.ravel_multi_index(places, shape), rows.masses, prod(shape))
    below = [
        np.concatenate([[0.0], prior.mass_below(edges), [1.0]])
        for prior, edges in zip(bidder.values, middles, strict=True)
    ]
    low, high = grid_points([each[:-1] for each in below]), grid_points([b[1:] for b in below])
    return _between(bidder, low, high)


def _sums(places: ArrayLike, masses: Floats, count: int) -> Floats:
    return np.bincount(np.asarray(places), masses, count).astype(np.float64)


def _between(bidder: Bidder, low: Floats, high: Floats) -> Floats:
    """The probability of each of n boxes of quantiles, from their (n, d) corners."""
    if not bidder.sorted_values:
        return np.asarray((high - low).prod(axis=1))
    # Steck's determinant, for the order statistics of uniform draws.
    low, high = tightened(low, high)
    count = low.shape[1]
    powers = np.arange(count) - np.arange(count)[:, None] + 1
    gaps = np.maximum(high[:, ::-1, None] - low[:, None, ::-1], 0)
    terms = (powers >= 0) * gaps ** np.maximum(powers, 0) / _FACTORIALS[np.maximum(powers, 0)]
    masses = _FACTORIALS[count] * np.linalg.det(terms)
    return np.asarray(np.maximum(masses, 0) * (low < high).all(axis=1))


def has_finite_bids(bidder: Bidder, strategy: Strategy) -> bool:
    """Whether the bids can be listed, because the strategy has cells or the values are few."""
    types = prod(np.inf if prior.atoms is None else len(prior.atoms) for prior in bidder.values)
    return isinstance(strategy, Cellwise) or types <= _MOST_TYPES or bidder.rows is not None


def bid_atoms(bidder: Bidder, strategy: Strategy) -> tuple[Floats, Floats]:
    """The distinct bids that a strategy makes, in rising order, and their probabilities. Requires
    `has_finite_bids`."""
    if isinstance(strategy, Cellwise):
        plays, in_cell = lotteries_of(strategy), cell_masses(bidder, strategy.partition)
        made, chances = plays.bids, in_cell[plays.owners] * plays.probabilities
    elif bidder.rows:
        made, chances = strategy(bidder.rows.values), bidder.rows.masses
    else:
        axes = [
            (p.atoms, np.diff(p.cdf(p.atoms), prepend=0.0))
            for p in bidder.values
            if p.atoms is not None
        ]
        made = strategy(bidder.in_order(grid_points([atoms for atoms, _ in axes])))
        chances = grid_points([masses for _, masses in axes]).prod(axis=1)
    bids, inverse = distinct_rows(bidder.allowed.nearest(made))
    masses = np.bincount(inverse, chances).astype(np.float64)
    return bids[masses > 0], masses[masses > 0]


def bid_distribution(bidder: Bidder, strategy: Strategy, nodes: int) -> tuple[Floats, Floats]:
    """A one-value bidder's bids and their probabilities; a continuum is read at `nodes` points."""
    if has_finite_bids(bidder, strategy):
        return bid_atoms(bidder, strategy)
    values = bidder.values[0].quantile((np.arange(nodes) + 0.5) / nodes)
    bids, inverse = distinct_rows(bidder.allowed.nearest(strategy(values[:, None])))
    return bids, np.bincount(inverse) / nodes


def heaviest_atom(bidder: Bidder) -> float:
    """The largest probability of any single vector of the bidder's values."""
    if bidder.rows:
        return float(bidder.rows.masses.max())
    masses = (p.cdf(p.mass_points) - p.mass_below(p.mass_points) for p in bidder.values)
    return prod(float(each.max(initial=0.0)) for each in masses)
