"""The feasible allocations of goods that come in units, for sale or to be bought."""

from collections import Counter
from functools import lru_cache

import numpy as np

from cabne_pipeline.records.bidder import Bundle
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Indices

MAX_ALLOCATIONS = 20_000
# For each winner, the index of the bidder and the index of the award.
_Winners = tuple[tuple[int, int], ...]


@lru_cache(maxsize=32)
def list_allocations(
    awards: tuple[tuple[Bundle, ...], ...], units: tuple[tuple[str, int], ...], cover: bool
) -> Indices:
    """The feasible allocations as (allocations, bidders): 0 for a loser, else 1 + award index.

    A sale gives away no more units than there are. With `cover`, as in a procurement, the winners
    deliver at least the units wanted, and none of the winners can be spared.
    """
    stock, covers = Counter(dict(units)), []
    partial: list[tuple[_Winners, Counter[str]]] = [((), stock)]
    for bidder, own in enumerate(awards):
        for winners, left in partial.copy():
            for index, bundle in enumerate(map(Counter, own)):
                if bundle & left if cover else bundle <= left:
                    grown = (*winners, (bidder, index))
                    if cover and left <= bundle:
                        covers.append(grown)
                    else:
                        partial.append((grown, left - bundle))
            if (count := len(partial) + len(covers)) > MAX_ALLOCATIONS:
                raise TooLargeError(
                    f"there are {count:,} or more allocations; the limit is {MAX_ALLOCATIONS:,}"
                )

    def all_needed(winners: _Winners) -> bool:
        bundles = [Counter(awards[bidder][index]) for bidder, index in winners]
        total = sum(bundles, Counter())
        return not any(stock <= total - bundle for bundle in bundles)

    listed = list(filter(all_needed, covers)) if cover else [winners for winners, _ in partial]
    options = np.zeros((len(listed), len(awards)), np.int64)
    for row, winners in zip(options, listed, strict=True):
        for bidder, index in winners:
            row[bidder] = index + 1
    options.setflags(write=False)
    return options
