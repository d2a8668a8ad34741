"""One bidder's chances to win at many bids, in one scenario. Loops over the bids vectorise."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, Market
from cabne_pipeline.auctions.xor.allocation.winners import (
    Buffers,
    fill_options,
    fill_welfare,
    ways_to_lose,
)
from cabne_pipeline.kernels.compiled import subroutine
from cabne_pipeline.records.fields import Floats

# Stands for a net bid of minus infinity where that would be multiplied by zero.
FAR_BELOW = -1e300


class Shares(NamedTuple):
    """Working memory for one scenario. An option is to lose, or to win a slot."""

    best: Floats  # by option: the others' best welfare
    counts: Floats  # by option: the number of allocations that reach that welfare
    chances: Floats  # (r, m): the chance of each best allocation in which the bid wins the slot
    tying: Floats  # by bid: the least welfare that ties with the best
    ways: Floats  # by bid: the number of tied allocations


def shares_for(slots: int, size: int) -> Shares:
    (best, counts), (tying, ways) = np.zeros((2, slots + 1)), np.zeros((2, size))
    return Shares(best, counts, np.zeros((slots, size)), tying, ways)


def net_bids(bids: Floats, reserves: Floats) -> Floats:
    """Bids less their reserves, or −∞ below the reserve. This is `net_bid` for arrays."""
    return np.where(bids >= reserves * (1 - TIE_TOLERANCE), np.maximum(bids - reserves, 0), -np.inf)


def nets_by_slot(bids: Floats, reserves: Floats) -> Floats:
    """From (…, m, r) bids to the (…, r, m) net bids that the kernels take."""
    return np.ascontiguousarray(np.maximum(net_bids(bids, reserves), FAR_BELOW).swapaxes(-1, -2))


@subroutine
def fill_shares(
    market: Market, own: int, bids: Floats, nets: Floats, buffers: Buffers, shares: Shares
) -> tuple[int, float]:
    """Fills `shares.chances` for the bidder's `nets` against the others' `bids`. Returns how many
    allocations `buffers.tied` lists as best for their options, and the tie tolerance."""
    best, counts, tying, ways = shares.best, shares.counts, shares.tying, shares.ways
    net, welfare, tied = buffers
    tolerance = fill_welfare(market, bids, own, net, welfare)
    found = fill_options(market, own, net, welfare, tolerance, best, counts, tied)
    losing = best[0]
    for bid in range(len(ways)):
        tying[bid], ways[bid] = losing, 0.0
    for slot in range(len(nets)):
        rest, offered, reserve = best[slot + 1], nets[slot], market.reserve[own, slot]
        for bid in range(len(ways)):
            tying[bid] = max(tying[bid], rest + offered[bid])
            ways[bid] = max(ways[bid], offered[bid] + reserve)  # Here, the largest own bid.
    for bid in range(len(ways)):
        tying[bid] -= max(tolerance, TIE_TOLERANCE * ways[bid])
        ways[bid] = 0.0
    for slot in range(len(nets)):
        rest, offered, chances, count = (
            best[slot + 1],
            nets[slot],
            shares.chances[slot],
            counts[slot + 1],
        )
        for bid in range(len(ways)):
            chances[bid] = 1.0 if rest + offered[bid] >= tying[bid] else 0.0
            ways[bid] += chances[bid] * count
    ties = 0
    for bid in range(len(ways)):
        ties += int(ways[bid] > (0.0 if losing >= tying[bid] else 1.0))
    for bid in range(len(ways) if ties else 0):
        if ways[bid] and losing >= tying[bid]:
            ways[bid] += ways_to_lose(market, own, tied, found, nets[:, bid])
        for slot in range(len(nets)):
            shares.chances[slot, bid] /= max(ways[bid], 1.0)
    return found, tolerance
