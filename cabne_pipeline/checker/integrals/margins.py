"""The two allowances for sampling that are added to ε: the margin, and that for rare types.

The margin is a multiple of the standard error: 4.9 times for 16 replicates, and 7.1 times for 8. A
standard error says nothing of a rare type that no sample hit, or that every replicate hit equally
and too often. So ε also includes the `unseen_mass` times the `range_of_gains`. Neither amount is a
guarantee, although taking the largest of many noisy losses errs on the safe side.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.checker.integrals.ranges import swing_range
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.expectation.method import BidCost
from cabne_pipeline.expectation.methods.highest_bid import HighestBid
from cabne_pipeline.expectation.methods.value_by_value import ValueByValue
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.strategy import Strategy
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.strategies.masses import has_finite_bids
from cabne_pipeline.values.samplers import Quadrature

# How often each of the two allowances is meant to fall short.
RISK = 1e-4
# Replicates are pooled into this many parts, each of which names its own best bids.
KEPT_PARTS = 8
# How many pairs of a value and a bid get a standard error, by the cost of evaluating a bid.
_CONTENDERS = {BidCost.NONE: 256, BidCost.LOW: 16, BidCost.FULL: 16}


class Margin(NamedTuple):
    """`epsilon` is the largest sum of a gain, its allowance and its margin for sampling. `error` is
    that gain's standard error, and `witness_error` is the standard error of the largest gain."""

    epsilon: float
    error: float
    witness_error: float


def error_margin(replicates: int, risk: float = RISK) -> float:
    """The margin in standard errors: a quantile of Student's t, since replicates are few."""
    from scipy.special import stdtrit

    return float(stdtrit(replicates - 1, 1 - risk))


def with_margin(found: Deviations, allowances: Floats, risk: float = RISK) -> Margin:
    """Adds the margin for sampling to the gains `found`. On the scenarios, no bid may gain more at
    a check than the gain found there plus the check's entry in `allowances`."""
    payoffs, gains = found.payoffs, found.gains
    if not payoffs.method.sampled:
        return Margin(float((gains + allowances).max()), 0.0, 0.0)
    count = _CONTENDERS[payoffs.method.bid_cost]
    rows = np.append(gains.argmax(), np.argsort(-(gains + allowances), kind="stable")[:count])
    better, gains = found.bids[found.value_of[rows]], gains[rows]
    if (more := _contenders(found, count)) is not None:
        rows, gains = np.append(rows, more[0]), np.append(gains, more[2])
        better = np.vstack([better, more[1]])
    values = found.values[found.value_of[rows]]
    errors = payoffs.standard_errors(values, found.played.take(rows), better)
    totals = gains + allowances[rows] + error_margin(payoffs.sampling.blocks, risk) * errors
    return Margin(float(totals.max()), float(errors[totals.argmax()]), float(errors[0]))


def _contenders(found: Deviations, count: int) -> tuple[Indices, Floats, Floats] | None:
    """The checks, bids and gains for which the gain plus its margin is largest.

    Noise can make the best bid look worse than one that has no noise at all. Such a bid is
    likely to be the best in some part of the samples.
    """
    table, played, points = found.tried, found.played, found.worth
    if (parts := table.parts) is None:
        return None
    weights = np.column_stack([points[found.value_of], -np.ones(len(found.value_of))])
    planes = np.column_stack([table.wins, table.payments])
    earned = played.mean(np.einsum("pkc,kc->pk", parts[:, found.bid_of], weights[played.owners]))
    own, margin = played.mean(planes[found.bid_of].T).T, error_margin(found.payoffs.sampling.blocks)
    columns = parts[..., :-1], parts[..., -1], [points] * len(parts)
    entries = np.array(list(table.payoffs.workers.map(best_planes, *columns)))[:, found.value_of]
    gains, hopes = np.zeros((2, *entries.shape))
    for part, entry in enumerate(entries):
        by_part = np.einsum("pkc,kc->pk", parts[:, entry], weights) - earned
        gains[part] = np.einsum("kc,kc->k", planes[entry] - own, weights)
        hopes[part] = gains[part] + margin * by_part.std(axis=0, ddof=1) / np.sqrt(len(parts))
    rows = np.argsort(-hopes.max(axis=0), kind="stable")[:count]
    best = hopes[:, rows].argmax(axis=0), rows
    return rows, table.bids[entries[best]], gains[best]


def range_of_gains(found: Deviations) -> float:
    """How far a deviation's gain can vary between scenarios, for the allowance for rare types. Each
    bid of a lottery is taken separately, since no lottery does worse than its worst bid."""
    rows = found.value_of[found.played.owners]
    problem = found.payoffs.problem
    return swing_range(problem, found.values[rows], found.played.bids, found.bids[rows])


def reads_quantiles(payoffs: Payoffs) -> bool:
    """Whether a continuum of opposing bids would be read at evenly spaced quantiles."""
    method = payoffs.method
    return isinstance(method.table if isinstance(method, ValueByValue) else method, HighestBid)


def unseen_mass(payoffs: Payoffs) -> float:
    """The largest probability of an event that the scenarios may have missed altogether.

    n samples all miss an event of probability m with chance about exp(−n·m).
    """
    method, sampling, between = payoffs.method, payoffs.sampling, 0.0
    if reads_quantiles(payoffs):
        others = payoffs.problem.others.values()
        crossings = sum(_crossings(*each) for each in others if not has_finite_bids(*each))
        between = crossings / sampling.samples
    if not method.sampled:
        return between
    heaviest = 1 / (sampling.per_block * sampling.blocks)
    if isinstance(sampling.sampler, Quadrature):  # Its points share a few values on each axis.
        nodes = np.unique(sampling.points(0, max(method.opponents.dimensions, 1))[:, 0])
        heaviest = 1 / (len(nodes) * sampling.blocks)
    elif sampling.draws_values:
        heaviest = max(heaviest, float(method.opponents.shared(0).weights.max()))
    return min(float(-np.log(RISK)) * heaviest + between, 1.0)


def _crossings(bidder: Bidder, strategy: Strategy) -> int:
    """The most times that the strategy's bid passes any one amount as the value rises."""
    bids = bid_pool(bidder, strategy)[:, 0]
    lows, highs = np.sort(np.sort([bids[:-1], bids[1:]], axis=0), axis=1)
    above = np.searchsorted(lows, lows, side="right") - np.searchsorted(highs, lows, side="right")
    return int(above.max(initial=1))
