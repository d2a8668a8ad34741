"""Splitting the cells of a fresh conversion wherever the conversion itself costs too much."""

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Strategy
from cabne_pipeline.search.rounds import round_payoffs
from cabne_pipeline.strategies.cells import cell_vertices, split
from cabne_pipeline.strategies.mirroring import mirrored, own_orders, with_images

# The share of the target that a cell may lose against the strategy that it stands for.
_AFFORDABLE = 0.45
_HALVINGS = 2
# Irrational strides, so that the offsets do not repeat along any row or diagonal of cells.
_STRIDES = np.sqrt([2, 3, 5]) % 1


def refined_where_lossy(state: State, converted: StrategyProfile) -> StrategyProfile:
    """The `converted` profile, with cells split where their constant bid loses too much. Only
    bidders with several values need this; with one value, cells can be narrow everywhere."""
    representatives: dict[str, Strategy] = {}
    for name in state.leaders:
        smooth, cells = state.profile[name], converted[name]
        fresh = isinstance(smooth, PiecewiseLinear) and smooth.shape[0] > 1
        if not (fresh and isinstance(cells, PiecewiseConstant)):
            continue
        payoffs = round_payoffs(state, name)
        if _atoms_matter(payoffs.problem):
            cells = representatives[name] = _staggered(payoffs.problem, smooth, cells)
        for _ in range(_HALVINGS):
            vertices, occupied = cell_vertices(payoffs.bidder, cells.partition)
            values = vertices.reshape(-1, vertices.shape[-1])
            played = np.repeat(cells.bids, vertices.shape[1], axis=0)
            utilities = payoffs(values, np.stack([smooth(values), played], axis=1))
            costs = (utilities[:, 0] - utilities[:, 1]).reshape(vertices.shape[:2]).max(axis=1)
            lossy = occupied & (costs > _AFFORDABLE * state.epsilon)
            lossy = with_images(cells, own_orders(state.links, name), lossy)
            if not lossy.any():
                break
            cells = split(cells, lossy)[0]
            cells = representatives[name] = _staggered(payoffs.problem, smooth, cells)
    return mirrored(converted, state.links, representatives)


def _atoms_matter(problem: Problem) -> bool:
    """Whether opponents could exploit atoms in this bidder's bids. With XOR bids that takes first
    price, and with many bidders per good the conversion has already narrowed the winning cells."""
    bidder, domain = problem.bidder, problem.domain
    crowded = len(domain.bidders) >= 2 * len(domain.goods)
    harmless = bidder.plain and (problem.mechanism.pricing != "bid" or crowded)
    return not harmless and all(prior.continuous for prior in bidder.values)


def _staggered(problem: Problem, smooth: Strategy, cells: PiecewiseConstant) -> PiecewiseConstant:
    """The cells with bids read from `smooth`, at staggered points if atoms matter. A bid that
    depends on one value alone would be equal along a row of centres, an atom worth outbidding."""
    bidder, partition = problem.bidder, cells.partition
    if not _atoms_matter(problem):
        return attrs.evolve(cells, bids=bidder.allowed.nearest(smooth(partition.centres)))
    widths = partition.upper - partition.lower
    places = np.round(partition.lower / np.where(widths > 0, widths, 1))
    shares = (places @ _STRIDES[: places.shape[1], None] + 0.5) % 1
    values = bidder.in_order(partition.lower + shares * widths)
    return attrs.evolve(cells, bids=bidder.allowed.nearest(smooth(values)))
