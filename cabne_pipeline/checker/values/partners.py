"""The *common cells* of a mixture, where neither a bidder's play nor any partner's changes.

With probability γ the partners share the bidder's quantiles, so the bidder's value determines their
cells. Within a common cell, the opposing bids therefore have one distribution: γ times that with
the partners in those cells, plus 1 − γ times the independent one. Theorem A of docs/checker.md then
applies. The distribution changes from cell to cell, so each vertex of each cell needs its own best
response.
"""

from math import prod

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.values.cells import Checks, cell_checks
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.values.correlation import partner_values, partners_of

MOST_CELLS = 2**18


def vertex_checks(problem: Problem) -> Checks | None:
    """The vertices of the bidder's cells, or of a mixture's common cells; None if too many."""
    bidder, strategy = problem.bidder, problem.strategy
    assert isinstance(strategy, Cellwise)
    if bidder.rows or not partners_of(problem.domain, problem.own):
        return cell_checks(bidder, strategy)
    if (finer := common_cells(problem)) is None:
        return None
    checks = cell_checks(bidder, strategy, finer)
    return checks._replace(values=checks.inside)  # On an open edge, a partner is in the next cell.


def common_cells(problem: Problem) -> Partition | None:
    """The bidder's cells, cut wherever a partner changes cell; None if there would be too many. The
    bidder and all partners must play piecewise constant strategies."""
    bidder, strategy = problem.bidder, problem.strategy
    assert isinstance(strategy, Cellwise)
    edges, alike = [[starts[1:]] for starts in strategy.partition.starts], True
    for partner, theirs in map(
        problem.others.__getitem__, partners_of(problem.domain, problem.own)
    ):
        assert isinstance(theirs, Cellwise)
        alike &= partner.values == bidder.values and theirs.partition == strategy.partition
        for axis, starts in enumerate(theirs.partition.starts):
            edges[axis].append(_where_reached(bidder, partner, axis, starts[1:]))
    if alike:
        return strategy.partition
    axes = []
    for own, prior in zip(map(np.concatenate, edges), bidder.values, strict=True):
        starts = np.union1d(own[(prior.low < own) & (own <= prior.high)], [prior.low])
        axes.append(np.append(starts, prior.high))
    return Partition.grid(axes) if prod(len(axis) - 1 for axis in axes) <= MOST_CELLS else None


def _where_reached(bidder: Bidder, partner: Bidder, axis: int, starts: Floats) -> Floats:
    """The least values of the bidder at which the partner's value reaches these `starts`. They are
    exact to the float, so that a common cell's ends see the same partner's cell as its inside."""
    if partner.values == bidder.values:
        return starts
    values = np.tile(bidder.low, (len(starts), 1))
    # Non-negative floats are ordered like their bit patterns, so bisect on those.
    ends = np.array([bidder.low[axis], np.nextafter(bidder.high[axis], np.inf)]) + 0.0
    below, reached = np.repeat(ends.view(np.int64)[:, None] - [[1], [0]], len(starts), axis=1)
    while (open_ := reached - below > 1).any():
        middle = np.where(open_, below + (reached - below) // 2, reached)
        values[:, axis] = middle.view(np.float64)
        there = partner_values(bidder, partner, values)[:, axis] >= starts
        below, reached = np.where(open_ & ~there, middle, below), np.where(there, middle, reached)
    return np.asarray(reached.view(np.float64))
