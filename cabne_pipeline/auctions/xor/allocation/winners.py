"""Kernels for winner determination and the tie rule.

Bids are taken net of their bundle's reserve; a bid below it is minus infinity. Where a kernel
is about one bidder, `own`, that bidder's net bids are zero, so welfare counts only the others.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, Market
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

NOBODY = -1
# `lots` picks one tied allocation in each auction. Pass this instead to average over all of them.
UNDRAWN: Indices = np.zeros(0, np.int64)


class Buffers(NamedTuple):
    """Working memory for one auction: net bids, each allocation's welfare, and the tied ones."""

    net: Floats
    welfare: Floats
    tied: Indices


def buffers_for(market: Market) -> Buffers:
    count = len(market.parent)
    return Buffers(np.zeros(market.reserve.shape), np.zeros(count), np.zeros(count, np.int64))


@inlined
def net_bid(bid: float, reserve: float) -> float:
    """The bid less its reserve, or −∞ if it does not meet the reserve."""
    return max(bid - reserve, 0.0) if bid >= reserve * (1 - TIE_TOLERANCE) else -np.inf


@inlined
def fill_welfare(market: Market, bids: Floats, own: int, net: Floats, welfare: Floats) -> float:
    """Fills the net bids and each allocation's welfare, and returns the tie tolerance."""
    largest = 0.0
    for bidder in range(net.shape[0]):
        for slot in range(net.shape[1]):
            if bidder == own:
                net[bidder, slot] = 0.0
            else:
                net[bidder, slot] = net_bid(bids[bidder, slot], market.reserve[bidder, slot])
                if net[bidder, slot] >= 0:
                    largest = max(largest, bids[bidder, slot])
    welfare[0] = 0.0
    for allocation in range(1, len(welfare)):
        added = net[market.bidder[allocation], market.slot[allocation]]
        welfare[allocation] = welfare[market.parent[allocation]] + added
    return TIE_TOLERANCE * largest


@inlined
def is_maximal(market: Market, allocation: int, net: Floats, own: int) -> bool:
    """Whether the allocation has no room for a further bid, not counting the bids of `own`."""
    for bidder in range(net.shape[0]):
        if bidder != own:
            for slot in range(net.shape[1]):
                if market.addable[allocation, bidder, slot] and net[bidder, slot] >= 0:
                    return False
    return True


@inlined
def fill_options(
    market: Market,
    own: int,
    net: Floats,
    welfare: Floats,
    tolerance: float,
    best: Floats,
    counts: Floats,
    tied: Indices,
) -> int:
    """Finds, for each option of `own` (lose, or win a slot), the others' best welfare and how many
    allocations reach it. Lists those allocations in `tied` and returns their number."""
    options = market.option[own]
    for option in range(len(best)):
        best[option] = 0.0
        counts[option] = 0.0
    for allocation in range(len(welfare)):
        best[options[allocation]] = max(best[options[allocation]], welfare[allocation])
    found = 0
    for allocation in range(len(welfare)):
        option = options[allocation]
        reaches = welfare[allocation] >= best[option] - tolerance
        if reaches and is_maximal(market, allocation, net, own):
            counts[option] += 1
            tied[found] = allocation
            found += 1
    return found


@inlined
def ways_to_lose(market: Market, own: int, tied: Indices, found: int, own_net: Floats) -> float:
    """How many tied allocations leave `own` out and have no room for any bid of that bidder."""
    ways = 0.0
    for index in range(found):
        closed = market.option[own, tied[index]] == 0
        for slot in range(len(own_net)):
            if own_net[slot] >= 0 and market.addable[tied[index], own, slot]:
                closed = False
        ways += closed
    return ways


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


@inlined
def keep_drawn(found: int, lots: Indices, auction: int, buffers: Buffers) -> int:
    """Keeps only the tied allocation that `lots` picks, if given. Returns how many remain."""
    if not len(lots):
        return found
    buffers.tied[0] = buffers.tied[lots[auction]]
    return 1
