"""A bidder's loss over his whole value space: a bound on cells, or section 5.3 on points."""

from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.certificate import ENDLESS_GAINS, BidderLoss, Witness
from cabne_pipeline.records.display import rounded_up
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import Formula, Strategy
from cabne_pipeline.strategies.grids import even_axes
from cabne_pipeline.strategies.inspection import possible_values
from cabne_pipeline.verify.checks import Checks, flattened, typical_loss
from cabne_pipeline.verify.deviations import RESOLVED, Deviations, Scrutiny
from cabne_pipeline.verify.intervals import USEFUL_SLACK
from cabne_pipeline.verify.margins import (
    KEPT_PARTS,
    gain_range,
    unseen_allowance,
    unseen_mass,
    with_margin,
)
from cabne_pipeline.verify.near_ties import deviations_at_ties
from cabne_pipeline.verify.value_checks import checks_for, with_corners

# Samples grow, up to the limit, until unseen mass costs no more than this share of the target.
_UNSEEN_SHARE = 1 / 7
_ROUNDING_SHARE = 1e-4
# A gain within this many standard errors may be noise.
_NOISE_ERRORS = 10


class Finding(NamedTuple):
    """`unbounded` says why the figures are only an estimate, if that has turned out on the way.
    They are `sampled` if they rest on some of the opponents' values."""

    figures: BidderLoss
    unbounded: str | None = None
    notes: tuple[str, ...] = ()
    sampled: bool = False


def bidder_loss(payoffs: Payoffs, strategy: Strategy, scrutiny: Scrutiny) -> Finding:
    checks, unbounded = checks_for(payoffs, strategy, scrutiny)
    values, played = flattened(checks)
    outcomes = values[played.owners], played.bids  # No lottery does worse than its worst bid.
    # An estimate makes no claim about what it has not seen.
    claims = payoffs.linear or (scrutiny.bounding and not unbounded)
    gain = gain_range(payoffs, *outcomes) if claims and unseen_mass(payoffs) else 0.0
    samples, excess = payoffs.sampling.samples, unseen_mass(payoffs) * gain / scrutiny.target
    if scrutiny.bounding and excess > _UNSEEN_SHARE and samples < scrutiny.most_samples:
        wanted = samples << int(np.ceil(np.log2(excess / _UNSEEN_SHARE)))
        payoffs = payoffs.resampled(samples=min(wanted, scrutiny.most_samples))
    payoffs = payoffs.resampled(kept_parts=KEPT_PARTS) if scrutiny.bounding else payoffs
    checks = checks if unbounded else with_corners(payoffs, checks, scrutiny)
    values, played = flattened(checks)
    found = deviations_at_ties(payoffs, values, played, scrutiny)
    epsilon, error, witness_error = with_margin(payoffs, values, played, with_rises(checks, found))
    if _is_noise(payoffs, scrutiny, float(found.gains.max()), witness_error):
        return bidder_loss(payoffs.resampled(samples=4 * samples), strategy, scrutiny)
    if gain and payoffs.problem.mechanism.pricing == "core":
        gain = gain_range(payoffs, *outcomes, found.better[played.owners])
    epsilon += unseen_allowance(payoffs, *outcomes, found, gain)
    notes, name = found.notes, payoffs.bidder.name
    if _is_too_loose(checks, found, scrutiny.target):
        unbounded = "At this target, a bound would take too many values"
        notes += (f"Over all values, the loss of {name} is at most {rounded_up(epsilon)}",)
        epsilon, error, _ = with_margin(payoffs, values, played, found)
    if found.endless:
        unbounded = ENDLESS_GAINS
    figures = figures_of(payoffs, checks, found, witness_error)
    figures = attrs.evolve(figures, epsilon=epsilon, sampling_error=error)
    # Even quantiles bound a table's bids, but a function may do anything between them.
    functions = any(isinstance(each, Formula) for _, each in payoffs.problem.others.values())
    return Finding(
        figures,
        unbounded,
        notes,
        payoffs.method.sampled or bool(functions and unseen_mass(payoffs)),
    )


def with_rises(checks: Checks, found: Deviations) -> Deviations:
    """The loss in a box is at most that at its best corner, plus its rise."""
    if checks.rises is None:
        return found
    return attrs.evolve(found, allowances=found.allowances + np.kron(checks.rises, [0, 1]))


def _is_too_loose(checks: Checks, found: Deviations, target: float) -> bool:
    """Do the rises alone, for want of boxes, put the target out of reach?"""
    if checks.rises is None or checks.rises.max() <= USEFUL_SLACK * target:
        return False
    bounds = (
        float((each.gains + each.allowances).max()) for each in (found, with_rises(checks, found))
    )
    return next(bounds) <= target < next(bounds)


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
        typical_loss=typical_loss(gains[:shown].max(axis=1), checks.masses),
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
    truth = tuple(bidder.truthful(values[0])[0].tolist())
    return BidderLoss(
        epsilon=tie_width if tie_width > _ROUNDING_SHARE * target else 0.0,
        sampling_error=0.0,
        witness=Witness(bidder.name, tuple(values[0].tolist()), truth, truth, 0.0, 0.0),
        values=values,
        losses=np.zeros(len(values)),
        mean_loss=0.0,
        typical_loss=0.0,
        enclosed=True,
        integration="none",
        samples=0,
        bids_tried=0,
        bid_ceiling=0.0,
    )
