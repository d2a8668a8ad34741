"""An ε that holds with a stated probability. docs/confidence.md has the argument.

The largest true gain belongs to one value and one bid, which the samples did not choose. By
Hoeffding's inequality, fresh samples hardly ever put that gain too low by more than a *margin*. An
enclosure on those samples covers it, wherever it is.
"""

from collections.abc import Collection, Mapping
from math import ceil, log, log2, sqrt
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.expectation.sizes import samples_for
from cabne_pipeline.kernels.progress import counted
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.certificate import BidderLoss
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import derived_seed
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.values.samplers import Stratified
from cabne_pipeline.verify import histogram
from cabne_pipeline.verify.checks import Checks, flattened
from cabne_pipeline.verify.conversion import verification_payoffs
from cabne_pipeline.verify.deviations import Scrutiny
from cabne_pipeline.verify.findings import scrutiny_for
from cabne_pipeline.verify.losses import Finding, with_rises
from cabne_pipeline.verify.margins import reads_quantiles
from cabne_pipeline.verify.near_ties import deviations_at_ties
from cabne_pipeline.verify.ranges import gain_ranges, why_no_range
from cabne_pipeline.verify.sizes import most_samples
from cabne_pipeline.verify.value_checks import checks_for, with_corners

_BLOCK, _MOST_STREAMED, _MOST_BATCHES = 2**17, 2**30, 64
# Shares of the room between the loss and the target: for the margin, and for the histogram.
_MARGIN, _SLACK = 0.6, 0.25
# With less room than the first share of the target, it is out of reach, and the second is taken.
_LEAST_ROOM, _MOST_ROOM = 0.15, 0.8


def with_confidence(
    problems: Collection[Problem], findings: Mapping[str, Finding], settings: CertifySettings
) -> dict[str, BidderLoss] | str:
    """The figures of the bidders who count, which must be bounds; or why they cannot be had."""
    figures = {each.bidder.name: findings[each.bidder.name].figures for each in problems}
    if searched := [name for name, each in figures.items() if not each.enclosed]:
        return f"better bids were only searched for, for {', '.join(searched)}"
    leaders = [each for each in problems if not figures[each.bidder.name].same_as]
    sampled = [each for each in leaders if findings[each.bidder.name].sampled]
    for why in filter(None, map(why_no_range, sampled)):
        return why
    assert settings.epsilon is not None
    rooms = {name: 1 - each.witness.gain / settings.epsilon for name, each in figures.items()}
    for problem in sampled:
        name = problem.bidder.name
        room = min(rooms[name], _MOST_ROOM) if min(rooms.values()) >= _LEAST_ROOM else _MOST_ROOM
        if (assured := _assured(problem, figures[name], room * settings.epsilon, settings)) is None:
            return f"on the fresh samples, the bids of {name} could not be enclosed"
        for other, each in figures.items():
            if name in (other, each.same_as):
                figures[other] = attrs.evolve(each, **assured)
    return figures


def _assured(
    problem: Problem, pilot: BidderLoss, room: float, settings: CertifySettings
) -> dict[str, Any] | None:
    """The fields that change. Sizes follow from the `pilot`, and so are fixed beforehand."""
    assert settings.epsilon is not None
    assert settings.confidence is not None
    assert isinstance(problem.strategy, Cellwise)
    payoffs = _fresh_payoffs(problem, settings)
    scrutiny = scrutiny_for(payoffs, settings, bounding=True)
    checks = checks_for(payoffs, problem.strategy, scrutiny)[0]
    ranges, exponent = _ranges(problem, checks), -log(1 - settings.confidence)
    wanted = settings.samples or exponent / 2 * (ranges.max() / (_MARGIN * room)) ** 2
    if _streams(payoffs):
        payoffs, count = _in_blocks(payoffs, min(wanted, _MOST_STREAMED), _BLOCK)
        margins = ranges * sqrt(exponent / 2 / count) * payoffs.method.sampled
        upper = histogram.streamed_gains(payoffs, *flattened(checks), margins, _SLACK * room)
        samples = payoffs.method.terms
    else:
        most = most_samples(payoffs, samples_for(payoffs, settings.epsilon))
        payoffs, size = _in_blocks(payoffs, min(wanted, most), most // settings.replicates)
        batches = min(ceil(wanted / size), _MOST_BATCHES) if payoffs.method.sampled else 1
        if (mean := _mean_bound(payoffs, checks, scrutiny, batches)) is None:
            return None
        count, samples = batches * size, batches * payoffs.method.terms
        upper = mean + ranges.max() * sqrt(exponent / 2 / count) * payoffs.method.sampled
    error = float(ranges.max()) / 2 / sqrt(count) * payoffs.method.sampled
    return {
        "epsilon": max(float(upper), pilot.witness.gain),
        "sampling_error": error,
        "samples": samples,
    }


def _fresh_payoffs(problem: Problem, settings: CertifySettings) -> Payoffs:
    """On independent scenarios of equal weight, which the pilot has not seen."""
    payoffs = verification_payoffs(problem, settings)
    seed = derived_seed(payoffs.sampling.seed, 0, 0, 0)
    payoffs = payoffs.resampled(sampler=Stratified(), seed=seed)
    weighted = payoffs.method.opponents.rival is not None or reads_quantiles(payoffs)
    return payoffs.resampled(integration="plain") if weighted else payoffs


def _ranges(problem: Problem, checks: Checks) -> Floats:
    """Those of a lottery are the mean of its bids'."""
    values, played = flattened(checks)
    return played.mean(gain_ranges(problem, values[played.owners], played.bids))


def _streams(payoffs: Payoffs) -> bool:
    problem = payoffs.problem
    free = problem.bidder.allowed is ANY_BID and problem.slots <= histogram.MOST_BIDS
    return free and problem.mechanism.pricing == "bid" and problem.private and problem.linear


def _in_blocks(payoffs: Payoffs, wanted: float, block: int) -> tuple[Payoffs, int]:
    """With at least the `wanted` scenarios, in blocks of a power of two; and their number."""
    size = 2 ** min(ceil(log2(max(wanted, 2))), int(log2(max(block, 2))))
    blocks = max(ceil(wanted / size), 1)
    return payoffs.resampled(samples=blocks * size, blocks=blocks), blocks * size


def _mean_bound(payoffs: Payoffs, checks: Checks, scrutiny: Scrutiny, batches: int) -> float | None:
    """The mean of enclosures on separate batches covers any one gain's mean over all of them."""
    bounds = []
    for batch in counted(batches, f"{batches} batches of scenarios for {payoffs.bidder.name}"):
        fresh = payoffs.resampled(seed=derived_seed(payoffs.sampling.seed, batch))
        boxes = with_corners(fresh, checks, scrutiny)
        found = with_rises(boxes, deviations_at_ties(fresh, *flattened(boxes), scrutiny))
        if not found.enclosed:
            return None
        bounds.append((found.gains + found.allowances).max())
    return float(np.mean(bounds))
