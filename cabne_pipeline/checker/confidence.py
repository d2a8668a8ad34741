"""Computes an ε that holds with a stated probability.

The largest true gain belongs to one value and one bid, which do not depend on the samples. By
Hoeffding's inequality, fresh samples are unlikely to understate that gain by more than a *margin*.
So a bound over all values and bids on those samples, plus the margin, covers the largest true gain.

The scenarios are stratified: each is uniform on its own part of the unit cube, which keeps them
independent. One or two bids under first price stream them into a histogram. In other cases, the
usual bound is computed on batches of them. The margin falls with the square root of their number,
so halving it takes four times as many. Past the limits on that number, ε is valid but may miss the
target. If the gain has a range R, no standard error exceeds R/(2√n), which is what is reported.
"""

from math import ceil, log, log2, sqrt
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.check import bound_on_scenarios
from cabne_pipeline.checker.hints import Hints
from cabne_pipeline.checker.integrals import histogram
from cabne_pipeline.checker.integrals.choice import verification_payoffs
from cabne_pipeline.checker.integrals.margins import reads_quantiles
from cabne_pipeline.checker.integrals.ranges import gain_ranges
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.checker.values.cells import flattened
from cabne_pipeline.checker.values.partners import vertex_checks
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.kernels.progress import counted
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import derived_seed
from cabne_pipeline.values.samplers import Stratified

_BLOCK, _MOST_STREAMED, _MOST_BATCHES = 2**17, 2**30, 64
# The shares of the room between loss and target that go to the margin and to the histogram.
_MARGIN, _SLACK = 0.6, 0.25


class Assured(NamedTuple):
    """An `epsilon` at the stated confidence, a bound on its standard `error`, and its `samples`."""

    epsilon: float
    error: float
    samples: int


def assured(
    problem: Problem, settings: CertifySettings, hints: Hints, room: float
) -> Assured | None:
    """Bounds the loss of a piecewise constant strategy at the stated confidence, or returns None.

    `room` is a hint for how much the bound may add to the loss. It fixes the sample sizes before
    any scenario is drawn, as Hoeffding's inequality requires.
    """
    assert settings.confidence is not None
    payoffs, exponent = _fresh_payoffs(problem, settings), -log(1 - settings.confidence)
    if (checks := vertex_checks(problem)) is None:
        return None
    values, played = flattened(checks)
    ranges = played.mean(gain_ranges(problem, values[played.owners], played.bids))
    wanted = settings.samples or exponent / 2 * (ranges.max() / (_MARGIN * room)) ** 2
    if _streams(payoffs):
        payoffs, count = _in_blocks(payoffs, min(wanted, _MOST_STREAMED), _BLOCK)
        margins = ranges * sqrt(exponent / 2 / count) * payoffs.method.sampled
        upper = histogram.streamed_gains(payoffs, values, played, margins, _SLACK * room)
        samples = payoffs.method.terms
    else:
        most = hints.most_samples
        payoffs, size = _in_blocks(payoffs, min(wanted, most), most // settings.replicates)
        batches = min(ceil(wanted / size), _MOST_BATCHES) if payoffs.method.sampled else 1
        if (mean := _mean_bound(payoffs, hints, batches)) is None:
            return None
        count, samples = batches * size, batches * payoffs.method.terms
        upper = mean + ranges.max() * sqrt(exponent / 2 / count) * payoffs.method.sampled
    error = float(ranges.max()) / 2 / sqrt(count) * payoffs.method.sampled
    return Assured(float(upper), error, samples)


def _fresh_payoffs(problem: Problem, settings: CertifySettings) -> Payoffs:
    """Payoffs on independent, equally weighted scenarios that no earlier step has used."""
    payoffs = verification_payoffs(problem, settings)
    seed = derived_seed(payoffs.sampling.seed, 0, 0, 0)
    payoffs = payoffs.resampled(sampler=Stratified(), seed=seed, whole_auctions=True)
    return payoffs.resampled(integration="plain") if reads_quantiles(payoffs) else payoffs


def _streams(payoffs: Payoffs) -> bool:
    problem = payoffs.problem
    free = problem.bidder.allowed is ANY_BID and problem.slots <= histogram.MOST_BIDS
    return free and problem.mechanism.pricing == "bid" and problem.private and problem.linear


def _in_blocks(payoffs: Payoffs, wanted: float, block: int) -> tuple[Payoffs, int]:
    """Payoffs on at least `wanted` scenarios, and their number. A block's size is a power of 2."""
    size = 2 ** min(ceil(log2(max(wanted, 2))), int(log2(max(block, 2))))
    blocks = max(ceil(wanted / size), 1)
    return payoffs.resampled(samples=blocks * size, blocks=blocks), blocks * size


def _mean_bound(payoffs: Payoffs, hints: Hints, batches: int) -> float | None:
    """The mean of the bounds on separate batches, which bounds any gain's mean over all batches."""
    bounds = []
    for batch in counted(batches, f"{batches} batches of scenarios for {payoffs.bidder.name}"):
        fresh = payoffs.resampled(seed=derived_seed(payoffs.sampling.seed, batch))
        if (bounded := bound_on_scenarios(Integrals(fresh), hints)) is None:
            return None
        bounds.append(bounded[0])
    return float(np.mean(bounds))
