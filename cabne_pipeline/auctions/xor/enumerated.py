"""Whole auctions over enumerated allocations: the compiled engine."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.core_program import BID, NEED, OFFSET, PAY, workspace
from cabne_pipeline.auctions.xor.market import Market
from cabne_pipeline.auctions.xor.payments import EVERYONE, Charge, Rule, charge
from cabne_pipeline.auctions.xor.winners import NOBODY, fill_coalitions, fill_welfare, is_maximal
from cabne_pipeline.kernels.compiled import kernel, subroutine
from cabne_pipeline.records.fields import Floats, Indices


class Buffers(NamedTuple):
    """Working memory for one auction at a time."""

    net: Floats
    welfare: Floats
    tied: Indices
    members: Indices
    masks: Indices
    within: Floats
    work: Floats
    scratch: Floats
    sets: Indices | None


def buffers_for(market: Market, options: int) -> Buffers:
    allocations = len(market.parent)
    return Buffers(
        np.zeros(market.reserve.shape),
        np.zeros(allocations),
        np.zeros(allocations, np.int64),
        np.zeros(market.most_winners, np.int64),
        np.zeros(allocations, np.int64),
        np.zeros((options, 2**market.most_winners)),
        *workspace(market.most_winners),
    )


def run_auctions(market: Market, rule: Rule, bids: Floats) -> tuple[Floats, Floats]:
    """(n, bidders, width) winning probabilities and (n, bidders) expected payments."""
    bids = np.require(bids, np.float64, ["C", "W"])
    wins, payments = np.zeros(bids.shape), np.zeros(bids.shape[:2])
    _run_auctions(market, rule, bids, buffers_for(market, 1), wins, payments)
    return wins, payments


@subroutine
def fill_offsets(market: Market, count: int, bids: Floats, buffers: Buffers) -> None:
    """For the winners in `members`, their bids, and for each set of them what turns the best
    welfare of everyone else into the set's need: its reserves, less the other winning net bids."""
    work = buffers.work
    work[OFFSET, 0] = 0.0
    for place in range(count):
        bidder, slot = market.bidder[buffers.members[place]], market.slot[buffers.members[place]]
        work[BID, place] = bids[bidder, slot]
        for subset in range(1 << place):
            work[OFFSET, subset | 1 << place] = work[OFFSET, subset] + market.reserve[bidder, slot]
            work[OFFSET, subset] -= buffers.net[bidder, slot]


@subroutine
def fill_needs(market: Market, allocation: int, bids: Floats, buffers: Buffers) -> int:
    """The core constraints of an allocation, after `fill_welfare`; returns how many win."""
    work, within = buffers.work, buffers.within
    count = fill_coalitions(
        market, allocation, NOBODY, buffers.welfare, buffers.members, buffers.masks, within
    )
    fill_offsets(market, count, bids, buffers)
    everyone = (1 << count) - 1
    for subset in range(everyone + 1):
        work[NEED, subset] = max(within[0, everyone ^ subset] + work[OFFSET, subset], 0.0)
    return count


@subroutine
def fill_tied(market: Market, bids: Floats, buffers: Buffers) -> int:
    """Lists the allocations among which the tie rule chooses, and returns their number."""
    welfare = buffers.welfare
    tolerance = fill_welfare(market, bids, NOBODY, buffers.net, welfare)
    best, found = 0.0, 0
    for allocation in range(len(welfare)):
        best = max(best, welfare[allocation])
    for allocation in range(len(welfare)):
        reaches = welfare[allocation] >= best - tolerance
        if reaches and is_maximal(market, allocation, buffers.net, NOBODY):
            buffers.tied[found] = allocation
            found += 1
    return found


@kernel
def _run_auctions(
    market: Market, rule: Rule, bids: Floats, buffers: Buffers, wins: Floats, payments: Floats
) -> None:
    for auction in range(len(bids)):
        found = fill_tied(market, bids[auction], buffers)
        for index in range(found):
            allocation = buffers.tied[index]
            if rule.charge != Charge.BID.value:
                count = fill_needs(market, allocation, bids[auction], buffers)
                charge(rule, count, EVERYONE, buffers.work, buffers.scratch, buffers.sets)
            place = 0
            while allocation:
                bidder, slot = market.bidder[allocation], market.slot[allocation]
                pay = bids[auction, bidder, slot]
                if rule.charge != Charge.BID.value:
                    pay = min(pay, buffers.work[PAY, place])
                wins[auction, bidder, slot] += 1 / found
                payments[auction, bidder] += pay / found
                allocation, place = market.parent[allocation], place + 1
