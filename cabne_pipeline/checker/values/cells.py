"""The values at which a bidder's loss is measured, and the bids that are played there."""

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
    """The values to check, in n groups of k, with the lottery that is played in each group.

    A group is a cell's vertices or a single point; with `rises`, it is the worst and the best
    corner of a box, and the played utility rises by that much between them. `inside` has the same
    values, moved off open edges into their cells. The leading groups have probabilities, `masses`,
    and make up the reported curve of losses.
    """

    values: Floats
    inside: Floats
    played: Lotteries
    masses: Floats
    rises: Floats | None = None


def cell_checks(bidder: Bidder, strategy: Cellwise, finer: Partition | None = None) -> Checks:
    """The vertices of the strategy's cells, or of a `finer` partition that divides them. Under the
    conditions of the paper's Theorem 2, the loss is convex in a cell, and so largest at a
    vertex."""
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
    """One check for each observed row, since the bidder can have no other values."""
    played = lotteries_of(strategy).take(strategy.partition.locate(rows.values).astype(np.int64))
    return Checks(rows.values[:, None], rows.values[:, None], played, rows.masses)


def point_checks(problem: Problem, values: Floats, masses: Floats) -> Checks:
    """Checks for a strategy without cells, at the (n, d) `values` or possible values near them."""
    values = possible_values(problem.bidder, values)
    played = Lotteries.certain(problem.bidder.allowed.nearest(problem.strategy(values)))
    return Checks(values[:, None], values[:, None], played, masses)


def flattened(checks: Checks) -> tuple[Floats, Lotteries]:
    """The (n·k, d) values of all groups in one array, and the lottery played at each."""
    groups, each, axes = checks.values.shape
    return checks.values.reshape(-1, axes), checks.played.take(np.repeat(np.arange(groups), each))
