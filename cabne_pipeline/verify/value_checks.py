"""Which values to check: those that an argument needs for a bound, or else a grid."""

import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import Cellwise, Strategy
from cabne_pipeline.strategies.inspection import possible_values
from cabne_pipeline.strategies.masses import point_masses
from cabne_pipeline.verify.arguments import peaks_at_vertices
from cabne_pipeline.verify.checked_values import checked_values
from cabne_pipeline.verify.checks import Checks, cell_checks, row_checks, weighed_by_copula
from cabne_pipeline.verify.corners import corner_checks
from cabne_pipeline.verify.deviations import Scrutiny
from cabne_pipeline.verify.partners import MOST_CELLS, common_cells
from cabne_pipeline.verify.sizes import most_boxes

# The rise aimed for, as a share of the target.
_RISE = 0.35


def checks_for(
    payoffs: Payoffs, strategy: Strategy, scrutiny: Scrutiny
) -> tuple[Checks, str | None]:
    """And why they give no bound, if one is at stake."""
    problem, bidder, unbounded = payoffs.problem, payoffs.bidder, None
    if not isinstance(strategy, Cellwise):
        checks = _on_a_grid(payoffs, strategy, scrutiny)
    elif (
        payoffs.linear
        or bidder.rows
        or (scrutiny.bounding and not payoffs.method.opponents.dependence)
    ):
        checks = cell_checks(bidder, strategy)
    elif scrutiny.bounding and (finer := common_cells(problem)):
        checks = cell_checks(bidder, strategy, finer)
        checks = checks._replace(
            values=checks.inside
        )  # On the edge, a partner is in his next cell.
    else:
        checks = _inside_cells(payoffs, strategy, scrutiny)
        if scrutiny.bounding:
            unbounded = f"With the partners' edges, there would be over {MOST_CELLS:,} cells"
    return weighed_by_copula(problem, checks), unbounded


def with_corners(payoffs: Payoffs, checks: Checks, scrutiny: Scrutiny) -> Checks:
    """Where a bound is at stake and the vertices of cells give none, boxes take their place."""
    if not scrutiny.bounding or peaks_at_vertices(payoffs.problem):
        return checks
    most = most_boxes(payoffs, scrutiny.bid_points)
    return corner_checks(payoffs, checks, _RISE * scrutiny.target, most)


def _on_a_grid(payoffs: Payoffs, strategy: Strategy, scrutiny: Scrutiny) -> Checks:
    bidder = payoffs.bidder
    if bidder.rows:
        return row_checks(bidder.rows, lambda values: bidder.allowed.nearest(strategy(values)))
    axes, extra = checked_values(payoffs, strategy, scrutiny.value_points, scrutiny.bid_points)
    possible = bidder.is_in_order(grid := grid_points(axes))
    values, masses = np.concatenate([grid[possible], extra]), point_masses(bidder, axes)
    played = Lotteries.certain(bidder.allowed.nearest(strategy(values)))
    return Checks(values[:, None], values[:, None], played, masses[possible])


def _inside_cells(payoffs: Payoffs, strategy: Cellwise, scrutiny: Scrutiny) -> Checks:
    """Nothing is known between the points, so look inside the cells too."""
    checks = cell_checks(payoffs.bidder, strategy)
    (cells, _, axes), first, last = checks.values.shape, checks.inside[:, :1], checks.inside[:, -1:]
    steps = max(2, -(-scrutiny.value_points // round(cells ** (1 / axes))) + 1)
    shares = grid_points([np.linspace(0, 1, steps)] * axes)
    inside = possible_values(payoffs.bidder, np.minimum(first + shares * (last - first), last))
    return checks._replace(values=inside, inside=inside)
