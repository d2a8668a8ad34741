"""A common-value model of your own: each signal is the item's value or, as likely, mere noise."""

import numpy as np

import cabne_pipeline as cabne
from cabne_pipeline.testing import check


def sampler(bidder: int, signals: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Draws both signals and the hidden value, given one bidder's signal. All randomness comes
    from the uniform `points`, and the bidders' priors must be the marginal distributions."""
    value = np.where(points[:, 0] < 0.5, signals[:, 0], 2 * points[:, 0] - 1)
    other = np.where(points[:, 1] < 0.5, value, 2 * points[:, 1] - 1)
    both = [other, signals[:, 0]] if bidder else [signals[:, 0], other]
    return np.column_stack([*both, value])


def worth(bidder: int, states: np.ndarray) -> np.ndarray:
    """The item is worth the hidden value, which follows the two signals in a state."""
    return states[:, 2]


bidders = [cabne.Bidder(name, [["item"]], cabne.prior("uniform")) for name in ("a", "b")]
domain = cabne.Domain(bidders, model=cabne.SignalModel(sampler, worth, hidden=1))

# Only this check tests that the two bidders' draws describe one joint distribution.
report = check(domain)
print(report)
assert report.passed
