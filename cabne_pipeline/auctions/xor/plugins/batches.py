"""Describes a batch of auctions that all end in the same allocation, for a rule to price."""

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.auctions.xor.allocation.winners import net_bid
from cabne_pipeline.auctions.xor.sale import Winners, sets_of
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.records.fields import Floats, Indices

# A batch is large enough to hide Python's overhead, and small enough to stay in the cache.
_BATCH_FLOATS, _FEWEST_ROWS = 2**17, 24
# The welfare of all allocations is worked out for a block of auctions with about this many floats.
_BLOCK_FLOATS = 2**13
# The rounding error in what a set of winners must pay, as a share of the sum of the winning bids.
_ROUNDING = 2.0**-47


def batch_size(market: Market, allocation: int) -> int:
    """How many auctions that end in this allocation should be priced at once."""
    winners = int(np.count_nonzero(market.option[:, allocation]))
    return max(_BATCH_FLOATS // ((1 << winners) + 2 * winners + market.reserve.size), _FEWEST_ROWS)


def winners_of(market: Market, allocation: int, bids: Floats) -> Winners:
    """What a rule is told of (n, bidders, width) auctions that all end in this allocation. Each
    winner's column is contiguous, which makes NumPy fast on so few columns."""
    bidders = np.flatnonzero(market.option[:, allocation])
    slots, sets = market.option[bidders, allocation] - 1, sets_of(len(bidders))
    won = np.ascontiguousarray(bids.transpose(1, 2, 0)[bidders, slots])
    reserves, bits = market.reserve[bidders, slots], 1 << np.arange(len(bidders))
    size = max(8, _BLOCK_FLOATS // (len(market.parent) + len(sets)))
    shapes = market.reserve.shape, market.parent.shape, (len(sets) + 1,), (2,)
    nets, welfare, within, sums = (np.empty((*shape, size)) for shape in shapes)
    needs, taking_part = np.empty((len(sets), len(bids))), bits @ (market.option[bidders] > 0)
    _fill_needs(market, taking_part, bids, won, reserves, nets, welfare, within, sums, needs)
    return Winners(won.T, needs[bits - 1].T, sets, needs.T, reserves, bidders, slots, bids)


@inlined
def _fill_within(
    market: Market,
    taking_part: Indices,
    bids: Floats,
    nets: Floats,
    welfare: Floats,
    within: Floats,
) -> None:
    """`within[T]` becomes the best welfare of the losers and the set T of winners. `taking_part`
    has, for each allocation, the set of those winners who also win in it."""
    for bidder in range(nets.shape[0]):
        for slot in range(nets.shape[1]):
            net, reserve = nets[bidder, slot], market.reserve[bidder, slot]
            for row in range(len(bids)):
                net[row] = net_bid(bids[row, bidder, slot], reserve)
    within[:] = 0.0
    welfare[0] = 0.0
    for allocation in range(1, len(welfare)):
        net = nets[market.bidder[allocation], market.slot[allocation]]
        parent, own = welfare[market.parent[allocation]], welfare[allocation]
        best = within[taking_part[allocation]]
        for row in range(len(bids)):
            own[row] = total = parent[row] + net[row]
            best[row] = max(best[row], total)
    bit = 1
    while bit < len(within):
        for subset in range(len(within)):
            if subset & bit:
                best, fewer = within[subset], within[subset ^ bit]
                for row in range(len(bids)):
                    best[row] = max(best[row], fewer[row])
        bit *= 2


@inlined
def _lowered(need: float, subset: int, winning_bids: float) -> float:
    """What a set must pay, less an allowance for rounding if it has several winners. A set that its
    VCG payments just cover then never seems to fall short, which matters to a rule that divides the
    shortfall by the winners' room to pay more."""
    return max(need - _ROUNDING * winning_bids, 0.0) if subset & (subset - 1) else need


@kernel
def _fill_needs(
    market: Market,
    taking_part: Indices,
    bids: Floats,
    won: Floats,
    reserves: Floats,
    nets: Floats,
    welfare: Floats,
    within: Floats,
    sums: Floats,
    needs: Floats,
) -> None:
    """Fills what each set must pay, kept between its reserves and its bids despite rounding. The
    inner loops run over a block of auctions, so that they are vectorised."""
    ceiling, others = sums[0], sums[1]  # The bids of the set, and the other winners' net bids.
    for start in range(0, len(bids), len(others)):
        block = bids[start : start + len(others)]
        _fill_within(market, taking_part, block, nets, welfare, within)
        for subset in range(1, len(within)):
            sums[:], floor = 0.0, 0.0
            for place in range(len(won)):
                offered, reserve = won[place, start:], reserves[place]
                if subset >> place & 1:
                    floor += reserve
                    for row in range(len(block)):
                        ceiling[row] += offered[row]
                else:
                    for row in range(len(block)):
                        others[row] += max(offered[row] - reserve, 0.0)
            best, due = within[len(needs) ^ subset], needs[subset - 1, start:]
            for row in range(len(block)):
                need = min(floor + max(best[row] - others[row], 0.0), ceiling[row])
                due[row] = _lowered(need, subset, ceiling[row] + others[row])
