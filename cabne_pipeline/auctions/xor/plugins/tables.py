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
from cabne_pipeline.auctions.xor.plugins.batches import batch_size, winners_of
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
    bids: Floats  # (n, bidders, width)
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
    for span in spans(len(weights) * (size > 0), 20 * len(market.parent)):
        possible = np.zeros((len(market.parent), span.stop - span.start), np.bool_)
        _mark_allocations(market, own, others[span], buffers, shares, possible)
        for allocation in np.flatnonzero(possible.any(axis=1) & (market.option[own] > 0)):
            which = span.start + np.flatnonzero(possible[allocation])
            _add_allocation(market, price, table, int(allocation), which, buffers, shares)
    return np.ascontiguousarray(table.wins.swapaxes(1, 2)), table.payments


def _add_allocation(
    market: Market,
    price: Pricing,
    table: _Table,
    allocation: int,
    which: Indices,
    buffers: Buffers,
    shares: Shares,
) -> None:
    """Adds the chances and payments of one allocation, in the scenarios `which`."""
    place = np.count_nonzero(market.option[: table.own, allocation])
    size, tried = batch_size(market, allocation), table.payments.shape[1]
    # A scenario is never split, so there must be room for all bids of several scenarios.
    room = min(max(size, 4 * tried), len(which) * tried)
    while len(which):
        auctions = np.empty((room, *market.reserve.shape))
        batch = _Batch(auctions, np.empty(room, np.int64), np.empty(room))
        done, count = _fill_batch(market, table, allocation, which, buffers, shares, batch)
        for start in range(0, count, size):
            rows = slice(start, min(start + size, count))
            paid = np.asarray(price(winners_of(market, allocation, auctions[rows])))[:, place]
            np.add.at(table.payments.reshape(-1), batch.entries[rows], batch.weights[rows] * paid)
        which = which[done:]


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
    buffers: Buffers,
    shares: Shares,
    batch: _Batch,
) -> tuple[int, int]:
    """Writes an auction for each bid that wins, and adds its chance to the table, for as many of
    the scenarios as fit into the batch. Returns the numbers of scenarios and of auctions."""
    own, slot = table.own, market.option[table.own, allocation] - 1
    chances, entries, weights = shares.chances[slot], batch.entries, batch.weights
    done, count = 0, 0
    while done < len(which) and count + len(chances) <= len(batch.bids):
        others, weight = table.others[which[done]], table.weights[which[done]]
        group = which[done] // (len(table.weights) // len(table.nets))
        fill_shares(market, own, others, table.nets[group], buffers, shares)
        first, wins, offset = count, table.wins[group, slot], group * len(chances)
        for bid in range(len(chances)):
            wins[bid] += weight * chances[bid]
            entries[count], weights[count] = offset + bid, weight * chances[bid]
            count += int(chances[bid] > 0)
        for bidder in range(len(others)):
            for other in range(others.shape[1]):
                column, offered = batch.bids[first:count, bidder, other], others[bidder, other]
                if bidder == own and other < table.bids.shape[1]:
                    for row in range(len(column)):
                        column[row] = table.bids[group, other, entries[first + row] - offset]
                else:
                    for row in range(len(column)):
                        column[row] = offered
        done += 1
    return done, count
