"""Making strategies piecewise constant, and splitting their cells."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Literal

import numpy as np

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.partition import Partition, grid_points
from cabne_pipeline.records.strategy import Cellwise, PiecewiseConstant, Strategy
from cabne_pipeline.strategies.grids import (
    even_axes,
    tightened,
    towards_the_top,
    value_axes,
    value_grid,
)

_FINE = 8
# This many halvings bring an edge to within a billionth of a cell's width of a jump.
_HALVINGS = 30
# Splitting stops before the lookup grid of a partition outgrows this.
_MOST_SLOTS = 2**21


def _edges(bidder: Bidder, strategy: Strategy, count: int) -> Floats:
    """Cell edges for one value, closer where the bid changes fast or the prior is dense."""
    values = value_grid(bidder.values[0], _FINE * count + 1)
    rises = np.abs(np.diff(strategy(values[:, None]), axis=0)).max(axis=1)
    # Cap each rise, so that a jump attracts one edge and not a large share of them.
    rises = np.minimum(rises, rises.sum() / count)
    masses = np.diff(bidder.values[0].cdf(values))
    masses = np.minimum(masses, masses.sum() / count)
    widths = np.diff(values)
    if bidder.values[0].long_tailed:  # A step counts for less, the further out it lies.
        median, spread = np.median(bidder.values[0].typical), bidder.values[0].spread
        nearness = 1 / np.hypot(1, (values[1:] - median) / spread)
        widths, rises = widths * nearness, rises * nearness
    lengths = widths / widths.sum() + 2 * rises / (rises.sum() or 1) + masses / (masses.sum() or 1)
    along = np.concatenate([[0.0], np.cumsum(lengths)])
    return np.unique(np.interp(np.linspace(0, along[-1], count + 1), along, values))


def convert(
    bidder: Bidder,
    strategy: Strategy,
    cells: int,
    conversion: Literal["centre", "corner"],
    crowd: int = 1,
) -> Cellwise:
    """A piecewise constant version of the strategy, with `cells` intervals on each axis.

    "corner" is the paper's conversion: an even grid, each cell bidding as its lower corner, with
    flat cells on the upper boundary. If a prior has few enough atoms, each gets a cell, which
    changes no bid.

    The gain from outbidding a cell grows with the probability that it holds the bid to beat. With a
    `crowd` of bidders for each good, that bid comes from high values, so cells narrow there.
    """
    if isinstance(strategy, Cellwise):
        return strategy
    even = even_axes(bidder.low, bidder.high, cells + 1)
    edges = list(value_axes(bidder, cells + 1) if conversion == "centre" else even)
    if conversion == "centre" and len(edges) == 1 and len(edges[0]) > 1:
        edges = [_edges(bidder, strategy, cells)]
    elif conversion == "centre":
        edges = [towards_the_top(*each, crowd) for each in zip(bidder.values, edges, strict=True)]
    at_corner = [conversion == "corner" or len(axis) == 1 for axis in edges]
    for axis, prior in enumerate(bidder.values):
        if prior.atoms is not None and len(prior.atoms) <= cells + 1:
            edges[axis], at_corner[axis] = prior.atoms, True
    partition = Partition.grid(
        [np.append(e, e[-1]) if flat else e for e, flat in zip(edges, at_corner, strict=True)]
    )
    points = np.where(at_corner, partition.lower, partition.centres)
    return PiecewiseConstant(partition, strategy(points))


def scattered(bidder: Bidder, strategy: Strategy, cells: Cellwise) -> PiecewiseConstant:
    """The cells with the strategy's bids at a random point of each. At the centres, sums of values
    would repeat, and so would the bids on packages, which would be worth outbidding."""
    first, last, _ = cell_ranges(bidder, cells.partition)
    values = first + np.random.default_rng(0).random(first.shape) * (last - first)
    return PiecewiseConstant(cells.partition, strategy(bidder.in_order(values)))


def cell_ranges(bidder: Bidder, partition: Partition) -> tuple[Floats, Floats, Flags]:
    """The least and the greatest possible value of each cell, both (cells, d), and whether the
    cell holds any. Outer cells also cover whatever lies beyond them."""
    if bidder.rows:
        return _around_rows(bidder.rows.values, partition)
    first, last = np.zeros((2, *partition.lower.shape))
    occupied = np.ones(len(partition), np.bool_)
    for axis, prior in enumerate(bidder.values):
        begin, stop = partition.span(axis)
        edges = np.concatenate([[-np.inf], partition.starts[axis][1:], [np.inf]])
        low = np.maximum(edges[begin], prior.low)
        high = np.minimum(np.nextafter(edges[stop], -np.inf), prior.high)
        occupied &= low <= high
        low, high = np.minimum(low, prior.high), np.maximum(high, prior.low)
        if prior.atoms is not None:
            low = prior.atoms[np.searchsorted(prior.atoms, low)]
            high = prior.atoms[np.searchsorted(prior.atoms, high, side="right") - 1]
            occupied &= low <= high
        first[:, axis], last[:, axis] = low, high
    if bidder.sorted_values:
        first, last = tightened(first, last)
        occupied &= (first <= last).all(axis=1)
    return first, last, occupied


def _around_rows(rows: Floats, partition: Partition) -> tuple[Floats, Floats, Flags]:
    cells, first = partition.locate(rows), np.full(partition.lower.shape, np.inf)
    last = -first
    np.minimum.at(first, cells, rows)
    np.maximum.at(last, cells, rows)
    occupied = np.isfinite(first[:, 0])
    first[~occupied] = last[~occupied] = partition.lower[~occupied]
    return first, last, occupied


def cell_vertices(bidder: Bidder, partition: Partition) -> tuple[Floats, Flags]:
    """The (cells, any, d) vertices around each cell's possible values, and which cells have any.

    They span the convex hull of those values, or the box around the cell's observed rows, and run
    from the lower corner to the upper. A vertex just below an edge is moved onto the edge, where
    neighbouring cells share it. The loss there is the limit of the losses inside the cell.
    """
    first, last, occupied = cell_ranges(bidder, partition)
    touches = (np.nextafter(last, np.inf) == partition.upper) & (first < last)
    last = np.where(touches, partition.upper, last)
    return possible_vertices(bidder, first, last), occupied


def possible_vertices(bidder: Bidder, first: Floats, last: Floats) -> Floats:
    """The (n, any, d) vertices of these boxes or, for sorted values, of their sorted parts."""
    if bidder.sorted_values:
        return _sorted_vertices(*tightened(first, last))
    return box_vertices(first, last)


def box_vertices(first: Floats, last: Floats) -> Floats:
    """The (n, 2^d, d) vertices of the boxes with these corners, the last axis running fastest."""
    is_upper = grid_points([[0, 1]] * first.shape[1]) > 0
    return np.where(is_upper, last[:, None], first[:, None])


def _sorted_vertices(first: Floats, last: Floats) -> Floats:
    """The vertices of the sorted part of each box. At a vertex, the values form runs of equal ones,
    each as low or as high as possible. A point outside the box is replaced by its lower corner."""
    count, vertices = first.shape[1], []
    for joins in product((False, True), repeat=count - 1):
        runs = np.cumsum([0, *np.logical_not(joins)])
        for high in product((False, True), repeat=runs[-1] + 1):
            lows, highs = np.searchsorted(runs, runs), np.searchsorted(runs, runs, "right") - 1
            point = np.where(np.array(high)[runs], last[:, highs], first[:, lows])
            inside = (first <= point) & (point <= last) & (np.diff(point, prepend=np.inf) <= 0)
            vertices.append(np.where(inside.all(axis=1, keepdims=True), point, first))
    vertices.append(vertices.pop(2**count - 1))
    return np.stack(vertices, axis=1)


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


def with_small_steps(
    cells: Cellwise,
    strategy: Strategy,
    step: float,
    most: int,
    kinks: Sequence[float] = (),
    matters: Callable[[Floats, Floats], Flags] | None = None,
) -> PiecewiseConstant:
    """Refine the `cells` of a one-value `strategy` until its bid moves by at most `step` in each.

    Cells are cut at the `kinks`, and then halved until there are `most`. A cell is judged by its
    two ends, and only if it `matters`. The step is important because, near an equilibrium,
    outbidding the next cell gains about the difference between their bids.
    """
    edges = np.append(cells.partition.starts[0], cells.partition.upper.max())
    edges = np.union1d(edges, np.clip(kinks, edges[0], edges[-1]))
    bids = strategy(edges)[:, 0]
    for _ in range(_HALVINGS):
        middles, rises = (edges[1:] + edges[:-1]) / 2, np.abs(np.diff(bids))
        wide = np.flatnonzero((rises > step) & (edges[:-1] < middles) & (middles < edges[1:]))
        wide = wide[matters(edges[wide], edges[wide + 1])] if matters else wide
        wide = np.sort(wide[np.argsort(-rises[wide], kind="stable")[: max(most - len(middles), 0)]])
        if not wide.size:
            break
        edges = np.insert(edges, wide + 1, middles[wide])
        bids = np.insert(bids, wide + 1, strategy(middles[wide])[:, 0])
    partition = Partition.grid([edges])
    return PiecewiseConstant(partition, strategy(partition.centres))
