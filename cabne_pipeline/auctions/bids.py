"""Validation of a batch of bids. It must come before the kernels, which check nothing."""

import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.records.domain import ABSENT, Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.registry import one_line

# Far enough below the largest float that sums and squares of bids stay finite.
MAX_BID = 1e100


def checked_bids(domain: Domain, bids: ArrayLike) -> Floats:
    """`bids` as an (n, bidders, width) array, or an InputError that names the first bad one."""
    shape = (len(domain.bidders), domain.width)
    wanted = f"bids must be numbers of shape (n, {shape[0]}, {shape[1]})"
    try:
        array = np.asarray(bids, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{wanted}: {one_line(error)}") from None
    if array.shape[1:] != shape:
        raise InputError(f"{wanted}, not {array.shape}")
    if array.size and not (array.min() >= ABSENT and array.max() <= MAX_BID):
        row, bidder, slot = np.argwhere(~((array >= ABSENT) & (array <= MAX_BID)))[0]
        raise InputError(
            f"{domain.names[bidder]!r} bids {array[row, bidder, slot]:g}; "
            f"bids must be finite, not negative and at most {MAX_BID:g}"
        )
    for index, each in enumerate(domain.bidders):
        if each.shape[1] < domain.width and array[:, index, each.shape[1] :].any():
            room = "bundles" if each.bids is None else each.shape[1]
            raise InputError(f"{each.name!r} has more bids than {room}; pad them with zeros")
    return array
