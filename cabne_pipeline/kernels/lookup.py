"""Compiled searches in a sorted array."""

import numpy as np

from cabne_pipeline.kernels.compiled import inlined
from cabne_pipeline.records.fields import Floats, Indices

# The number of binary searches that are interleaved.
_ABREAST = 32


@inlined
def count_up_to(ordered: Floats, limit: float) -> int:
    """How many entries are at most `limit`. It avoids branches, which would be mispredicted."""
    first, size = 0, len(ordered)
    if not size:
        return 0
    while size > 1:
        half = size >> 1
        first += half * int(ordered[first + half - 1] <= limit)
        size -= half
    return first + int(ordered[first] <= limit)


@inlined
def fill_counts_up_to(ordered: Floats, limits: Floats, counts: Indices) -> None:
    """`count_up_to` for many limits. Interleaving the searches overlaps their waits for memory."""
    for start in range(0, len(limits), _ABREAST):
        some, firsts, size = limits[start:], counts[start : start + _ABREAST], len(ordered)
        for row in range(len(firsts)):
            firsts[row] = 0
        while size:
            half = max(size >> 1, 1)
            for row in range(len(firsts)):
                firsts[row] += half * int(ordered[np.uint64(firsts[row] + half - 1)] <= some[row])
            size -= half
