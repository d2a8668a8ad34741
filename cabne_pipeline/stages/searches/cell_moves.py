"""Best responses on the cells themselves, aimed straight at the bound of Theorem 2."""

import attrs
import numpy as np

from cabne_pipeline.numerics.candidates import jump_bids
from cabne_pipeline.numerics.cells import split
from cabne_pipeline.numerics.lattice import search_axes
from cabne_pipeline.numerics.losses import cell_vertices
from cabne_pipeline.numerics.masses import distinct_rows
from cabne_pipeline.numerics.mirroring import images, own_orders
from cabne_pipeline.numerics.payoffs import Table
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.state import Reply, Response, State, derived_seed
from cabne_pipeline.records.strategy import PiecewiseConstant
from cabne_pipeline.stages.searches.rounds import resampled, round_payoffs

# Cells whose loss is below this share of the target are left alone.
CONTENT = 0.5
# A cell is split when no single bid brings its loss below this share of the target.
_TOO_WIDE = 0.35
_MOST_CELLS = 2**17


def respond_on_cells(state: State) -> Response:
    return Response({name: _reply(state, name) for name in state.leaders}, state.profile)


def _reply(state: State, name: str) -> Reply:
    strategy = state.profile[name]
    assert isinstance(strategy, PiecewiseConstant)
    payoffs, effort = round_payoffs(state, name)
    payoffs = resampled(payoffs, max(payoffs.seat.sampling.samples, effort.samples // 4))
    rng = np.random.default_rng(
        derived_seed(state.settings.seed, state.iteration, payoffs.seat.own)
    )
    bids, bid_of = distinct_rows(strategy.bids)
    axes = search_axes(payoffs, bids, state.settings.bid_points or effort.search_bid_points)
    lattice = grid_points(axes)
    # Jitter keeps the cells that move from piling up on the same few bids.
    gaps = np.array([np.median(np.diff(axis)) for axis in axes])
    lattice += (lattice > payoffs.reserves) * rng.random(lattice.shape) * gaps
    jumps = jump_bids(payoffs, axes) if payoffs.cheap and len(axes) == 1 else lattice[:0]
    table = payoffs.table(np.concatenate([bids, lattice, jumps]))
    vertices = cell_vertices(payoffs, strategy)
    losses = _losses(table, vertices, bid_of[:, None])[:, 0]
    unhappy = losses > CONTENT * state.epsilon
    too_wide = np.zeros(len(losses), np.bool_)
    if unhappy.any() and len(losses) < _MOST_CELLS:
        too_wide[unhappy] = _best_bids(table, vertices[unhappy])[1] > _TOO_WIDE * state.epsilon
    for order in own_orders(state.links, name):
        too_wide |= too_wide[images(strategy, order)]
    current, parents = split(strategy, too_wide)
    best, losses, unhappy = current.bids.copy(), losses[parents], unhappy[parents]
    if unhappy.any():
        vertices = cell_vertices(payoffs, current)[unhappy]
        losses[unhappy] = _losses(table, vertices, bid_of[parents][unhappy, None])[:, 0]
        better, left = _best_bids(table, vertices)
        best[unhappy] = np.where((left < losses[unhappy])[:, None], better, best[unhappy])
    return Reply(current, attrs.evolve(current, bids=best), losses)


def _losses(table: Table, vertices: Floats, entries: np.ndarray) -> Floats:
    """(cells, c): the largest loss at a cell's vertices, for each of its (cells, c) entries."""
    values = vertices.reshape(-1, vertices.shape[-1])
    earned = table.utilities(values, np.repeat(entries, vertices.shape[1], axis=0))
    losses = table.best(values)[1][:, None] - earned
    return np.asarray(np.maximum(losses, 0).reshape(*vertices.shape[:2], -1).max(axis=1))


def _best_bids(table: Table, vertices: Floats) -> tuple[Floats, Floats]:
    """Of the best responses inside each cell, the one with the least loss, and that loss."""
    shares = grid_points([[0.5, 0.15, 0.85]] * vertices.shape[-1])
    inside = vertices[:, :1] + shares * (vertices[:, -1:] - vertices[:, :1])
    entries = table.best(inside.reshape(-1, inside.shape[-1]))[0].reshape(inside.shape[:2])
    losses = _losses(table, vertices, entries)
    return table.bids[entries[np.arange(len(entries)), losses.argmin(axis=1)]], losses.min(axis=1)
