"""The values at which better bids are searched for: those that cover all values, or else a grid."""

import numpy as np

from cabne_pipeline.checker.assumptions import peaks_at_vertices
from cabne_pipeline.checker.values.cells import Checks, cell_checks, point_checks
from cabne_pipeline.checker.values.partners import MOST_CELLS, vertex_checks
from cabne_pipeline.checker.values.rising import corner_checks
from cabne_pipeline.expectation.method import BidCost
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.lattice import Lattice, search_axes
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import Cellwise, PiecewiseLinear, Strategy
from cabne_pipeline.strategies.grids import even_axes, pattern, value_grid, with_tails
from cabne_pipeline.strategies.inspection import possible_values
from cabne_pipeline.strategies.masses import point_masses
from cabne_pipeline.verify.sizes import RISE, Accuracy, most_boxes

# A long table is screened with about this many auctions, and its worst rows checked in full.
_SCREENING_WORK = 2**26
_FEWEST_SAMPLES = 64
_WORST_ROWS = 256
_IN_EACH_TAIL = 12


def checks_for(payoffs: Payoffs, accuracy: Accuracy) -> tuple[Checks, str | None]:
    """The values to search at, and the reason if they should cover all values but do not."""
    problem, strategy = payoffs.problem, payoffs.problem.strategy
    if not isinstance(strategy, Cellwise):
        return grid_checks(payoffs, accuracy), None
    if not accuracy.bounding:
        convex = payoffs.linear or problem.bidder.rows
        return cell_checks(problem.bidder, strategy) if convex else _inside_cells(
            payoffs, strategy, accuracy
        ), None
    if (checks := vertex_checks(problem)) is None:
        why = f"With the partners' edges, there would be over {MOST_CELLS:,} cells"
        return _inside_cells(payoffs, strategy, accuracy), why
    if peaks_at_vertices(problem):
        return checks, None
    most = most_boxes(payoffs, accuracy.bid_points)
    return corner_checks(payoffs, checks, RISE * accuracy.target, most), None


def grid_checks(payoffs: Payoffs, accuracy: Accuracy) -> Checks:
    """Checks for a strategy without cells: a grid of values, plus values where loss may peak."""
    problem, bidder = payoffs.problem, payoffs.bidder
    if bidder.rows:
        return point_checks(problem, bidder.rows.values, bidder.rows.masses)
    axes, extra = _grid_and_extra_values(
        payoffs, problem.strategy, accuracy.value_points, accuracy.bid_points
    )
    possible = bidder.is_in_order(grid := grid_points(axes))
    values = np.concatenate([grid[possible], extra])
    return point_checks(problem, values, point_masses(bidder, axes)[possible])


def _inside_cells(payoffs: Payoffs, strategy: Cellwise, accuracy: Accuracy) -> Checks:
    """Checks on a grid within each cell, for cases in which the loss need not peak at a vertex."""
    checks = cell_checks(payoffs.bidder, strategy)
    (cells, _, axes), first, last = checks.values.shape, checks.inside[:, :1], checks.inside[:, -1:]
    steps = max(2, -(-accuracy.value_points // round(cells ** (1 / axes))) + 1)
    shares = grid_points([np.linspace(0, 1, steps)] * axes)
    inside = possible_values(payoffs.bidder, np.minimum(first + shares * (last - first), last))
    return checks._replace(values=inside, inside=inside)


def _row_axes(bidder: Bidder, strategy: Strategy, even: tuple[Floats, ...]) -> tuple[Floats, ...]:
    """The grid of a table's rows. Under a discrete prior, its possible values are the rows."""
    knots = strategy.axes if isinstance(strategy, PiecewiseLinear) else even
    return tuple(
        np.unique(np.clip(axis, prior.low, prior.high)) if prior.atoms is None else prior.atoms
        for prior, axis in zip(bidder.values, knots, strict=True)
    )


def _grid_and_extra_values(
    payoffs: Payoffs, strategy: Strategy, count: int, bid_points: int
) -> tuple[tuple[Floats, ...], Floats]:
    """The axes of a grid with about `count` points on each, and further values off that grid."""
    bidder = payoffs.bidder
    spanned = np.unique(
        possible_values(bidder, np.linspace(bidder.low, bidder.high, count)), axis=0
    )
    axes = tuple(
        np.union1d(
            axis, value_grid(prior, count) if prior.long_tailed and prior.atoms is None else []
        )
        for axis, prior in zip(spanned.T, bidder.values, strict=True)
    )
    if payoffs.method.opponents.dependence == 1 and len(axes) == 1:
        axes = (with_tails(bidder.values[0], axes[0], _IN_EACH_TAIL),)
    rows, extra = _row_axes(bidder, strategy, axes), []
    size = np.prod([float(len(axis)) for axis in rows])
    if size * strategy.shape[1] <= 4 * count ** len(axes):
        axes = tuple(map(np.union1d, axes, rows))
    elif size <= _SCREENING_WORK / 4:
        extra.append(_worst_rows(payoffs, strategy, bidder.in_order(grid_points(rows)), bid_points))
    grid = bidder.in_order(grid_points(axes))
    extra.append(possible_values(bidder, _beside_jumps(bidder, strategy, grid, count)))
    return axes, np.concatenate(extra)


def _worst_rows(payoffs: Payoffs, strategy: Strategy, rows: Floats, bid_points: int) -> Floats:
    """The rows of a table with the largest losses, judged on fewer samples if the rows are many."""
    bidder, played = payoffs.bidder, strategy(rows)
    if payoffs.method.bid_cost is not BidCost.NONE:
        samples = max(2 ** int(np.log2(_SCREENING_WORK / len(rows))), _FEWEST_SAMPLES)
        payoffs = payoffs.resampled(samples=min(samples, payoffs.sampling.samples), blocks=2)
    lattice = Lattice(payoffs, search_axes(payoffs, played, bid_points))
    if payoffs.linear:
        best = lattice.table.best(rows)[1]
    else:
        axes = even_axes(bidder.low, bidder.high, round(257 ** (1 / rows.shape[1])))
        peaks = lattice.best(grid_points(axes))[2].reshape(*map(len, axes), -1)
        best = payoffs(rows, PiecewiseLinear(axes, peaks)(rows)[:, None])[:, 0]
    losses = best - payoffs(rows, played[:, None])[:, 0]
    return rows[np.argsort(-losses, kind="stable")[:_WORST_ROWS]]


def _beside_jumps(bidder: Bidder, strategy: Strategy, grid: Floats, count: int) -> Floats:
    """Values between the grid's points where the loss may peak: on either side of the largest
    jumps in the bids, found by bisection."""
    bids, found = strategy(grid), [np.zeros((0, grid.shape[1]))]
    step = (bidder.high - bidder.low) / (count - 1)
    for offset in pattern(3, grid.shape[1])[1 : 1 + 2 * grid.shape[1]]:
        if offset.sum() < 0:
            continue
        beyond = bidder.in_order(np.minimum(grid + offset * step, bidder.high))
        steepest = np.argsort(-np.abs(strategy(beyond) - bids).max(axis=1), kind="stable")[:4]
        low, high = grid[steepest], beyond[steepest]
        for _ in range(30):
            middle = (low + high) / 2
            at_low, at_middle, at_high = np.split(strategy(np.concatenate([low, middle, high])), 3)
            lower = np.abs(at_middle - at_low).max(axis=1) > np.abs(at_high - at_middle).max(axis=1)
            low = np.where(lower[:, None], low, middle)
            high = np.where(lower[:, None], middle, high)
        found += [low, high]
    return np.concatenate(found)
