"""One bidder's expected outcome at many bids, with the winners' payments left to a plug-in.

Winner determination runs for each scenario, not for each bid, and the plug-in prices only the
auctions that he wins. A *batch* holds auctions with one allocation, in which he has a `place`.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.market import Market
from cabne_pipeline.auctions.xor.sale import Pricing, Winners, sets_of
from cabne_pipeline.auctions.xor.shares import Shares, fill_shares, nets_by_slot, shares_for
from cabne_pipeline.auctions.xor.winners import Buffers, buffers_for, fill_options, fill_welfare
from cabne_pipeline.kernels.compiled import inlined, kernel, subroutine
from cabne_pipeline.kernels.deadline import spans
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.mechanism import Scenarios

# A batch is large enough to hide Python, and small enough to stay in the cache.
_BATCH_FLOATS, _FEWEST_ROWS = 2**17, 24


class _Table(NamedTuple):
    """Scenarios of all groups in one row; (groups, r, m) own bids, net bids and chances."""

    others: Floats
    weights: Floats
    bids: Floats
    nets: Floats
    wins: Floats
    payments: Floats


class _Sale(NamedTuple):
    """The winners of an allocation. If `spared`, he pays VCG unless a set of his needs more."""

    bidders: Indices
    slots: Indices
    reserves: Floats
    place: int
    spared: bool
    taking_part: Indices  # for each allocation, the set of his fellow winners in it


class _Batch(NamedTuple):
    """Auctions run along the last axis, except in `all_bids`."""

    won: Floats
    vcg: Floats
    needs: Floats
    all_bids: Floats
    entries: Indices  # in the table's flattened payments
    weights: Floats


class _Scratch(NamedTuple):
    """For one scenario."""

    costs: Floats  # (options, sets): the best welfare with only that set of the other winners
    limits: Floats  # (3, sets): their reserves, bids and net bids, without his
    picked: Indices  # the bids that are to be priced
    nets: Floats  # (r, m), of those
    vcg: Floats  # (winners + 2, m)


def tabulate_priced(
    market: Market, price: Pricing, known: int, own: int, scenarios: Scenarios, bids: Floats
) -> tuple[Floats, Floats]:
    """See `Tabulator`. With up to `known` winners, revenue is the least that the core allows."""
    groups, size, slots = bids.shape
    others = np.require(scenarios.bids, np.float64, ["C", "W"]).reshape(-1, *market.reserve.shape)
    weights = np.require(scenarios.weights, np.float64, ["C", "W"]).ravel()
    nets, by_slot = nets_by_slot(bids, market.reserve[own, :slots]), bids.swapaxes(1, 2).copy()
    table = _Table(others, weights, by_slot, nets, np.zeros(nets.shape), np.zeros((groups, size)))
    buffers, shares = buffers_for(market), shares_for(slots, size)
    for span in spans(len(weights) * (size > 0), 20 * len(market.parent)):
        possible = np.zeros((len(market.parent), span.stop - span.start), np.bool_)
        _mark_allocations(market, own, others[span], buffers, shares, possible)
        for allocation in np.flatnonzero(possible.any(axis=1) & (market.option[own] > 0)):
            sale = _sale(market, own, int(allocation), known)
            which = span.start + np.flatnonzero(possible[allocation])
            _add_allocation(market, price, table, sale, which, buffers, shares)
    return np.ascontiguousarray(table.wins.swapaxes(1, 2)), table.payments


def _sale(market: Market, own: int, allocation: int, known: int) -> _Sale:
    bidders = np.flatnonzero(market.option[:, allocation])
    slots, bits = market.option[bidders, allocation] - 1, 1 << np.arange(len(bidders))
    taking_part = (bits * (bidders != own)) @ (market.option[bidders] > 0)
    place, reserves = int(np.searchsorted(bidders, own)), market.reserve[bidders, slots]
    return _Sale(bidders, slots, reserves, place, len(bidders) <= known, taking_part)


def _add_allocation(
    market: Market,
    price: Pricing,
    table: _Table,
    sale: _Sale,
    which: Indices,
    buffers: Buffers,
    shares: Shares,
) -> None:
    count, (slots, size), shape = len(sale.bidders), table.nets.shape[1:], market.reserve.shape
    room = max(_BATCH_FLOATS // (2**count + 2 * count + market.reserve.size), _FEWEST_ROWS)
    room, sets = min(room, len(which) * size), sets_of(count)
    scratch = _Scratch(
        np.empty((slots + 1, 2**count)),
        np.empty((3, 2**count)),
        np.empty(size, np.int64),
        np.empty((slots, size)),
        np.empty((count + 2, size)),
    )
    index, done, payments = 0, 0, table.payments.reshape(-1)
    while index < len(which):
        won, vcg, needs = (np.empty((height, room)) for height in (count, count, len(sets)))
        entries, weights = np.empty(room, np.int64), np.empty(room)
        batch = _Batch(won, vcg, needs, np.empty((room, *shape)), entries, weights)
        index, done, rows = _fill_batch(
            market, table, sale, which, index, done, buffers, shares, scratch, batch
        )
        if rows:
            bids, least, needed = (np.asfortranarray(each.T[:rows]) for each in (won, vcg, needs))
            about = sale.reserves.copy(), sale.bidders.copy(), sale.slots.copy()
            winners = Winners(bids, least, sets.copy(), needed, *about, batch.all_bids[:rows])
            paid = np.asarray(price(winners))[:, sale.place]
            np.add.at(payments, entries[:rows], weights[:rows] * paid)


@kernel
def _mark_allocations(
    market: Market, own: int, others: Floats, buffers: Buffers, shares: Shares, possible: Flags
) -> None:
    """Those that some own bid might bring about, in each scenario."""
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
    sale: _Sale,
    which: Indices,
    index: int,
    done: int,
    buffers: Buffers,
    shares: Shares,
    scratch: _Scratch,
    batch: _Batch,
) -> tuple[int, int, int]:
    """Goes on at the scenario `which[index]`, of whose auctions `done` are in earlier batches.
    Returns where it stopped, and the number of rows."""
    own, slot = sale.bidders[sale.place], sale.slots[sale.place]
    chances, picked, rows = shares.chances[slot], scratch.picked, 0
    while index < len(which) and rows < len(batch.weights):
        others, weight = table.others[which[index]], table.weights[which[index]]
        group = which[index] // (len(table.weights) // len(table.nets))
        fill_shares(market, own, others, table.nets[group], buffers, shares)
        count, wins, fresh = 0, table.wins[group, slot], 0.0 if done else weight
        for bid in range(len(chances)):
            wins[bid] += fresh * chances[bid]
        for bid in range(len(chances)):
            picked[np.uint64(count)] = bid
            count += int(chances[bid] > 0)
        if count:
            _fill_costs(market, sale, others, buffers, scratch)
        if count and sale.spared:
            count = _settle_at_vcg(table, sale, group, count, fresh, chances, scratch)
        taken = min(count - done, len(batch.weights) - rows)
        if taken:
            _write_rows(
                table, sale, group, others, picked[done : done + taken], rows, scratch, batch
            )
            entries, weights = batch.entries[rows:], batch.weights[rows:]
            for row in range(taken):
                bid = picked[np.uint64(done + row)]
                entries[row] = group * len(chances) + bid
                weights[row] = weight * chances[np.uint64(bid)]
        rows, done = rows + taken, done + taken
        if done == count:
            index, done = index + 1, 0
    return index, done, rows


@subroutine
def _fill_costs(
    market: Market, sale: _Sale, others: Floats, buffers: Buffers, scratch: _Scratch
) -> None:
    costs, limits, options = scratch.costs, scratch.limits, market.option[sale.bidders[sale.place]]
    for option in range(len(costs)):
        for subset in range(costs.shape[1]):
            costs[option, subset] = 0.0
    for allocation in range(len(options)):
        option, subset = options[allocation], sale.taking_part[allocation]
        costs[option, subset] = max(costs[option, subset], buffers.welfare[allocation])
    limits[0, 0] = limits[1, 0] = limits[2, 0] = 0.0
    for place in range(len(sale.bidders)):
        bidder, slot, bit = sale.bidders[place], sale.slots[place], 1 << place
        offered = 0.0 if place == sale.place else others[bidder, slot]
        for subset in range(bit):
            limits[0, subset + bit] = limits[0, subset] + sale.reserves[place]
            limits[1, subset + bit] = limits[1, subset] + offered
            limits[2, subset + bit] = limits[2, subset] + buffers.net[bidder, slot]
        for option in range(len(costs)):
            for subset in range(costs.shape[1]):
                costs[option, subset] = max(costs[option, subset], costs[option, subset & ~bit])


@inlined
def _own_need(subset: int, scratch: _Scratch) -> float:
    """That of a set with him in it, before it is capped by their bids. No own bid moves it."""
    rest = (scratch.costs.shape[1] - 1) ^ subset
    return float(
        scratch.limits[0, subset] + max(scratch.costs[0, rest] - scratch.limits[2, rest], 0.0)
    )


@inlined
def _fill_need(subset: int, slot: int, scratch: _Scratch, needs: Floats) -> None:
    """That of a set without him, at as many of the picked bids as there are `needs`."""
    costs, limits, won = scratch.costs, scratch.limits, scratch.nets[slot]
    rest = (costs.shape[1] - 1) ^ subset
    best, floor, ceiling = costs[0, rest], limits[0, subset], limits[1, subset]
    for row in range(len(needs)):
        needs[row] = best
    for other in range(len(scratch.nets)):
        best, offered = costs[other + 1, rest], scratch.nets[other]
        for row in range(len(needs)):
            needs[row] = max(needs[row], best + offered[row])
    theirs = limits[2, rest]
    for row in range(len(needs)):
        needs[row] = min(floor + max(needs[row] - theirs - won[row], 0.0), ceiling)


@inlined
def _gather(source: Floats, picked: Indices, target: Floats) -> None:
    for row in range(len(picked)):
        target[row] = source[np.uint64(picked[row])]


@subroutine
def _settle_at_vcg(
    table: _Table,
    sale: _Sale,
    group: int,
    count: int,
    weight: float,
    chances: Floats,
    scratch: _Scratch,
) -> int:
    """Charges VCG where that leaves none of his sets short. The other bids stay picked."""
    picked, vcg, bit = scratch.picked, scratch.vcg, 1 << sale.place
    lacking, most, least = vcg[-2, :count], vcg[-1, :count], _own_need(bit, scratch)
    for slot in range(len(scratch.nets)):
        _gather(table.nets[group, slot], picked[:count], scratch.nets[slot])
    for place in range(len(sale.bidders)):
        if place != sale.place:
            _fill_need(1 << place, sale.slots[sale.place], scratch, vcg[place, :count])
    for row in range(count):
        most[row] = 0.0
    for subset in range(bit + 1, scratch.costs.shape[1]):
        need = _own_need(subset, scratch) - least
        if subset & bit and need > 0:
            for row in range(count):
                lacking[row] = need
            for place in range(len(sale.bidders)):
                if place != sale.place and subset >> place & 1:
                    theirs = vcg[place]
                    for row in range(count):
                        lacking[row] -= theirs[row]
            for row in range(count):
                most[row] = max(most[row], lacking[row])
    payments, left = table.payments[group], 0
    for row in range(count):
        bid, short = np.uint64(picked[row]), most[row] > 0
        payments[bid] += 0.0 if short else weight * chances[bid] * least
        picked[np.uint64(left)] = bid
        left += int(short)
    return left


@subroutine
def _write_rows(
    table: _Table,
    sale: _Sale,
    group: int,
    others: Floats,
    picked: Indices,
    start: int,
    scratch: _Scratch,
    batch: _Batch,
) -> None:
    count, stop, bit = len(picked), start + len(picked), 1 << sale.place
    own, slot = sale.bidders[sale.place], sale.slots[sale.place]
    for bidder in range(len(others)):
        for other in range(others.shape[1]):
            column, offered = batch.all_bids[start:stop, bidder, other], others[bidder, other]
            if bidder == own and other < len(scratch.nets):
                _gather(table.bids[group, other], picked, column)
                _gather(table.nets[group, other], picked, scratch.nets[other])
            else:
                for row in range(count):
                    column[row] = offered
    mine = batch.won[sale.place, start:stop]
    _gather(table.bids[group, slot], picked, mine)
    for subset in range(1, scratch.costs.shape[1]):
        needs = batch.needs[subset - 1, start:stop]
        if subset & bit:
            need, theirs = _own_need(subset, scratch), scratch.limits[1, subset]
            for row in range(count):
                needs[row] = min(need, theirs + mine[row])
        else:
            _fill_need(subset, slot, scratch, needs)
    for place in range(len(sale.bidders)):
        won, vcg = batch.won[place, start:stop], batch.vcg[place, start:stop]
        needs, offered = batch.needs[(1 << place) - 1, start:stop], scratch.limits[1, 1 << place]
        for row in range(count):
            vcg[row] = needs[row]
        for row in range(0 if place == sale.place else count):
            won[row] = offered
