"""The bids of a piecewise constant strategy at quantiles of the values."""

import numpy as np

from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.kernels.lookup import count_up_to
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.strategy import PiecewiseConstant

# Quantiles are looked up in this many equal parts, most of which hold no edge.
_GUIDED = 2**11


@kernel
def _add_interval(
    below: Floats, guide: Indices, points: Floats, column: int, slots: Indices
) -> None:
    for row in range(len(points)):
        share = points[row, column]
        part = int(share * _GUIDED)
        first, stop = guide[part], guide[part + 1]
        within = count_up_to(below[first:stop], share) if first < stop else 0
        slots[row] = slots[row] * (len(below) + 1) + first + within


def constant_bids(
    bidder: Bidder,
    strategy: PiecewiseConstant,
    points: Floats,
    column: int,
    bids: Floats,
    index: int,
) -> None:
    """Write into `bids[:, index]` the bids at the quantiles that start at `points[:, column]`.

    Comparing quantiles with the cells' edges spares the inverse cdf, which can be very slow.
    """
    slots = np.zeros(len(points), np.int64)
    points = np.require(points, np.float64, ["C", "W"])
    for axis, prior in enumerate(bidder.values):
        below = prior.mass_below(strategy.partition.starts[axis][1:])
        guide = np.searchsorted(below, np.arange(_GUIDED + 2) / _GUIDED)
        _add_interval(below, guide, points, column + axis, slots)
    cells = strategy.partition.slots.take(slots)
    bids[:, index, : strategy.shape[1]] = strategy.bids.take(cells, axis=0)
