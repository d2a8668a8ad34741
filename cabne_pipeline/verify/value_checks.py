"""The values at which better bids are searched for: those that cover all values, or else a grid."""

import numpy as np

from cabne_pipeline.checker.assumptions import peaks_at_vertices
from cabne_pipeline.checker.values.cells import Checks, cell_checks, point_checks
from cabne_pipeline.checker.values.partners import MOST_CELLS, vertex_checks
from cabne_pipeline.checker.values.rising import corner_checks
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.strategies.inspection import possible_values
from cabne_pipeline.strategies.masses import point_masses
from cabne_pipeline.verify.checked_values import checked_values
from cabne_pipeline.verify.sizes import RISE, Scrutiny, most_boxes


def checks_for(payoffs: Payoffs, scrutiny: Scrutiny) -> tuple[Checks, str | None]:
    """And why they do not cover all values, if they were meant to."""
    problem, strategy = payoffs.problem, payoffs.problem.strategy
    if not isinstance(strategy, Cellwise):
        return grid_checks(payoffs, scrutiny), None
    if not scrutiny.bounding:
        convex = payoffs.linear or problem.bidder.rows
        return cell_checks(problem.bidder, strategy) if convex else _inside_cells(
            payoffs, strategy, scrutiny
        ), None
    if (checks := vertex_checks(problem)) is None:
        why = f"With the partners' edges, there would be over {MOST_CELLS:,} cells"
        return _inside_cells(payoffs, strategy, scrutiny), why
    if peaks_at_vertices(problem):
        return checks, None
    most = most_boxes(payoffs, scrutiny.bid_points)
    return corner_checks(payoffs, checks, RISE * scrutiny.target, most), None


def grid_checks(payoffs: Payoffs, scrutiny: Scrutiny) -> Checks:
    """For a strategy without cells."""
    problem, bidder = payoffs.problem, payoffs.bidder
    if bidder.rows:
        return point_checks(problem, bidder.rows.values, bidder.rows.masses)
    axes, extra = checked_values(
        payoffs, problem.strategy, scrutiny.value_points, scrutiny.bid_points
    )
    possible = bidder.is_in_order(grid := grid_points(axes))
    values = np.concatenate([grid[possible], extra])
    return point_checks(problem, values, point_masses(bidder, axes)[possible])


def _inside_cells(payoffs: Payoffs, strategy: Cellwise, scrutiny: Scrutiny) -> Checks:
    """Nothing is known between the points, so look inside the cells too."""
    checks = cell_checks(payoffs.bidder, strategy)
    (cells, _, axes), first, last = checks.values.shape, checks.inside[:, :1], checks.inside[:, -1:]
    steps = max(2, -(-scrutiny.value_points // round(cells ** (1 / axes))) + 1)
    shares = grid_points([np.linspace(0, 1, steps)] * axes)
    inside = possible_values(payoffs.bidder, np.minimum(first + shares * (last - first), last))
    return checks._replace(values=inside, inside=inside)
