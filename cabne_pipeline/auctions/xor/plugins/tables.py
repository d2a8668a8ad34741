"""One bidder's expected outcome at many bids, with the winners' payments left to a user's rule.

Winner determination runs for each scenario, not for each bid, and the rule prices only the
auctions that the bidder wins. A *batch* holds auctions of many scenarios, with one allocation.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.auctions.xor.allocation.shares import (
    Shares,
    fill_shares,
    nets_by_slot,
    shares_for,
)
from cabne_pipeline.auctions.xor.allocation.winners import (
    Buffers,
    buffers_for,
    fill_options,
    fill_welfare,
)
from cabne_pipeline.auctions.xor.plugins.batches import (
    Rows,
    Scratch,
    Tried,
    as_winners,
    fill_costs,
    list_sale,
    pick_bids,
    rows_for,
    scratch_for,
    write_rows,
)
from cabne_pipeline.auctions.xor.sale import Pricing
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.kernels.pauses import spans
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.mechanism import Scenarios


class _Table(NamedTuple):
    """The scenarios of all groups, flattened, and (groups, r, m) own bids, net bids and chances."""

    own: int
    others: Floats
    weights: Floats
    bids: Floats
    nets: Floats
    wins: Floats
    payments: Floats


class _Batch(NamedTuple):
    rows: Rows
    entries: Indices  # in the table's flattened payments
    weights: Floats


def tabulate_priced(
    market: Market, price: Pricing, own: int, scenarios: Scenarios, bids: Floats
) -> tuple[Floats, Floats]:
    """The sums that a `Tabulator` returns, priced by `price`."""
    groups, size, slots = bids.shape
    others = np.require(scenarios.bids, np.float64, ["C", "W"]).reshape(-1, *market.reserve.shape)
    weights = np.require(scenarios.weights, np.float64, ["C", "W"]).ravel()
    nets, by_slot = nets_by_slot(bids, market.reserve[own, :slots]), bids.swapaxes(1, 2).copy()
    sums = np.zeros(nets.shape), np.zeros((groups, size))
    table = _Table(own, others, weights, by_slot, nets, *sums)
    buffers, shares = buffers_for(market), shares_for(slots, size)
    scratch = scratch_for(market, slots, size)
    for span in spans(len(weights) * (size > 0), 20 * len(market.parent)):
        possible = np.zeros((len(market.parent), span.stop - span.start), np.bool_)
        _mark_allocations(market, own, others[span], buffers, shares, possible)
        for allocation in np.flatnonzero(possible.any(axis=1) & (market.option[own] > 0)):
            which = span.start + np.flatnonzero(possible[allocation])
            _add_allocation(market, price, table, int(allocation), which, buffers, shares, scratch)
    return np.ascontiguousarray(table.wins.swapaxes(1, 2)), table.payments


def _add_allocation(
    market: Market,
    price: Pricing,
    table: _Table,
    allocation: int,
    which: Indices,
    buffers: Buffers,
    shares: Shares,
    scratch: Scratch,
) -> None:
    bidders = np.flatnonzero(market.option[:, allocation])
    place = np.searchsorted(bidders, table.own)
    index, done, payments = 0, 0, table.payments.reshape(-1)
    while index < len(which):
        rows = rows_for(market, len(bidders), len(which) * len(scratch.picked))
        batch = _Batch(rows, np.empty(len(rows.all_bids), np.int64), np.empty(len(rows.all_bids)))
        index, done, count = _fill_batch(
            market, table, allocation, which, index, done, buffers, shares, scratch, batch
        )
        if count:
            paid = np.asarray(price(as_winners(market, allocation, rows, count)))[:, place]
            np.add.at(payments, batch.entries[:count], batch.weights[:count] * paid)


@kernel
def _mark_allocations(
    market: Market, own: int, others: Floats, buffers: Buffers, shares: Shares, possible: Flags
) -> None:
    """Marks, for each scenario, the allocations that some bid of `own` might bring about."""
    net, welfare, tied = buffers
    for scenario in range(len(others)):
        tolerance = fill_welfare(market, others[scenario], own, net, welfare)
        found = fill_options(market, own, net, welfare, tolerance, shares.best, shares.counts, tied)
        for allocation in tied[:found]:
            possible[allocation, scenario] = True


@kernel
def _fill_batch(
    market: Market,
    table: _Table,
    allocation: int,
    which: Indices,
    index: int,
    done: int,
    buffers: Buffers,
    shares: Shares,
    scratch: Scratch,
    batch: _Batch,
) -> tuple[int, int, int]:
    """Fills a batch, resuming at scenario `which[index]`, of whose auctions `done` are in earlier
    batches. Returns the new `index` and `done`, and the number of rows."""
    sale = list_sale(market, allocation, table.own, scratch)
    slot = sale.slots[sale.place]
    chances, picked, rows = shares.chances[slot], scratch.picked, 0
    while index < len(which) and rows < len(batch.weights):
        others, weight = table.others[which[index]], table.weights[which[index]]
        group = which[index] // (len(table.weights) // len(table.nets))
        tried = Tried(table.bids[group], table.nets[group])
        fill_shares(market, table.own, others, tried.nets, buffers, shares)
        wins, fresh = table.wins[group, slot], 0.0 if done else weight
        for bid in range(len(chances)):
            wins[bid] += fresh * chances[bid]
        count = pick_bids(chances, picked)
        taken = min(count - done, len(batch.weights) - rows)
        if taken:
            fill_costs(market, sale, others, buffers, scratch)
            write_rows(tried, sale, others, picked[done : done + taken], rows, scratch, batch.rows)
            entries, weights = batch.entries[rows:], batch.weights[rows:]
            for row in range(taken):
                bid = picked[np.uint64(done + row)]
                entries[row] = group * len(chances) + bid
                weights[row] = weight * chances[np.uint64(bid)]
        rows, done = rows + taken, done + taken
        if done == count:
            index, done = index + 1, 0
    return index, done, rows
