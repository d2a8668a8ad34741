"""Covers all values of a truthful or interpolated strategy, without converting it (docs/checker.md,
Theorem C).

Such a strategy maps a box of values into a known box of bids. The least utility of those bids is
concave in the value, and the best utility is convex. So their difference is largest at a vertex.
"""

from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.bids.boxes import BELOW, Boxes, Cover, packed, utilities_of
from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.checker.hints import Hints
from cabne_pipeline.checker.values.rising import halved_values, worst_and_best
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import Partition, grid_points, interval_of
from cabne_pipeline.records.strategy import PiecewiseLinear, Truthful
from cabne_pipeline.strategies.cells import box_vertices, cell_ranges, possible_vertices

# Enough to come down to neighbouring floats, where a strategy rounds to the next step.
_MOST_HALVINGS = 200
_CELLS_AT_ONCE = 2**15
# In each round, the actual loss is measured at this many vertices with the largest bounds.
_SUSPECTS = 16


class Floors(NamedTuple):
    """Finitely many (k, d) `values` that stand for all values. The loss is nowhere larger than the
    most by which the best utility at one of these values exceeds its entry in `floors`."""

    values: Floats
    floors: Floats


class _Cells(NamedTuple):
    """Boxes of values from `first` to `last`, each with k `values` and `floors`. `spans` measure
    how loose the bound is along each axis, and `losses` estimate the bound at each value."""

    first: Floats
    last: Floats
    spans: Floats
    values: Floats
    floors: Floats
    losses: Floats

    def take(self, index: np.ndarray) -> "_Cells":
        return _Cells._make(column[index] for column in self)


def has_bid_ranges(problem: Problem) -> bool:
    """Whether the range of the strategy's bids can be computed for any box of values."""
    scaled_down = problem.bidder.allowed.together and isinstance(problem.strategy, Truthful)
    return isinstance(problem.strategy, Truthful | PiecewiseLinear) and not scaled_down


def supplied_floors(cover: Cover, found: Deviations, hints: Hints) -> Floors:
    """Values and floors that cover a strategy without cells. Boxes of values are halved only if
    they might hold the largest loss, judging by the deviations `found`."""
    payoffs, problem, table = found.payoffs, found.payoffs.problem, found.tried

    def examined(first: Floats, last: Floats) -> list[_Cells]:
        parts = []
        for start in range(0, len(first), _CELLS_AT_ONCE):
            check()
            ends = first[start : start + _CELLS_AT_ONCE], last[start : start + _CELLS_AT_ONCE]
            spans, values, floors = _floors(problem, cover, *ends)
            best = table.best(values.reshape(-1, first.shape[1]))[1].reshape(floors.shape)
            parts.append(_Cells(*ends, spans, values, floors, best - floors))
        return parts

    fresh, known = examined(*_first_cells(problem)), float(found.gains.max())
    done: list[_Cells] = []
    for _ in range(_MOST_HALVINGS):
        cells = _Cells._make(map(np.concatenate, zip(*fresh, strict=True)))
        losses = cells.losses.max(axis=1)
        order = np.argsort(-losses, kind="stable")
        suspects = cells.values[order[:_SUSPECTS], cells.losses[order[:_SUSPECTS]].argmax(axis=1)]
        earned = payoffs(suspects, problem.strategy(suspects)[:, None])[:, 0]
        known = max(known, float((table.best(suspects)[1] - earned).max()))
        wide = order[(losses[order] > known + hints.value_slack) & cells.spans[order].any(axis=1)]
        room = hints.most_values - len(losses) - sum(len(each.first) for each in done)
        wide = wide[: max(room + 1, 0) // 2]
        done.append(cells.take(np.setdiff1d(order, wide)))
        first, last, real = halved_values(problem.bidder, *cells.take(wide)[:3])
        if not (fresh := examined(first[real], last[real])):
            break
    values = np.concatenate([each.values for each in (*done, *fresh)])
    floors = np.concatenate([each.floors for each in (*done, *fresh)])
    return Floors(values.reshape(floors.size, -1), floors.ravel())


def _first_cells(problem: Problem) -> tuple[Floats, Floats]:
    """The corners of the initial boxes, in each of which the strategy follows one formula."""
    bidder, strategy = problem.bidder, problem.strategy
    if bidder.rows:
        return bidder.rows.values, bidder.rows.values
    knots = (
        strategy.axes if isinstance(strategy, PiecewiseLinear) else [np.zeros(0)] * len(bidder.low)
    )
    edges = [
        np.concatenate([[low], axis[(low < axis) & (axis < high)], [high]])
        for axis, low, high in zip(knots, bidder.low, bidder.high, strict=True)
    ]
    first, last, occupied = cell_ranges(bidder, Partition.grid(edges))
    return first[occupied], last[occupied]


def _floors(
    problem: Problem, cover: Cover, first: Floats, last: Floats
) -> tuple[Floats, Floats, Floats]:
    """The `spans`, `values` and `floors` of these boxes."""
    low, high, spans = _bid_ranges(problem, first, last)
    if problem.bidder.utility is None:
        values = at = possible_vertices(problem.bidder, first, last)
    else:  # No bid earns less at a higher worth.
        at, values = np.split(worst_and_best(problem, first, last), 2, axis=1)
        spans = spans + (last - first) * np.abs(problem.bidder.worth).max(axis=0)
    bounds = cover.bounds(Boxes(low, high, first, low[:, :0]), BELOW, np.zeros(len(low)))
    worth = problem.worth_at(at).reshape(-1, problem.awards)
    pairs = packed(np.full(len(at), at.shape[1]), np.arange(len(worth)))
    return spans, values, utilities_of(problem, bounds, worth, pairs)[0].reshape(len(at), -1)


def _bid_ranges(problem: Problem, first: Floats, last: Floats) -> tuple[Floats, Floats, Floats]:
    """The least and the greatest of each bid in each box, and how far bids move along each axis.

    Truthful bids are monotone in each value. Within one cell of a table, bids are multilinear, or
    affine on each simplex. So their extremes lie at the box's vertices, or where simplices cut it.
    """
    strategy, allowed, (count, axes) = problem.strategy, problem.bidder.allowed, first.shape
    points = box_vertices(first, last)
    if isinstance(strategy, Truthful):  # Rounding to allowed bids is monotone, so it can come last.
        strategy = attrs.evolve(strategy, allowed=ANY_BID)
    elif isinstance(strategy, PiecewiseLinear) and strategy.interpolation == "simplex":
        points = np.hstack([points, _diagonal_points(strategy, first, last)])
    bids = strategy(points.reshape(-1, axes)).reshape(count, -1, problem.slots)
    at_vertices = bids[:, : 2**axes].reshape(count, *[2] * axes, -1)
    moves = (np.abs(np.diff(at_vertices, axis=1 + k)).reshape(count, -1) for k in range(axes))
    alone = attrs.evolve(allowed, together=False)
    low, high = alone.nearest(bids.min(axis=1)), alone.nearest(bids.max(axis=1))
    spans = np.column_stack([each.max(axis=1) for each in moves]) + 1e-3 * (last - first)
    return low, high, spans * (low < high).any(axis=1, keepdims=True)


def _diagonal_points(strategy: PiecewiseLinear, first: Floats, last: Floats) -> Floats:
    """Where the simplices of the table's cell cut the edges and faces of a box inside it."""
    knots = [np.append(axis, axis[-1] + 1) for axis in strategy.axes]
    places = [interval_of(axis[:-1], own) for axis, own in zip(knots, first.T, strict=True)]
    origin, end = (
        np.column_stack([axis[own + step] for axis, own in zip(knots, places, strict=True)])
        for step in range(2)
    )
    shares = np.clip(np.hstack([(each - origin) / (end - origin) for each in (first, last)]), 0, 1)
    picks = grid_points([np.arange(shares.shape[1])] * len(knots)).astype(np.int64)
    points = origin[:, None] + shares[:, picks] * (end - origin)[:, None]
    return np.asarray(np.clip(points, first[:, None], last[:, None]))
