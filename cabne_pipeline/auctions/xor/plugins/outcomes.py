"""Efficient allocations for a batch of bids, grouped by who wins what, ready to be priced."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.auctions.xor.allocation.winners import (
    Buffers,
    buffers_for,
    fill_tied,
    keep_drawn,
)
from cabne_pipeline.auctions.xor.plugins.batches import batch_size, winners_of
from cabne_pipeline.auctions.xor.sale import Pricing
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.allocations import MAX_ALLOCATIONS
from cabne_pipeline.records.fields import Floats, Indices

# At most about this many sales are listed at once.
_MOST_SALES = 2**17
# The type of an allocation's index. NumPy sorts such small integers in linear time.
_ALLOCATION = np.min_scalar_type(MAX_ALLOCATIONS)


class _Sales(NamedTuple):
    """One entry for each auction and each allocation that ties in it."""

    auction: Indices
    allocation: Indices
    chance: Floats


def run_priced(
    market: Market, price: Pricing, bids: Floats, lots: Indices
) -> tuple[Floats, Floats]:
    """The chances and payments, as from `run_auctions`, with `price` setting what winners pay."""
    bids = np.require(bids, np.float64, ["C", "W"])
    wins, payments = np.zeros(bids.shape), np.zeros(bids.shape[:2])
    for allocation, auctions, chances in _groups(market, bids, lots):
        size = batch_size(market, allocation)
        for start in range(0, len(auctions), size):
            some, shares = auctions[start : start + size], chances[start : start + size]
            winners = winners_of(market, allocation, bids.take(some, axis=0))
            sold = zip(winners.bidders.copy(), winners.slots.copy(), strict=True)
            for (bidder, slot), paid in zip(sold, np.transpose(price(winners)), strict=True):
                np.add.at(wins[:, bidder, slot], some, shares)
                np.add.at(payments[:, bidder], some, shares * paid)
    return wins, payments


def _groups(market: Market, bids: Floats, lots: Indices) -> Iterator[tuple[int, Indices, Floats]]:
    """Each allocation that sells something, with its auctions and its chance in each."""
    buffers, done = buffers_for(market), 0
    room = min(2 * len(bids), _MOST_SALES) + len(market.parent)
    while done < len(bids):
        sales = _Sales(np.empty(room, np.int64), np.empty(room, _ALLOCATION), np.empty(room))
        done, count = _list_sales(market, bids, lots, done, buffers, sales)
        order = np.argsort(sales.allocation[:count], kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(sales.allocation[order])) + 1):
            if allocation := int(sales.allocation[group[0]]):
                yield allocation, sales.auction[group], sales.chance[group]


@kernel
def _list_sales(
    market: Market, bids: Floats, lots: Indices, auction: int, buffers: Buffers, sales: _Sales
) -> tuple[int, int]:
    """Lists sales from `auction` on while there is room. Returns where it stopped, and how many."""
    count = 0
    while auction < len(bids) and count + len(market.parent) <= len(sales.auction):
        found = keep_drawn(fill_tied(market, bids[auction], buffers), lots, auction, buffers)
        for index in range(found):
            sales.auction[count], sales.chance[count] = auction, 1 / found
            sales.allocation[count] = buffers.tied[index]
            count += 1
        auction += 1
    return auction, count
