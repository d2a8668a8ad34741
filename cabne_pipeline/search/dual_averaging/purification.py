"""From scores over a lattice of bids to pure strategies with the same distribution of bids."""

import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.lattice import landmarks
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.kernels.lookup import count_up_to
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices

# Bids whose logit weight is below exp(−this) of the best bid's are never made.
_NEGLIGIBLE = 12.0
# With several bids, weights reach zero this far below the best.
_SUPPORT = 3.5
# The top value's bid rises by at most this many times the step below it.
_TOP_STEP = 1.5


def is_monotone(bidder: Bidder) -> bool:
    """Whether the bidder has one value and one bid, and no worth falls as the value rises."""
    return bidder.shape == (1, 1) and bool((bidder.worth >= 0).all())


def bins(payoffs: Payoffs, axis: Floats, slot: int) -> tuple[Floats, Floats]:
    """The interval that each lattice bid stands for. Multiples of a bid step, zero, the reserve and
    other `landmarks` stand only for themselves, because equilibria put atoms there."""
    edges = np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]])
    exact = np.isin(axis, [0, payoffs.reserves[slot], *landmarks(payoffs)]) | bool(
        payoffs.bidder.step
    )
    # A sparse part of the lattice says little about the bids in between.
    reach = np.where(exact, 0, np.median(np.diff(axis)))
    return np.maximum(edges[:-1], axis - reach), np.minimum(edges[1:], axis + reach)


def quantile_curve(
    payoffs: Payoffs, axis: Floats, marginal: Floats, slot: int = 0
) -> tuple[Floats, Floats]:
    """The quantile function of one bid, as levels and amounts, from its lattice probabilities."""
    cumulative = np.concatenate([[0.0], np.cumsum(marginal)])
    shares = np.stack([cumulative[:-1], cumulative[1:]], axis=1)[marginal > 0]
    return shares.ravel(), np.stack(bins(payoffs, axis, slot), axis=1)[marginal > 0].ravel()


@kernel
def _logit_marginal(
    scores: Floats, masses: Floats, first: Indices, stop: Indices, row: Floats, marginal: Floats
) -> None:
    for value in range(len(scores)):
        own, shares = scores[value, first[value] : stop[value]], marginal[first[value] :]
        best, total, low, high = -np.inf, 0.0, 0, len(own)
        for score in own:
            best = max(best, score)
        while own[low] < best - _NEGLIGIBLE:
            low += 1
        while own[high - 1] < best - _NEGLIGIBLE:
            high -= 1
        for bid in range(low, high):
            row[bid] = np.exp(own[bid] - best)
            total += row[bid]
        for bid in range(low, high):
            shares[bid] += row[bid] * (masses[value] / total)


def match_quantiles(
    payoffs: Payoffs, values: Floats, masses: Floats, axis: Floats, scores: Floats
) -> tuple[Floats, tuple[Floats, Floats]]:
    """The bids of a rising pure strategy that matches the logit response to (values, bids)
    `scores`: each value makes the bid at its own quantile. Also returns the response's quantile
    function."""
    # Only under an efficient rule is it free to take part, and so never worth staying out.
    reserve = payoffs.reserves[0] * (
        payoffs.problem.mechanism.efficient and payoffs.problem.private
    )
    values = payoffs.bidder.truthful(values)[:, 0]
    first = np.where(values >= reserve, np.searchsorted(axis, reserve), 0)
    stop = np.full(len(values), len(axis))
    if payoffs.never_overbids:  # Bids above value are dominated.
        stop = np.maximum(np.searchsorted(axis, values, side="right"), first + 1)
    marginal = np.zeros(len(axis))
    _logit_marginal(scores, masses, first, stop, np.zeros(len(axis)), marginal)
    curve = quantile_curve(payoffs, axis, marginal)
    bids = np.interp(np.cumsum(masses) - masses / 2, *curve)
    if payoffs.method.opponents.dependence == 1 and len(bids) > 2:
        # Under a copula the top value surely meets a like value, and would keep outbidding it.
        bids[-1] = min(bids[-1], (1 + _TOP_STEP) * bids[-2] - _TOP_STEP * bids[-3])
    bids = np.where(values >= reserve, np.maximum(bids, reserve), np.minimum(bids, values))
    bids = np.minimum(bids, values) if payoffs.never_overbids else bids
    return bids, curve


def draw_bids(planes: Floats, values: Floats, shares: Floats) -> Indices:
    """Draw the index of a bid for each of (q, d) values, using the uniform numbers `shares`.

    Bids are scored by the (m, d + 1) `planes` v·slope − payment, and a bid's weight falls to zero
    as its score drops `_SUPPORT` below the best. A logit response would occasionally draw from its
    far tail, and that draw alone would decide ε.
    """
    drawn = np.zeros(len(values), np.int64)
    _draw(planes.T.copy(), values.copy(), shares, np.zeros(len(planes)), drawn)
    return drawn


@kernel
def _draw(planes: Floats, values: Floats, shares: Floats, heights: Floats, drawn: Indices) -> None:
    for row in range(len(values)):
        for plane in range(len(heights)):
            heights[plane] = -planes[-1, plane]
        for axis in range(values.shape[1]):
            for plane in range(len(heights)):
                heights[plane] += planes[axis, plane] * values[row, axis]
        best, total = -np.inf, 0.0
        for height in heights:
            best = max(best, height)
        for plane in range(len(heights)):
            total += max(heights[plane] - best + _SUPPORT, 0.0) ** 2
            heights[plane] = total
        drawn[row] = min(count_up_to(heights, shares[row] * total), len(heights) - 1)
