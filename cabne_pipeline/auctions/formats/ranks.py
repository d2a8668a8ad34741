"""A building block for rules that award by the order of the bids."""

import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats


def rank_chances(scores: ArrayLike, ranks: int) -> Floats:
    """The (n, bidders, ranks) chances to come first, second and so on, given (n, bidders) scores.

    The highest score comes first, and equal scores are ordered at random.
    """
    columns = np.array(np.transpose(scores), dtype=np.float64, order="C")
    if columns.ndim != 2:
        raise InputError(f"scores must have shape (n, bidders), not {columns.T.shape}")
    above, tied = np.zeros((2, *columns.shape), np.int32)
    for other in columns:
        above += other > columns
        tied += other == columns
    places = np.arange(ranks)[:, None, None]
    return np.asarray(((above <= places) & (places < above + tied)) / tied).T
