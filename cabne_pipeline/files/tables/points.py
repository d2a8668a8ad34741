"""One bidder's rows of a table, as a strategy."""

from itertools import permutations
from math import prod

import attrs
import numpy as np

from cabne_pipeline.auctions.limits import MAX_VALUES
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.strategy import (
    Mixed,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
)
from cabne_pipeline.strategies.grids import distinct_rows

# A table's values may miss the ends of the value space by this share of its range.
ROUNDING = 1e-6


@attrs.frozen(eq=False)
class Points:
    """(n, d) values and (n, r) bids. With `uppers`, the values are the lower corners of cells."""

    lines: Indices
    values: Floats
    bids: Floats
    uppers: Floats | None = None


def strategy_from(points: Points, interpolation: str, bidder: Bidder, scale: float) -> Strategy:
    """The pure strategy that passes through a table's points with the given interpolation."""
    if interpolation == "truthful":
        strategy = bidder.truthful
        for row in np.flatnonzero((strategy(points.values) != points.bids).any(axis=1))[:1]:
            raise InputError(f"line {points.lines[row]} says truthful, but its bids are not")
        return strategy
    sorted_points = bidder.sorted_values and points.uppers is None and bidder.shape[0] <= MAX_VALUES
    if sorted_points and bidder.is_in_order(points.values).all():
        points = _in_every_order(points)
    rows = _distinct_rows(points)
    if points.uppers is not None:
        if interpolation != "constant":
            raise InputError(f"rows with upper corners are cells, which cannot be {interpolation}")
        rows.sort()  # Back to the order of the file.
        cells = Partition(points.values[rows], points.uppers[rows])
        return PiecewiseConstant(cells, points.bids[rows])
    axes = _grid_axes(points.values[rows])
    bids = points.bids[rows].reshape(*map(len, axes), -1)
    if interpolation == "constant":
        return steps(axes, bids, bidder, ROUNDING * scale)
    return PiecewiseLinear(axes, bids, "simplex" if interpolation == "simplex" else "multilinear")


def _in_every_order(points: Points) -> Points:
    """Adds every permutation of each row's values: a table may list only the sorted ones."""
    orders = list(permutations(range(points.values.shape[1])))
    values = np.concatenate([points.values[:, order] for order in orders])
    return Points(
        np.tile(points.lines, len(orders)), values, np.tile(points.bids, (len(orders), 1))
    )


def repeats_values(points: Points) -> bool:
    """Whether some value appears with several different bids."""
    both = np.hstack([points.values, points.bids])
    return bool(len(both)) and len(distinct_rows(both)[0]) > len(distinct_rows(points.values)[0])


def mixed_from(points: Points, probabilities: Floats, bidder: Bidder, scale: float) -> Mixed:
    """The mixed strategy in which the rows that share a value form one lottery. Each lottery
    applies to the cell of values on which a piecewise constant bid would apply."""
    number = distinct_rows(points.values)[1]
    numbered = strategy_from(
        attrs.evolve(points, bids=number[:, None].astype(float)), "constant", bidder, scale
    )
    assert isinstance(numbered, PiecewiseConstant)
    cell_of = np.full(number.max() + 1, -1)
    cell_of[numbered.bids[:, 0].astype(np.int64)] = np.arange(len(numbered.bids))
    rows = cell_of[number] >= 0  # The other rows lie outside the bidder's value space.
    return Mixed(numbered.partition, cell_of[number[rows]], points.bids[rows], probabilities[rows])


def _distinct_rows(points: Points) -> Indices:
    """The index of one row for each value, in grid order. Rows that repeat a value must agree."""
    order = np.lexsort(points.values.T[::-1])
    values = points.values[order]
    repeats = np.flatnonzero((values[1:] == values[:-1]).all(axis=1))
    earlier, later = order[repeats], order[repeats + 1]
    for what, block in (("bids", points.bids), ("upper corners", points.uppers)):
        if block is not None:
            for k in np.flatnonzero((block[earlier] != block[later]).any(axis=1))[:1]:
                raise InputError(
                    f"lines {points.lines[earlier[k]]} and {points.lines[later[k]]} give "
                    f"different {what} for the same value {points.values[earlier[k]].tolist()}"
                    + "; a mixed strategy needs a 'probability' column"
                    * (what == "bids")
                )
    return np.delete(order, repeats + 1)


def _grid_axes(values: Floats) -> list[Floats]:
    """The axes of the full grid that these sorted, distinct values form."""
    axes = [np.unique(column) for column in values.T]
    if prod(map(len, axes)) == len(values):
        return axes
    # To name a missing point, find where the sorted rows first differ from the full grid.
    places = np.arange(len(values) + 1)
    wanted = np.empty((len(places), len(axes)))
    for k, axis in reversed(list(enumerate(axes))):
        places, index = np.divmod(places, len(axis))
        wanted[:, k] = axis[index]
    gap = np.argmax(np.append((wanted[:-1] != values).any(axis=1), True))
    raise InputError(
        f"the values do not form a full grid: no row has the value {wanted[gap].tolist()}"
    )


def steps(axes: list[Floats], bids: Floats, bidder: Bidder, slack: float) -> PiecewiseConstant:
    """The piecewise constant strategy in which each bid holds from its value up to the next one. A
    row at the bidder's highest value holds for that value alone."""
    edges = []
    for k, (axis, low, high) in enumerate(zip(axes, bidder.low, bidder.high, strict=True)):
        first = max(int(np.searchsorted(axis, low, side="right")) - 1, 0)
        stop = max(int(np.searchsorted(axis, high, side="right")), first + 1)
        if axis[first] > low + slack:
            raise InputError(
                f"the table does not cover the value space: value {k + 1} starts at "
                f"{axis[first]:.15g}, but his starts at {low:.15g}"
            )
        edges.append([low, *axis[first + 1 : stop], high])
        bids = bids.take(np.arange(first, stop), axis=k)
    return PiecewiseConstant(Partition.grid(edges), bids.reshape(-1, bids.shape[-1]))
