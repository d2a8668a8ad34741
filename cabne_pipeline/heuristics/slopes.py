"""The gradient of a bidder's expected utility in the own bids."""

import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.fields import Floats


def has_exact_slopes(payoffs: Payoffs) -> bool:
    """Whether the rule's thresholds give the slopes in all bids at once."""
    return payoffs.method.has_slopes and payoffs.linear


def slopes(
    payoffs: Payoffs,
    values: Floats,
    bids: Floats,
    width: float,
    limits: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The gradient at (q, d) values and (q, r) bids, of a utility that is smoothed over `width`.

    Without thresholds, the bids are shifted in a random direction and as far the other way, within
    their (2, q, r) `limits`. Both are priced on the same scenarios, which gives a noisy gradient.
    """
    if has_exact_slopes(payoffs):
        return payoffs.method.slopes(payoffs.problem.worth_at(values), bids, width)
    shifts = rng.normal(size=bids.shape)
    shifts /= np.sqrt(np.mean(shifts**2, axis=1, keepdims=True))
    pairs = np.clip([bids + width * shifts, bids - width * shifts], *limits[:, None])
    utilities = payoffs(values, pairs.swapaxes(0, 1))
    return np.asarray((utilities[:, :1] - utilities[:, 1:]) * shifts / (2 * width))
