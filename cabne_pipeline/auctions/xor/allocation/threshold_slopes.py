"""The gradient of expected utility under first price, from the thresholds of a bidder's bids."""

import numpy as np

from cabne_pipeline.kernels.compiled import kernel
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
        slopes, rivals = np.zeros(own.shape), np.zeros((4, own.shape[1]))
        _add_slopes(thresholds, weights, own, gains, width, rivals, slopes)
        parts.append(slopes.T)
    return np.concatenate(parts)


@kernel
def _add_slopes(
    thresholds: Floats,
    weights: Floats,
    bids: Floats,
    payoffs: Floats,
    width: float,
    rivals: Floats,
    slopes: Floats,
) -> None:
    first, second, first_payoff, second_payoff = rivals[0], rivals[1], rivals[2], rivals[3]
    for scenario in range(len(weights)):
        for row in range(len(first)):  # To lose is an option, with a margin and a payoff of zero.
            first[row], second[row], first_payoff[row], second_payoff[row] = 0.0, -np.inf, 0.0, 0.0
        for slot in range(len(bids)):
            threshold, own, gains = thresholds[scenario, slot], bids[slot], payoffs[slot]
            for row in range(len(first)):
                margin, gain = own[row] - threshold, gains[row]
                top, top_gain, runner_up = first[row], first_payoff[row], second[row]
                lower, lower_gain = min(margin, top), top_gain if margin > top else gain
                kept_gain = second_payoff[row]
                first[row], first_payoff[row] = max(margin, top), gain if margin > top else top_gain
                second[row] = max(lower, runner_up)
                second_payoff[row] = lower_gain if lower > runner_up else kept_gain
        weight, density = weights[scenario], weights[scenario] / (2 * width)
        for slot in range(len(bids)):
            threshold, own, gains = thresholds[scenario, slot], bids[slot], payoffs[slot]
            sums = slopes[slot]
            for row in range(len(first)):
                margin, top, runner_up = own[row] - threshold, first[row], second[row]
                top_gain, next_gain = first_payoff[row], second_payoff[row]
                lead = margin - (runner_up if margin >= top else top)
                swap = gains[row] - (next_gain if margin >= top else top_gain)
                sums[row] += (density * swap if abs(lead) < width else 0.0) - weight * (lead > 0)
