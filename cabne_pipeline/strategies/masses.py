"""How much probability lies on cells, and so on bids."""

from math import prod

import numpy as np

from cabne_pipeline.records.domain import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import Partition, grid_points
from cabne_pipeline.records.strategy import Cellwise, Strategy, lotteries_of
from cabne_pipeline.strategies.grids import distinct_rows

_MOST_TYPES = 2**20


def cell_masses(bidder: Bidder, partition: Partition) -> Floats:
    masses = np.ones(len(partition))
    for axis, prior in enumerate(bidder.values):
        starts = partition.starts[axis]
        below = np.concatenate([[0.0], prior.mass_below(starts[1:]), [1.0]])
        first = np.searchsorted(starts, partition.lower[:, axis])
        stop = np.maximum(np.searchsorted(starts, partition.upper[:, axis]), first + 1)
        masses *= below[stop] - below[first]
    return masses


def point_masses(bidder: Bidder, axes: tuple[Floats, ...]) -> Floats:
    """The probability nearest to each point of a grid."""
    edges = [np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]]) for axis in axes]
    masses = np.ones(())
    for prior, edge in zip(bidder.values, edges, strict=True):
        below = np.concatenate([[0.0], prior.mass_below(edge[1:-1]), [1.0]])
        masses = np.multiply.outer(masses, np.diff(below))
    return masses.ravel()


def has_finite_bids(bidder: Bidder, strategy: Strategy) -> bool:
    """Can the bids be listed: one for each cell, or one for each of finitely many values?"""
    types = prod(np.inf if prior.atoms is None else len(prior.atoms) for prior in bidder.values)
    return isinstance(strategy, Cellwise) or types <= _MOST_TYPES


def bid_atoms(bidder: Bidder, strategy: Strategy) -> tuple[Floats, Floats]:
    """Where `has_finite_bids`: the distinct bids that are ever made, in rising order, and their
    probabilities."""
    if isinstance(strategy, Cellwise):
        plays, in_cell = lotteries_of(strategy), cell_masses(bidder, strategy.partition)
        made, chances = plays.bids, in_cell[plays.owners] * plays.probabilities
    else:
        axes = [
            (p.atoms, np.diff(p.cdf(p.atoms), prepend=0.0))
            for p in bidder.values
            if p.atoms is not None
        ]
        made = strategy(grid_points([atoms for atoms, _ in axes]))
        chances = grid_points([masses for _, masses in axes]).prod(axis=1)
    bids, inverse = distinct_rows(made)
    masses = np.bincount(inverse, chances).astype(np.float64)
    return bids[masses > 0], masses[masses > 0]


def bid_distribution(bidder: Bidder, strategy: Strategy, nodes: int) -> tuple[Floats, Floats]:
    """`bid_atoms` for a one-value bidder; a continuum of bids is read at `nodes` quantiles."""
    if has_finite_bids(bidder, strategy):
        return bid_atoms(bidder, strategy)
    values = bidder.values[0].quantile((np.arange(nodes) + 0.5) / nodes)
    bids, inverse = distinct_rows(strategy(values[:, None]))
    return bids, np.bincount(inverse) / nodes


def heaviest_atom(bidder: Bidder) -> float:
    """The largest probability of any one vector of his values."""
    masses = (p.cdf(p.mass_points) - p.mass_below(p.mass_points) for p in bidder.values)
    return prod(float(each.max(initial=0.0)) for each in masses)
