"""Best responses beside a correlated partner's bid."""

import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.fields import Floats

# A peak counts as near a bid within the share `_NEAR` of the bidder's spread. The points of the
# one-sided parabola are the share `_NARROWER` of that distance apart.
_NEAR, _NARROWER = 0.03, 0.1


def one_sided_peaks(payoffs: Payoffs, values: Floats, played: Floats, peaks: Floats) -> Floats:
    """Re-estimate the single best bids `peaks` that lie near the bid played, from one side of it.

    A correlated partner may make exactly the bid played. The curvature of utility jumps there,
    which shifts any parabola fitted across that bid. The parabola is fitted on the side that bends
    more, since its peak does not overshoot when both bidders move.
    """
    gap = _NEAR * payoffs.bidder.spread
    rows = np.flatnonzero((np.abs(peaks - played) < gap) & (played >= payoffs.reserves))
    if not rows.size:
        return peaks
    step, peaks = _NARROWER * gap, peaks.copy()
    bids = played[rows] + step * np.arange(-2, 3)
    heights = payoffs(values[rows], np.maximum(bids, 0)[..., None])
    bends = -np.diff(heights, 2)
    # The middle of the three bids above the one played, or of the three below.
    middle = np.where((bends[:, 2] > bends[:, 0]) | (bids[:, 0] < payoffs.reserves), 3, 1)
    each = np.arange(len(rows))
    bend, rise = bends[each, middle - 1], heights[each, middle + 1] - heights[each, middle - 1]
    shifts = np.clip(rise / np.where(bend > 0, 2 * bend, np.inf), -1 / _NARROWER, 1 / _NARROWER)
    found = np.maximum(bids[each, middle] + shifts * step, payoffs.reserves)
    peaks[rows[bend > 0], 0] = found[bend > 0]
    return peaks
