"""A compiled plug-in rule inside the built-ins' kernel.

The kernel calls the rule by its address, so it is compiled and cached once for all such rules.
"""

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.auctions.xor.allocation.winners import Buffers
from cabne_pipeline.auctions.xor.plugins.priced_rows import (
    Rows,
    Scratch,
    Tried,
    list_sale,
    pick_bids,
    rows_for,
    scratch_for,
    write_rows,
)
from cabne_pipeline.auctions.xor.sale import sets_of
from cabne_pipeline.kernels.compiled import subroutine
from cabne_pipeline.records.fields import Floats

# Takes the fields of `Rows`; the sets, reserves, bidders and slots, which it may only read; and
# the payments, which it sets.
RowPricing = Callable[..., None]
_ROWS = numba.float64[:, ::1]
_SHARED = _ROWS, numba.float64[::1], numba.int64[::1], numba.int64[::1]
ROW_PRICING = numba.none(
    *(_ROWS, _ROWS, _ROWS, numba.float64[:, :, ::1]),
    *(each.copy(readonly=True) for each in _SHARED),
    _ROWS,
)


class Link(NamedTuple):
    """His (groups, r, m) bids, and working memory. See `list_sale` for `known`."""

    known: int
    bids: Floats
    scratch: Scratch
    rows: Rows
    paid: Floats
    sets: Floats  # `sets_of` one winner, two and so on, flattened


def link_for(market: Market, known: int, bids: Floats) -> Link:
    most, (size, slots) = market.most_winners, bids.shape[1:]
    rows = rows_for(market, most, max(size, 1))
    sets = np.concatenate([sets_of(count).ravel() for count in range(1, most + 1)])
    by_slot, scratch = bids.swapaxes(1, 2).copy(), scratch_for(market, slots, size)
    return Link(known, by_slot, scratch, rows, np.empty_like(rows.vcg), sets)


@subroutine
def add_linked_payments(
    market: Market,
    allocation: int,
    own: int,
    tried: Tried,
    others: Floats,
    weight: float,
    chances: Floats,
    buffers: Buffers,
    link: Link,
    price: RowPricing,
) -> None:
    """What his bids pay in one scenario, given their `chances` of this allocation."""
    sale = list_sale(market, allocation, own, link.known, link.scratch)
    unknown = pick_bids(market, sale, tried, others, weight, chances, buffers, link.scratch)
    picked, rows, count, first = link.scratch.picked[:unknown], link.rows, len(sale.bidders), 0
    for fewer in range(1, count):
        first += fewer * ((1 << fewer) - 1)
    height, paid = (1 << count) - 1, link.paid[:count]
    sets = link.sets[first : first + height * count].reshape(height, count)
    for start in range(0, len(picked), len(rows.all_bids)):
        some = picked[start:][: len(rows.all_bids)]
        write_rows(tried, sale, others, some, 0, link.scratch, rows)
        won, vcg, needs = rows.won[:count], rows.vcg[:count], rows.needs[:height]
        all_bids = rows.all_bids[: len(some)]
        price(won, vcg, needs, all_bids, sets, sale.reserves, sale.bidders, sale.slots, paid)
        for row in range(len(some)):
            bid = np.uint64(some[row])
            tried.payments[bid] += weight * chances[bid] * paid[sale.place, row]
