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

    The option with the largest margin over its threshold wins, where losing has a margin of zero.
    A higher bid costs more where it wins already, and it takes wins from other options. To smooth
    the second effect, all options within `width` of the largest margin share the win, by weights
    that fall linearly to zero. So a win is counted once even where many options tie, as bids on
    like items do. The cost is not smoothed, or bids would come to rest below where they really win.
    """
    parts = []
    for start in range(0, len(bids), _AT_ONCE):
        own, gains = (each[start : start + _AT_ONCE].T.copy() for each in (bids, payoffs))
        slopes, scratch = np.zeros(own.shape), np.zeros((6, own.shape[1]))
        _add_slopes(thresholds, weights, own, gains, width, scratch, slopes)
        parts.append(slopes.T)
    return np.concatenate(parts)


@kernel
def _add_slopes(
    thresholds: Floats,
    weights: Floats,
    bids: Floats,
    payoffs: Floats,
    width: float,
    scratch: Floats,
    slopes: Floats,
) -> None:
    # Each inner loop does one simple thing for all bids, so that it vectorises.
    top, tied, near, near_payoffs = scratch[0], scratch[1], scratch[2], scratch[3]
    total, utility, steep = scratch[4], scratch[5], 1 / width
    for scenario in range(len(weights)):
        for row in range(len(top)):
            top[row] = 0.0
        for slot in range(len(bids)):
            threshold, own = thresholds[scenario, slot], bids[slot]
            for row in range(len(top)):
                top[row] = max(top[row], own[row] - threshold)
        for row in range(len(top)):  # The sums over the options begin with that of losing.
            total[row] = max(1 - steep * top[row], 0.0)
            tied[row], near[row] = top[row] == 0, total[row] > 0
        for row in range(len(top)):
            utility[row], near_payoffs[row] = 0.0, 0.0
        for slot in range(len(bids)):
            threshold, own, gains = thresholds[scenario, slot], bids[slot], payoffs[slot]
            for row in range(len(top)):
                short = top[row] - (own[row] - threshold)
                share = max(1 - steep * short, 0.0)
                total[row] += share
                utility[row] += share * gains[row]
                tied[row] += short == 0
                near[row] += share > 0
                near_payoffs[row] += (share > 0) * gains[row]
        for row in range(len(top)):
            utility[row] /= total[row]
            total[row] = steep * weights[scenario] / total[row]
            # Raising the winning bid costs more, and lowers the weights of all the other options.
            others = total[row] * (near_payoffs[row] - near[row] * utility[row])
            tied[row] = (weights[scenario] + others) / tied[row]
        for slot in range(len(bids)):
            threshold, own, gains = thresholds[scenario, slot], bids[slot], payoffs[slot]
            sums = slopes[slot]
            for row in range(len(top)):
                short = top[row] - (own[row] - threshold)
                swap = (steep * short < 1) * total[row] * (gains[row] - utility[row])
                sums[row] += swap - (short == 0) * tied[row]
