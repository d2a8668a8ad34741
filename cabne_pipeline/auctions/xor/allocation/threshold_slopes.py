"""The gradient of expected utility under first price, from the thresholds of a bidder's bids."""

import numpy as np

from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.records.fields import Floats

# This many bids are handled together, so that their working memory stays in the cache.
_AT_ONCE = 128


def pay_as_bid_slopes(
    thresholds: Floats, weights: Floats, bids: Floats, payoffs: Floats, width: float
) -> Floats:
    """The (q, r) slopes at (q, r) bids, against (n, r) thresholds with (n,) weights.

    The bid with the largest margin over its threshold wins, if that margin is positive. A higher
    bid costs more where it wins already. Where it is within `width` of a tie with the best other
    option, it also swaps that option's payoff for its own entry in `payoffs`.
    """
    parts = []
    for start in range(0, len(bids), _AT_ONCE):
        own, gains = (each[start : start + _AT_ONCE].T.copy() for each in (bids, payoffs))
        slopes, best = np.zeros(own.shape), np.zeros((5, own.shape[1]))
        _add_slopes(thresholds, weights, own, gains, width, best, slopes)
        parts.append(slopes.T)
    return np.concatenate(parts)


@kernel
def _add_slopes(
    thresholds: Floats,
    weights: Floats,
    bids: Floats,
    payoffs: Floats,
    width: float,
    best: Floats,
    slopes: Floats,
) -> None:
    # Each inner loop does one simple thing for all bids, so that it vectorises.
    first, second, first_payoff, second_payoff = best[0], best[1], best[2], best[3]
    of_winner = best[4]
    for scenario in range(len(weights)):
        for row in range(len(first)):  # To lose is an option, with a margin and a payoff of zero.
            first[row], second[row] = 0.0, -np.inf
        for slot in range(len(bids)):
            threshold, own = thresholds[scenario, slot], bids[slot]
            for row in range(len(first)):
                margin, top, runner_up = own[row] - threshold, first[row], second[row]
                lower = margin if margin < top else top
                first[row] = margin if margin > top else top
                second[row] = lower if lower > runner_up else runner_up
        _fill_payoffs(thresholds[scenario], bids, payoffs, first, first_payoff)
        _fill_payoffs(thresholds[scenario], bids, payoffs, second, second_payoff)
        weight, density = weights[scenario], weights[scenario] / (2 * width)
        for row in range(len(first)):  # The winning bid costs more, and may fend off the next.
            swap = first_payoff[row] - second_payoff[row]
            of_winner[row] = density * swap * (first[row] - second[row] < width) - weight
        for slot in range(len(bids)):
            threshold, own, gains = thresholds[scenario, slot], bids[slot], payoffs[slot]
            sums = slopes[slot]
            for row in range(len(first)):
                short = first[row] - (own[row] - threshold)
                swap = density * (gains[row] - first_payoff[row]) * (short < width)
                sums[row] += swap + of_winner[row] * (short == 0)


@inlined
def _fill_payoffs(
    thresholds: Floats, bids: Floats, payoffs: Floats, margins: Floats, found: Floats
) -> None:
    """Finds the payoff of the option that has each of these `margins`."""
    for row in range(len(found)):
        found[row] = 0.0 if margins[row] == 0 else -np.inf
    for slot in range(len(bids)):
        threshold, own, gains = thresholds[slot], bids[slot], payoffs[slot]
        for row in range(len(found)):
            gain, known = gains[row], found[row]
            gain = gain if own[row] - threshold == margins[row] else -np.inf
            found[row] = gain if gain > known else known
