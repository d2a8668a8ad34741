"""The values at which a bidder's loss is measured, and what he plays there."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.prior import Rows
from cabne_pipeline.records.strategy import Cellwise, lotteries_of
from cabne_pipeline.strategies.cells import cell_ranges, cell_vertices
from cabne_pipeline.strategies.inspection import possible_values
from cabne_pipeline.strategies.masses import cell_masses


class Checks(NamedTuple):
    """k values in each of n groups, a cell's vertices or a lone point, and what is played there.

    `inside` moves each value that lies on an open edge into its cell. The first groups have
    `masses`, and make up the curve of losses. With `rises`, a group is the worst and the best
    corner of a box; see `rising.py`.
    """

    values: Floats
    inside: Floats
    played: Lotteries
    masses: Floats
    rises: Floats | None = None


def cell_checks(bidder: Bidder, strategy: Cellwise, finer: Partition | None = None) -> Checks:
    """The loss is convex in a cell, so it is largest at a vertex. `finer` cells may divide his."""
    if bidder.rows:
        return _row_checks(bidder.rows, strategy)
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


def _row_checks(rows: Rows, strategy: Cellwise) -> Checks:
    """Observed rows are all the values that he can have."""
    played = lotteries_of(strategy).take(strategy.partition.locate(rows.values).astype(np.int64))
    return Checks(rows.values[:, None], rows.values[:, None], played, rows.masses)


def point_checks(problem: Problem, values: Floats, masses: Floats) -> Checks:
    """For a strategy without cells, at (n, d) values or at possible ones near them."""
    values = possible_values(problem.bidder, values)
    played = Lotteries.certain(problem.bidder.allowed.nearest(problem.strategy(values)))
    return Checks(values[:, None], values[:, None], played, masses)


def flattened(checks: Checks) -> tuple[Floats, Lotteries]:
    """(n·k, d) values, and what is played at each."""
    groups, each, axes = checks.values.shape
    return checks.values.reshape(-1, axes), checks.played.take(np.repeat(np.arange(groups), each))
