"""A compiled search in a sorted array."""

from cabne_pipeline.kernels.compiled import inlined
from cabne_pipeline.records.fields import Floats


@inlined
def count_up_to(ordered: Floats, limit: float) -> int:
    """How many entries are at most `limit`. Free of branches, since limits come in no order."""
    first, size = 0, len(ordered)
    if not size:
        return 0
    while size > 1:
        half = size >> 1
        first += half * int(ordered[first + half - 1] <= limit)
        size -= half
    return first + int(ordered[first] <= limit)
