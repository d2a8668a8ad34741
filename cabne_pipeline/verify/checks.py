"""The values at which a bidder's loss is measured, and what he plays there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.prior import GaussianCopula, Rows
from cabne_pipeline.records.strategy import Cellwise, lotteries_of
from cabne_pipeline.strategies.cells import cell_ranges, cell_vertices
from cabne_pipeline.strategies.masses import cell_masses
from cabne_pipeline.values.correlation import joint_dimensions, joint_states
from cabne_pipeline.values.samplers import Sobol

# The share of a bidder's values that his typical loss leaves out.
SLIVER = 1e-3
_DRAWS = 2**15


class Checks(NamedTuple):
    """k values in each of n groups, a cell's vertices or a lone point, and what is played there.

    `inside` moves each value that lies on an open edge into its cell. The first groups have
    `masses`, and make up the curve of losses. With `rises`, a group is the worst and the best
    corner of a box; see `corners.py`.
    """

    values: Floats
    inside: Floats
    played: Lotteries
    masses: Floats
    rises: Floats | None = None


def cell_checks(bidder: Bidder, strategy: Cellwise, finer: Partition | None = None) -> Checks:
    """The loss is convex in a cell, so it is largest at a vertex. `finer` cells may divide his."""
    if bidder.rows:
        return row_checks(bidder.rows, strategy)
    partition = finer or strategy.partition
    vertices, occupied = cell_vertices(bidder, partition)
    first, last, _ = cell_ranges(bidder, partition)
    inside = np.minimum(vertices, last[:, None])
    masses = cell_masses(bidder, partition)
    cells = (
        np.flatnonzero(occupied) if finer is None else strategy.partition.locate(first[occupied])
    )
    played = lotteries_of(strategy).take(cells.astype(np.int64))
    return Checks(vertices[occupied], inside[occupied], played, masses[occupied])


def row_checks(rows: Rows, strategy: Callable[[Floats], Floats]) -> Checks:
    """Observed rows are all the values that he can have."""
    if isinstance(strategy, Cellwise):
        cells = strategy.partition.locate(rows.values).astype(np.int64)
        played = lotteries_of(strategy).take(cells)
    else:
        played = Lotteries.certain(strategy(rows.values))
    return Checks(rows.values[:, None], rows.values[:, None], played, rows.masses)


def flattened(checks: Checks) -> tuple[Floats, Lotteries]:
    """(n·k, d) values, and what is played at each."""
    groups, each, axes = checks.values.shape
    return checks.values.reshape(-1, axes), checks.played.take(np.repeat(np.arange(groups), each))


def weighed_by_copula(problem: Problem, checks: Checks) -> Checks:
    """Masses are products over his values. Where a copula ties those together, they are counted."""
    domain, own = problem.domain, problem.domain.value_columns[problem.own]
    copula = domain.correlation
    if not isinstance(copula, GaussianCopula) or not np.triu(copula.matrix[own, own], 1).any():
        return checks
    from scipy.spatial import KDTree

    values = joint_states(domain, Sobol()(_DRAWS, joint_dimensions(domain), 0))[:, own]
    nearest = KDTree(checks.values[: len(checks.masses)].mean(axis=1)).query(values)[1]
    return checks._replace(masses=np.bincount(nearest, minlength=len(checks.masses)) / _DRAWS)


def typical_loss(losses: Floats, masses: Floats) -> float:
    """The largest that is left once the worst `SLIVER` of the values is set aside."""
    worst = np.argsort(-losses, kind="stable")
    dropped = np.searchsorted(np.cumsum(masses[worst]), SLIVER * masses.sum(), side="right")
    return float(losses[worst[min(dropped, len(worst) - 1)]])
