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
    net_bid,
)
from cabne_pipeline.auctions.xor.plugins.batches import (
    Rows,
    as_winners,
    lowered,
)
from cabne_pipeline.auctions.xor.sale import Pricing
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.fields import Floats, Indices

# Limits on working memory: sales listed at once, floats per group, and floats per block.
_MOST_SALES, _GROUP_FLOATS, _BLOCK_FLOATS = 2**17, 2**21, 2**13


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
        sets = 2 ** int(np.count_nonzero(market.option[:, allocation]))
        size = max(1, _GROUP_FLOATS // (sets + bids[0].size))
        for start in range(0, len(auctions), size):
            some = auctions[start : start + size]
            rows = _rows(market, allocation, bids.take(some, axis=0))
            paid = price(as_winners(market, allocation, rows, len(some)))
            by_winner = np.require(np.transpose(paid), np.float64, ["C", "W"])
            _settle(market, allocation, some, chances[start:], by_winner, wins, payments)
    return wins, payments


def _groups(market: Market, bids: Floats, lots: Indices) -> Iterator[tuple[int, Indices, Floats]]:
    """Each allocation that sells something, with its auctions and its chance in each."""
    allocations, buffers = len(market.parent), buffers_for(market)
    room, done = min(2 * len(bids), _MOST_SALES) + allocations, 0
    while done < len(bids):
        listed, ordered = (
            _Sales(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
            for _ in range(2)
        )
        starts = np.zeros(allocations + 2, np.int64)
        done = _list_sales(market, bids, lots, done, buffers, listed, ordered, starts)
        for allocation in np.flatnonzero(np.diff(starts)[1:allocations]) + 1:
            group = slice(starts[allocation], starts[allocation + 1])
            yield int(allocation), ordered.auction[group], ordered.chance[group]


@kernel
def _list_sales(
    market: Market,
    bids: Floats,
    lots: Indices,
    auction: int,
    buffers: Buffers,
    listed: _Sales,
    ordered: _Sales,
    starts: Indices,
) -> int:
    """Lists sales from `auction` on while there is room, and returns where it stopped. A counting
    sort leaves the sales of allocation a in `ordered[starts[a] : starts[a + 1]]`."""
    count = 0
    while auction < len(bids) and count + len(market.parent) <= len(listed.auction):
        found = keep_drawn(fill_tied(market, bids[auction], buffers), lots, auction, buffers)
        for index in range(found):
            listed.auction[count], listed.chance[count] = auction, 1 / found
            listed.allocation[count] = buffers.tied[index]
            starts[buffers.tied[index] + 2] += 1
            count += 1
        auction += 1
    for index in range(2, len(starts)):
        starts[index] += starts[index - 1]
    for index in range(count):
        place = starts[listed.allocation[index] + 1]
        starts[listed.allocation[index] + 1] += 1
        ordered.auction[place], ordered.chance[place] = listed.auction[index], listed.chance[index]
    return auction


def _rows(market: Market, allocation: int, bids: Floats) -> Rows:
    """The batch for auctions that all end in this allocation."""
    bidders = np.flatnonzero(market.option[:, allocation])
    slots, sets = market.option[bidders, allocation] - 1, 2 ** len(bidders)
    won = np.ascontiguousarray(bids.transpose(1, 2, 0)[bidders, slots])
    rows = Rows(won, np.empty(won.shape), np.empty((sets - 1, len(bids))), bids)
    taking_part = (1 << np.arange(len(bidders))) @ (market.option[bidders] > 0)
    welfare = np.empty((len(market.parent), max(8, _BLOCK_FLOATS // (len(market.parent) + sets))))
    within = np.empty((sets, len(bids)))
    _fill_within(market, taking_part, bids, welfare, within)
    _fill_needs(market.reserve[bidders, slots], within, rows)
    return rows


@kernel
def _fill_within(
    market: Market, taking_part: Indices, bids: Floats, welfare: Floats, within: Floats
) -> None:
    """`within[T]` becomes the best welfare of the losers and the set T of winners. The inner
    loops run over auctions, so that they are vectorised."""
    for start in range(0, len(bids), welfare.shape[1]):
        block = bids[start : start + welfare.shape[1]]
        best = within[:, start : start + len(block)]
        best[:] = 0.0
        welfare[0] = 0.0
        for allocation in range(1, len(welfare)):
            bidder, slot = market.bidder[allocation], market.slot[allocation]
            reserve, subset = market.reserve[bidder, slot], taking_part[allocation]
            parent, own = welfare[market.parent[allocation]], welfare[allocation]
            for row in range(len(block)):
                own[row] = parent[row] + net_bid(block[row, bidder, slot], reserve)
                best[subset, row] = max(best[subset, row], own[row])
        bit = 1
        while bit < len(within):
            for subset in range(len(within)):
                if subset & bit:
                    for row in range(len(block)):
                        best[subset, row] = max(best[subset, row], best[subset ^ bit, row])
            bit *= 2


@kernel
def _fill_needs(reserves: Floats, within: Floats, rows: Rows) -> None:
    """Fills what each set must pay, kept between its reserves and its bids despite rounding."""
    won, vcg, needs, _ = rows
    for subset in range(1, len(within)):
        for row in range(won.shape[1]):
            others, floor, ceiling = 0.0, 0.0, 0.0
            for place in range(len(won)):
                if subset >> place & 1:
                    floor += reserves[place]
                    ceiling += won[place, row]
                else:
                    others += max(won[place, row] - reserves[place], 0.0)
            cost = max(within[len(needs) ^ subset, row] - others, 0.0)
            needs[subset - 1, row] = lowered(min(floor + cost, ceiling), subset, ceiling + others)
    for place in range(len(won)):
        for row in range(won.shape[1]):
            vcg[place, row] = needs[(1 << place) - 1, row]


@kernel
def _settle(
    market: Market,
    allocation: int,
    auctions: Indices,
    chances: Floats,
    paid: Floats,
    wins: Floats,
    payments: Floats,
) -> None:
    """Adds the allocation, with its winners' (k, n) payments, to the first n `auctions`."""
    place = 0
    for bidder in range(len(market.option)):
        option = market.option[bidder, allocation]
        if option:
            for row in range(paid.shape[1]):
                wins[auctions[row], bidder, option - 1] += chances[row]
                payments[auctions[row], bidder] += chances[row] * paid[place, row]
            place += 1
