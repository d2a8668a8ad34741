"""Building mixed strategies."""

import numpy as np

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.strategy import Cellwise, Mixed, PiecewiseConstant, Strategy
from cabne_pipeline.strategies.cells import convert, with_small_steps
from cabne_pipeline.strategies.grids import distinct_rows

# The initial number of cells for values outside the atoms, and the most bids in all.
_CELLS, _MOST_BIDS = 2**10, 2**18


def merged(partition: Partition, cells: Indices, bids: Floats, weights: Floats) -> Cellwise:
    """The strategy in which each cell mixes over its rows of `bids` in proportion to `weights`.
    Equal bids are merged, and the strategy is pure if one bid per cell remains."""
    rows, inverse = distinct_rows(np.column_stack([cells, bids]))
    if len(rows) == len(partition):
        return PiecewiseConstant(partition, rows[:, 1:])
    shares = np.bincount(inverse, weights / np.bincount(cells, weights)[cells])
    return Mixed(partition, rows[:, 0], rows[:, 1:], shares.astype(np.float64))


def spread_over_atoms(
    bidder: Bidder, pure: Strategy, quantiles: Floats, bids: Floats, step: float
) -> Strategy:
    """A one-value, one-bid strategy that mixes at the prior's atoms and bids as `pure` elsewhere.

    `bids` rise with the rising `quantiles` of the value. An atom spans a range of quantiles, and
    mixes over the bids of that range, which are spaced about `step` apart.
    """
    prior = bidder.values[0]
    atoms = prior.mass_points
    first, last = prior.mass_below(atoms), prior.cdf(atoms)
    rises = np.interp(last, quantiles, bids) - np.interp(first, quantiles, bids)
    mixing = (rises > step) & (first < last) & (pure(atoms)[:, 0] >= bids[0])
    if not mixing.any():
        return pure
    starts = atoms
    if prior.atoms is None:
        cells = with_small_steps(convert(bidder, pure, _CELLS, "centre"), pure, step, _MOST_BIDS)
        beside = np.nextafter(atoms[atoms < prior.high], np.inf)
        starts = np.unique(np.concatenate([cells.partition.starts[0], atoms, beside]))
    partition = Partition.grid([np.append(starts, prior.high)])
    own = pure(np.where(np.isin(starts, atoms), starts, partition.centres[:, 0]))[:, 0]

    levels = np.linspace(bids[0], bids[-1], min(int((bids[-1] - bids[0]) / step), _MOST_BIDS) + 2)
    cuts = np.unique(np.concatenate([np.interp(levels, bids, quantiles), first, last]))
    cuts = np.union1d(
        cuts, quantiles[(np.diff(bids, prepend=-1) == 0) | (np.diff(bids, append=-1) == 0)]
    )
    middles = (cuts[1:] + cuts[:-1]) / 2
    atom = np.searchsorted(first, cuts[:-1], side="right") - 1
    inside = (atom >= 0) & mixing[atom] & (cuts[1:] <= last[atom])
    inside &= np.diff(cuts) > 1e-9 * (last - first)[atom]  # Slivers are rounding.
    lots = np.searchsorted(starts, atoms[atom[inside]])
    certain = np.setdiff1d(np.arange(len(starts)), lots)
    return merged(
        partition,
        np.concatenate([certain, lots]),
        np.concatenate([own[certain], np.interp(middles[inside], quantiles, bids)])[:, None],
        np.concatenate([np.ones(len(certain)), np.diff(cuts)[inside]]),
    )
