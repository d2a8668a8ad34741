"""A building block for rules that award by the order of the bids."""

import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats


def rank_chances(scores: ArrayLike, ranks: int) -> Floats:
    """From (n, bidders) scores to the (n, bidders, ranks) chances to come first, second and so on.

    The highest score comes first, and equal scores are ordered by lot.
    """
    rows = np.require(scores, np.float64, ["C", "W"])
    if rows.ndim != 2:
        raise InputError(f"scores must have shape (n, bidders), not {rows.shape}")
    chances = np.empty((ranks, *rows.shape))
    _fill_chances(rows, chances)
    return chances.transpose(1, 2, 0)


@kernel
def _fill_chances(scores: Floats, chances: Floats) -> None:
    for row in range(len(scores)):
        for bidder in range(scores.shape[1]):
            own, above, tied = scores[row, bidder], 0, 0
            for other in range(scores.shape[1]):
                above += scores[row, other] > own
                tied += scores[row, other] == own
            for place in range(len(chances)):
                chances[place, row, bidder] = ((above <= place) & (place < above + tied)) / tied
