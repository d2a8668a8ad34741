"""A bidder's loss over his whole value space: Theorem 2 on cells, or section 5.3 on points."""

from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.certificate import BidderLoss, Witness
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import Cellwise, Strategy, lotteries_of
from cabne_pipeline.strategies.cells import cell_ranges, cell_vertices
from cabne_pipeline.strategies.grids import even_axes
from cabne_pipeline.strategies.inspection import possible_values
from cabne_pipeline.strategies.masses import cell_masses, point_masses
from cabne_pipeline.verify.checked_values import checked_values
from cabne_pipeline.verify.deviations import RESOLVED, Deviations, Scrutiny, find_deviations
from cabne_pipeline.verify.margins import (
    KEPT_PARTS,
    largest_gain,
    unseen_allowance,
    unseen_mass,
    with_margin,
)

# Samples grow, up to the limit, until unseen mass costs no more than this share of the target.
_UNSEEN_SHARE = 1 / 7
_ROUNDING_SHARE = 1e-4
# A gain within this many standard errors may be noise.
_NOISE_ERRORS = 10


class Checks(NamedTuple):
    """k values in each of n groups, a cell's vertices or a lone point, and what is played there.

    `inside` moves each value that lies on an open edge into its cell. The first groups have
    `masses`, and make up the curve of losses.
    """

    values: Floats
    inside: Floats
    played: Lotteries
    masses: Floats


class Finding(NamedTuple):
    """`endless` says that ever higher bids kept doing better."""

    figures: BidderLoss
    endless: bool = False
    notes: tuple[str, ...] = ()


def cell_checks(bidder: Bidder, strategy: Cellwise) -> Checks:
    """The loss is convex in a cell, so it is largest at a vertex."""
    vertices, occupied = cell_vertices(bidder, strategy.partition)
    last = cell_ranges(bidder, strategy.partition)[1]
    inside = np.minimum(vertices, last[:, None])
    masses = cell_masses(bidder, strategy.partition)
    played = lotteries_of(strategy).take(np.flatnonzero(occupied))
    return Checks(vertices[occupied], inside[occupied], played, masses[occupied])


def _checks(payoffs: Payoffs, strategy: Strategy, scrutiny: Scrutiny) -> Checks:
    bidder = payoffs.bidder
    if not isinstance(strategy, Cellwise):
        axes, extra = checked_values(payoffs, strategy, scrutiny.value_points, scrutiny.bid_points)
        possible = bidder.is_in_order(grid := grid_points(axes))
        values, masses = np.concatenate([grid[possible], extra]), point_masses(bidder, axes)
        played = Lotteries.certain(bidder.allowed.nearest(strategy(values)))
        return Checks(values[:, None], values[:, None], played, masses[possible])
    checks = cell_checks(bidder, strategy)
    if payoffs.linear:
        return checks
    # Nothing is known between the points, so look inside the cells too.
    (cells, _, axes), first, last = checks.values.shape, checks.inside[:, :1], checks.inside[:, -1:]
    steps = max(2, -(-scrutiny.value_points // round(cells ** (1 / axes))) + 1)
    shares = grid_points([np.linspace(0, 1, steps)] * axes)
    inside = possible_values(bidder, np.minimum(first + shares * (last - first), last))
    return checks._replace(values=inside, inside=inside)


def bidder_loss(payoffs: Payoffs, strategy: Strategy, scrutiny: Scrutiny) -> Finding:
    checks = _checks(payoffs, strategy, scrutiny)
    values, played = flattened(checks)
    outcomes = values[played.owners], played.bids  # No lottery does worse than its worst bid.
    # An estimate makes no claim about what it has not seen.
    gain = largest_gain(payoffs, *outcomes) if payoffs.linear and unseen_mass(payoffs) else 0.0
    samples, excess = payoffs.sampling.samples, unseen_mass(payoffs) * gain / scrutiny.target
    if scrutiny.bounding and excess > _UNSEEN_SHARE and samples < scrutiny.most_samples:
        wanted = samples << int(np.ceil(np.log2(excess / _UNSEEN_SHARE)))
        payoffs = payoffs.resampled(samples=min(wanted, scrutiny.most_samples))
    payoffs = payoffs.resampled(kept_parts=KEPT_PARTS) if scrutiny.bounding else payoffs
    found = find_deviations(payoffs, values, played, scrutiny)
    epsilon, error, witness_error = with_margin(payoffs, values, played, found)
    if _is_noise(payoffs, scrutiny, float(found.gains.max()), witness_error):
        return bidder_loss(payoffs.resampled(samples=4 * samples), strategy, scrutiny)
    epsilon += unseen_allowance(payoffs, *outcomes, found, gain)
    figures = figures_of(payoffs, checks, found, witness_error)
    figures = attrs.evolve(figures, epsilon=epsilon, sampling_error=error)
    return Finding(figures, found.endless, found.notes)


def _is_noise(payoffs: Payoffs, scrutiny: Scrutiny, gain: float, error: float) -> bool:
    """The best of many bids gains by sampling error alone, and that would pass for the strategy's
    own loss. Beyond thresholds in the paper's model, samples begin few and bids cost nothing."""
    growing = not scrutiny.bounding and 4 * payoffs.sampling.samples <= scrutiny.most_to_resolve
    regime, domain = payoffs.method.regime, payoffs.problem.domain
    if not (
        growing and (regime is Regime.PIECES or (regime is Regime.THRESHOLDS and not domain.plain))
    ):
        return False
    noise = _NOISE_ERRORS * error + 2 * unseen_mass(payoffs) * domain.stakes
    return RESOLVED * scrutiny.target < gain < noise


def flattened(checks: Checks) -> tuple[Floats, Lotteries]:
    """(n·k, d) values, and what is played at each."""
    groups, each, axes = checks.values.shape
    return checks.values.reshape(-1, axes), checks.played.take(np.repeat(np.arange(groups), each))


def figures_of(payoffs: Payoffs, checks: Checks, found: Deviations, error: float) -> BidderLoss:
    """Without any margin for sampling; `error` is the standard error of the largest gain."""
    gains, shown = found.gains.reshape(checks.values.shape[:2]), len(checks.masses)
    group, member = np.unravel_index(gains.argmax(), gains.shape)
    played = flattened(checks)[1].no_better_than_mean(int(gains.argmax()), found.utilities)
    found_bid = payoffs.bidder.allowed.nearest(found.better[gains.argmax()])
    arrays = checks.inside[group, member], played, found_bid
    value, bid, better = (tuple(array.tolist()) for array in arrays)
    return BidderLoss(
        epsilon=float((found.gains + found.allowances).max()),
        sampling_error=error,
        witness=Witness(payoffs.bidder.name, value, bid, better, float(gains.max()), error),
        values=checks.values[:shown].mean(axis=1),
        losses=gains[:shown].max(axis=1),
        mean_loss=float(checks.masses @ gains[:shown].mean(axis=1)),
        enclosed=found.enclosed,
        integration=payoffs.method.name,
        samples=payoffs.method.terms,
        bids_tried=len(found.tried.bids),
        bid_ceiling=float(found.tried.bids.max()),
    )


def no_loss(bidder: Bidder, tie_width: float, target: float) -> BidderLoss:
    """The figures of a truthful bidder who, by the rule's declaration, can do no better.

    Only a tie can cost him anything. That is rounding, unless some bid is astronomical.
    """
    values = np.unique(
        possible_values(bidder, grid_points(even_axes(bidder.low, bidder.high, 9))), axis=0
    )
    truth = tuple(bidder.truthful(bidder.low)[0].tolist())
    return BidderLoss(
        epsilon=tie_width if tie_width > _ROUNDING_SHARE * target else 0.0,
        sampling_error=0.0,
        witness=Witness(bidder.name, tuple(bidder.low.tolist()), truth, truth, 0.0, 0.0),
        values=values,
        losses=np.zeros(len(values)),
        mean_loss=0.0,
        enclosed=True,
        integration="none",
        samples=0,
        bids_tried=0,
        bid_ceiling=0.0,
    )
