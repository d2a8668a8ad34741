"""A bidder's loss over his whole value space: Theorem 2 on cells, or section 5.3 on points."""

import attrs
import numpy as np

from cabne_pipeline.numerics.deviations import Deviations, find_deviations
from cabne_pipeline.numerics.masses import cell_masses, point_masses
from cabne_pipeline.numerics.optimizers import pattern
from cabne_pipeline.numerics.payoffs import Payoffs
from cabne_pipeline.numerics.placement import even_axes
from cabne_pipeline.records.certificate import BidderLoss, Witness
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Strategy

# ε includes this many standard errors, so that sampling seldom leaves it too small.
ERROR_MARGIN = 2.0


@attrs.frozen
class Scrutiny:
    """How closely to look: points per value axis and per bid axis, and the loss to resolve."""

    value_points: int
    bid_points: int
    epsilon: float


def cell_vertices(payoffs: Payoffs, strategy: PiecewiseConstant) -> Floats:
    """(cells, 2^d, d) vertices, pulled into the value space if the cells reach beyond it.

    Outer cells also cover whatever lies beyond them, so they are stretched to its boundary.
    """
    vertices, low, high = strategy.partition.vertices, payoffs.bidder.low, payoffs.bidder.high
    vertices = np.where(vertices == vertices.min(axis=(0, 1)), np.minimum(vertices, low), vertices)
    vertices = np.where(vertices == vertices.max(axis=(0, 1)), np.maximum(vertices, high), vertices)
    return np.asarray(np.clip(vertices, low, high))


def bidder_loss(
    payoffs: Payoffs, strategy: Strategy, scrutiny: Scrutiny
) -> tuple[BidderLoss, bool]:
    """The figures, and whether the search for better bids found an upper end to them."""
    if isinstance(strategy, PiecewiseConstant):
        return _on_cells(payoffs, strategy, scrutiny)
    return _on_points(payoffs, strategy, scrutiny)


def _on_cells(
    payoffs: Payoffs, strategy: PiecewiseConstant, scrutiny: Scrutiny
) -> tuple[BidderLoss, bool]:
    """The loss is convex in a cell, so it is largest at a vertex. The upper vertices belong to
    the next cell, but the loss there is the limit of losses inside."""
    vertices = cell_vertices(payoffs, strategy)
    occupied = strategy.partition.locate(vertices[:, 0]) == np.arange(len(vertices))
    vertices, bids = vertices[occupied], strategy.bids[occupied]
    centres = vertices.mean(axis=1)
    inside = np.where(vertices > vertices[:, :1], np.nextafter(vertices, -np.inf), vertices)
    if not payoffs.linear:  # Nothing is known between the points, so look inside the cells too.
        steps = max(2, -(-scrutiny.value_points // round(len(bids) ** (1 / centres.shape[1]))) + 1)
        shares = grid_points([np.linspace(0, 1, steps)] * centres.shape[1])
        inside = np.minimum(
            inside[:, :1] + shares * (inside[:, -1:] - inside[:, :1]), inside[:, -1:]
        )
        vertices = inside
    values = vertices.reshape(-1, vertices.shape[-1])
    played = np.repeat(bids, vertices.shape[1], axis=0)
    found = find_deviations(payoffs, values, played, scrutiny.bid_points, scrutiny.epsilon)
    gains = found.gains.reshape(vertices.shape[:2])
    mean = (cell_masses(payoffs.bidder, strategy.partition)[occupied] * gains.mean(axis=1)).sum()
    curve = centres, gains.max(axis=1), float(mean)
    return _figures(payoffs, inside.reshape(values.shape), played, found, curve), found.enclosed


def _on_points(payoffs: Payoffs, strategy: Strategy, scrutiny: Scrutiny) -> tuple[BidderLoss, bool]:
    bidder = payoffs.bidder
    axes = even_axes(bidder.low, bidder.high, scrutiny.value_points)
    if isinstance(strategy, PiecewiseLinear) and strategy.bids.size <= 4 * np.prod(
        list(map(len, axes))
    ):
        knots = (
            np.clip(a, low, high)
            for a, low, high in zip(strategy.axes, bidder.low, bidder.high, strict=True)
        )
        axes = tuple(map(np.union1d, axes, knots))
    grid = grid_points(axes)
    values = np.concatenate([grid, _near_worst(payoffs, strategy, grid, scrutiny)])
    played = strategy(values)
    found = find_deviations(payoffs, values, played, scrutiny.bid_points, scrutiny.epsilon)
    gains = found.gains[: len(grid)]
    curve = grid, gains, float((point_masses(bidder, axes) * gains).sum())
    return _figures(payoffs, values, played, found, curve), found.enclosed


def _near_worst(payoffs: Payoffs, strategy: Strategy, grid: Floats, scrutiny: Scrutiny) -> Floats:
    """Values between the grid's points where the loss may peak: on either side of the largest
    jumps in the bids, found by bisection."""
    bids, found = strategy(grid), [np.zeros((0, grid.shape[1]))]
    step = (payoffs.bidder.high - payoffs.bidder.low) / (scrutiny.value_points - 1)
    for offset in pattern(3, grid.shape[1])[1 : 1 + 2 * grid.shape[1]]:
        if offset.sum() < 0:
            continue
        beyond = np.minimum(grid + offset * step, payoffs.bidder.high)
        steepest = np.argsort(-np.abs(strategy(beyond) - bids).max(axis=1), kind="stable")[:4]
        low, high = grid[steepest], beyond[steepest]
        for _ in range(30):
            middle = (low + high) / 2
            at_low, at_middle, at_high = np.split(strategy(np.concatenate([low, middle, high])), 3)
            lower = np.abs(at_middle - at_low).max(axis=1) > np.abs(at_high - at_middle).max(axis=1)
            low, high = (
                np.where(lower[:, None], low, middle),
                np.where(lower[:, None], middle, high),
            )
        found += [low, high]
    return np.concatenate(found)


def _figures(
    payoffs: Payoffs,
    values: Floats,
    played: Floats,
    found: Deviations,
    curve: tuple[Floats, Floats, float],
) -> BidderLoss:
    bounds = found.gains + found.allowances
    worst = np.argsort(-bounds, kind="stable")[: 256 if payoffs.cheap else 16]
    errors = payoffs.standard_errors(values[worst], played[worst], found.better[worst])
    decisive = int((bounds[worst] + ERROR_MARGIN * errors).argmax())
    epsilon = bounds[worst[decisive]] + ERROR_MARGIN * errors[decisive]
    at = int(found.gains.argmax())
    value, bid, better = (tuple(array[at].tolist()) for array in (values, played, found.better))
    return BidderLoss(
        epsilon=float(epsilon),
        sampling_error=float(errors[decisive]),
        witness=Witness(payoffs.bidder.name, value, bid, better, float(found.gains[at])),
        values=curve[0],
        losses=curve[1],
        mean_loss=curve[2],
        samples=payoffs.scenario_count,
        bids_tried=found.bids_tried,
        bid_ceiling=found.ceiling,
    )
