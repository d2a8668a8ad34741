"""Builds the batches of auctions that a plug-in prices when one bidder tries many bids.

Each call covers one scenario and one allocation in which the bidder wins. The bidder has a `place`
among the winners, and each tried bid that wins makes one *row* of a batch.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.auctions.xor.allocation.winners import Buffers
from cabne_pipeline.auctions.xor.sale import Winners, sets_of
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

# A batch is large enough to hide Python's overhead, and small enough to stay in the cache.
_BATCH_FLOATS, _FEWEST_ROWS = 2**17, 24
# The rounding error in what a set of winners must pay, as a share of the sum of the winning bids.
_ROUNDING = 2.0**-47


class Sale(NamedTuple):
    """The winners of an allocation, among whom the bidder has this `place`."""

    bidders: Indices
    slots: Indices
    reserves: Floats
    place: int
    taking_part: Indices  # for each allocation, which of the other winners also win in it


class Tried(NamedTuple):
    """The bidder's (r, m) bids and net bids."""

    bids: Floats
    nets: Floats


class Rows(NamedTuple):
    """The arrays of a batch. Auctions run along the last axis, except in `all_bids`."""

    won: Floats
    vcg: Floats
    needs: Floats
    all_bids: Floats


class Scratch(NamedTuple):
    """Working memory, with room for the most winners."""

    listed: Indices  # (2, winners): bidders and slots
    reserves: Floats
    taking_part: Indices
    costs: Floats  # (options, sets): the best welfare with only that set of the other winners
    limits: Floats  # (3, sets): each set's reserves, and its bids and net bids except the bidder's
    picked: Indices  # the bids that are to be priced
    nets: Floats  # (r, m): the net amounts of the picked bids


def scratch_for(market: Market, slots: int, size: int) -> Scratch:
    most = market.most_winners
    return Scratch(
        np.empty((2, most), np.int64),
        np.empty(most),
        np.empty(len(market.parent), np.int64),
        np.empty((slots + 1, 2**most)),
        np.empty((3, 2**most)),
        np.empty(size, np.int64),
        np.empty((slots, size)),
    )


def rows_for(market: Market, winners: int, most: int) -> Rows:
    """Allocates a batch of at most `most` rows."""
    room = max(_BATCH_FLOATS // (2**winners + 2 * winners + market.reserve.size), _FEWEST_ROWS)
    room = min(room, most)
    won, vcg, needs = (np.empty((height, room)) for height in (winners, winners, 2**winners - 1))
    return Rows(won, vcg, needs, np.empty((room, *market.reserve.shape)))


def as_winners(market: Market, allocation: int, rows: Rows, count: int) -> Winners:
    """The first `count` rows of a batch, as the `Winners` that the rule gets. Each winner's column
    is contiguous, which makes NumPy fast on so few columns."""
    bidders = np.flatnonzero(market.option[:, allocation])
    slots, sets = market.option[bidders, allocation] - 1, sets_of(len(bidders))
    bids, vcg, needs = (np.asfortranarray(each.T[:count]) for each in rows[:3])
    reserves = market.reserve[bidders, slots]
    return Winners(bids, vcg, sets, needs, reserves, bidders, slots, rows.all_bids[:count])


@inlined
def lowered(need: float, subset: int, winning_bids: float) -> float:
    """What a set must pay, less an allowance for rounding if it has several winners. A set that its
    VCG payments just cover then never seems to fall short, which matters to a rule that divides the
    shortfall by the winners' room to pay more."""
    return max(need - _ROUNDING * winning_bids, 0.0) if subset & (subset - 1) else need


@subroutine
def list_sale(market: Market, allocation: int, own: int, scratch: Scratch) -> Sale:
    """The `Sale` of an allocation."""
    bidders, slots, reserves = scratch.listed[0], scratch.listed[1], scratch.reserves
    taking_part, count, place = scratch.taking_part, 0, 0
    for other in range(len(taking_part)):
        taking_part[other] = 0
    for bidder in range(len(market.option)):
        options, slot = market.option[bidder], market.option[bidder, allocation] - 1
        if slot < 0:
            continue
        bidders[count], slots[count], reserves[count] = bidder, slot, market.reserve[bidder, slot]
        if bidder == own:
            place = count
        else:
            for other in range(len(taking_part)):
                taking_part[other] |= int(options[other] > 0) << count
        count += 1
    return Sale(bidders[:count], slots[:count], reserves[:count], place, taking_part)


@subroutine
def pick_bids(chances: Floats, picked: Indices) -> int:
    """Lists and counts the bids that have a chance to win."""
    count = 0
    for bid in range(len(chances)):
        picked[np.uint64(count)] = bid
        count += int(chances[bid] > 0)
    return count


@subroutine
def fill_costs(
    market: Market, sale: Sale, others: Floats, buffers: Buffers, scratch: Scratch
) -> None:
    """Fills `scratch.costs` and `scratch.limits` for one scenario, as `write_rows` needs them."""
    costs, limits, options = scratch.costs, scratch.limits, market.option[sale.bidders[sale.place]]
    sets = 1 << len(sale.bidders)
    for option in range(len(costs)):
        for subset in range(sets):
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
            for subset in range(sets):
                costs[option, subset] = max(costs[option, subset], costs[option, subset & ~bit])


@inlined
def _fill_need(sale: Sale, subset: int, scratch: Scratch, needs: Floats) -> None:
    """Fills what a set without the bidder must pay, at the first `len(needs)` picked bids."""
    costs, limits, won = scratch.costs, scratch.limits, scratch.nets[sale.slots[sale.place]]
    rest = ((1 << len(sale.bidders)) - 1) ^ subset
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
def write_rows(
    tried: Tried,
    sale: Sale,
    others: Floats,
    picked: Indices,
    start: int,
    scratch: Scratch,
    batch: Rows,
) -> None:
    """Writes one auction for each `picked` bid into the batch, from row `start` on."""
    count, stop, bit = len(picked), start + len(picked), 1 << sale.place
    own, slot = sale.bidders[sale.place], sale.slots[sale.place]
    for bidder in range(len(others)):
        for other in range(others.shape[1]):
            column, offered = batch.all_bids[start:stop, bidder, other], others[bidder, other]
            if bidder == own and other < len(scratch.nets):
                _gather(tried.bids[other], picked, column)
                _gather(tried.nets[other], picked, scratch.nets[other])
            else:
                for row in range(count):
                    column[row] = offered
    mine = batch.won[sale.place, start:stop]
    limits, everyone = scratch.limits, (1 << len(sale.bidders)) - 1
    _gather(tried.bids[slot], picked, mine)
    for subset in range(1, everyone + 1):
        needs = batch.needs[subset - 1, start:stop]
        if subset & bit:
            # Before the cap at its bids, a set with the bidder in it owes the same at any own bid.
            rest, theirs = everyone ^ subset, limits[1, subset]
            need = limits[0, subset] + max(scratch.costs[0, rest] - limits[2, rest], 0.0)
            for row in range(count):
                needs[row] = min(need, theirs + mine[row])
        else:
            _fill_need(sale, subset, scratch, needs)
        for row in range(count):
            needs[row] = lowered(needs[row], subset, limits[1, everyone] + mine[row])
    for place in range(len(sale.bidders)):
        won, vcg = batch.won[place, start:stop], batch.vcg[place, start:stop]
        needs, offered = batch.needs[(1 << place) - 1, start:stop], limits[1, 1 << place]
        for row in range(count):
            vcg[row] = needs[row]
        for row in range(0 if place == sale.place else count):
            won[row] = offered
