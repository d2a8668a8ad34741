"""Winning is a threshold: the bidder wins the slot with the largest net bid less threshold.

Where he then pays his bid or that threshold, a scenario boils down to a few numbers.
"""

from functools import reduce
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.market import ROUNDED, TIE_TOLERANCE, Market
from cabne_pipeline.auctions.xor.winners import net_bid
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.kernels.deadline import spans
from cabne_pipeline.records.fields import Flags, Floats, Indices

# A miss by more than this share of the highest value hardly ever matters. To save time, it counts
# even if the tie rule would never choose that allocation.
_WIDE_MISS = 1e4 * TIE_TOLERANCE
# A block of scenarios has about this many welfares, so that it stays in the cache.
_BLOCK_FLOATS, _FEWEST_ROWS = 2**13, 32


@attrs.frozen(eq=False)
class Thresholds:
    """For each scenario and option (lose, then each slot): the others' best net welfare, in how
    many ways the tie rule can reach it, and an amount, beyond rounding, by which every other way
    misses it at least. All three are (n, 1 + r)."""

    welfare: Floats
    ways: Floats
    misses: Floats
    tolerances: Floats
    weights: Floats

    def take(self, rows: Indices | slice) -> "Thresholds":
        return Thresholds(*(column[rows] for column in attrs.astuple(self, recurse=False)))

    @property
    def levels(self) -> Floats:
        """(n, r): the net bid that each slot takes."""
        return self.welfare[:, :1] - self.welfare[:, 1:]


class _Block(NamedTuple):
    """Working memory. Scenarios run along the last axis, so that the inner loops vectorise."""

    net: Floats  # by bidder and slot
    welfare: Floats  # by allocation
    best: Floats  # these three by option
    ways: Floats
    misses: Floats
    room: Floats  # the highest net bid that could join an allocation


def find_thresholds(
    market: Market, own: int, bids: Floats, weights: Floats, eligible: Flags, top_value: float
) -> Thresholds:
    """`eligible` says which of the bidder's bids meet their reserve, which matters to ties."""
    options, allocations = len(eligible) + 1, len(market.parent)
    welfare, ways, misses = np.zeros((3, len(bids), options))
    tolerances, bids = np.zeros(len(bids)), np.require(bids, np.float64, ["C", "W"])
    size = max(min(_BLOCK_FLOATS // allocations, len(bids)), _FEWEST_ROWS)
    shapes = market.reserve.shape, (allocations,), *[(options,)] * 3, ()
    block = _Block(*(np.empty((*shape, size)) for shape in shapes))
    for span in spans(len(bids), 5 * allocations):
        found = welfare[span], ways[span], misses[span], tolerances[span]
        _find(market, own, bids[span], eligible, _WIDE_MISS * top_value, block, *found)
    return Thresholds(welfare, ways, misses, tolerances, np.array(weights))


@kernel
def _find(
    market: Market,
    own: int,
    bids: Floats,
    eligible: Flags,
    wide: float,
    block: _Block,
    best: Floats,
    ways: Floats,
    misses: Floats,
    tolerances: Floats,
) -> None:
    for start in range(0, len(bids), len(block.room)):
        widths = tolerances[start : start + len(block.room)]
        _fill_nets(market, own, bids[start:], block.net, widths)
        _fill_best(market, own, len(widths), block)
        for allocation in range(len(market.parent)):
            _count(market, own, allocation, eligible, widths, wide, block)
        for option in range(len(block.best)):
            for row in range(len(widths)):
                best[start + row, option] = block.best[option, row]
                ways[start + row, option] = block.ways[option, row]
                misses[start + row, option] = block.misses[option, row]


@inlined
def _fill_nets(market: Market, own: int, bids: Floats, nets: Floats, widths: Floats) -> None:
    """His own are zero. The `widths` of ties begin at zero."""
    for bidder in range(nets.shape[0]):
        for slot in range(nets.shape[1]):
            net, reserve = nets[bidder, slot], market.reserve[bidder, slot]
            for row in range(len(widths)):
                bid = bids[row, bidder, slot]
                net[row] = 0.0 if bidder == own else net_bid(bid, reserve)
                counted = bidder != own and net[row] >= 0
                widths[row] = max(widths[row], TIE_TOLERANCE * bid if counted else 0.0)


@inlined
def _fill_best(market: Market, own: int, count: int, block: _Block) -> None:
    for option in range(len(block.best)):
        for row in range(count):
            block.best[option, row] = block.ways[option, row] = block.welfare[0, row] = 0.0
            block.misses[option, row] = np.inf
    for allocation in range(1, len(market.parent)):
        welfare, parent = block.welfare[allocation], block.welfare[market.parent[allocation]]
        net = block.net[market.bidder[allocation], market.slot[allocation]]
        best = block.best[market.option[own, allocation]]
        for row in range(count):
            welfare[row] = total = parent[row] + net[row]
            best[row] = max(best[row], total)


@inlined
def _count(
    market: Market,
    own: int,
    allocation: int,
    eligible: Flags,
    widths: Floats,
    wide: float,
    block: _Block,
) -> None:
    """As a way or a miss. The tie rule never chooses an allocation with room for another bid."""
    option, welfare, room = market.option[own, allocation], block.welfare[allocation], block.room
    best, ways, misses, close = block.best[option], block.ways[option], block.misses[option], 0
    for row in range(len(widths)):
        room[row] = -np.inf
        close += int(best[row] - welfare[row] <= max(wide, 2 * widths[row]))
    way = 1.0
    for bidder in range(len(block.net) if close else 0):
        for slot in range(block.net.shape[1]):
            if not market.addable[allocation, bidder, slot]:
                continue
            if bidder != own:
                net = block.net[bidder, slot]
                for row in range(len(widths)):
                    room[row] = max(room[row], net[row])
            elif eligible[slot]:
                way = 0.0
    for row in range(len(widths)):
        miss, maximal = best[row] - welfare[row], room[row] < 0
        ways[row] += way if maximal & (welfare[row] >= best[row] - widths[row]) else 0.0
        counts = (miss > ROUNDED * widths[row]) & ((miss > wide) | maximal)
        misses[row] = min(misses[row], miss if counts else np.inf)


def highest_bid_thresholds(
    distributions: list[tuple[Floats, Floats, int]], floor: float, reserve: float
) -> Thresholds:
    """Exact thresholds when only one can win, from each kind of opponent's net bids, their masses,
    and how many opponents are of that kind. A bid that does not reach the `floor` is −∞, and
    `reserve` is the highest that was taken off.

    With m others tied at the top the bidder's share is 1/(m+1) = ∫ x^m dx. So his chance at a tie
    is the integral over [0, 1] of Π (P(below) + x·P(tied)), which Gauss-Legendre gives exactly.
    """
    levels = reduce(np.union1d, (nets for nets, _, _ in distributions), np.array([-np.inf]))
    tolerances = TIE_TOLERANCE * (np.abs(np.maximum(levels, floor)) + reserve)
    apart = np.append(np.diff(levels) > tolerances[1:], True)
    # A long run of near neighbours is no single tie, so it is cut at every tolerance.
    ends = np.flatnonzero(apart)[np.cumsum(apart) - apart]
    with np.errstate(invalid="ignore"):
        widths = np.floor((levels[ends] - levels) / tolerances[ends])
    apart[:-1] |= widths[:-1] > widths[1:]
    misses, levels, tolerances = _next_below(levels, apart), levels[apart], tolerances[apart]
    opponents = sum(copies for _, _, copies in distributions)
    nodes, node_weights = np.polynomial.legendre.leggauss(opponents // 2 + 1)
    at_most, at_tie = np.ones(len(levels)), np.ones((len(nodes), len(levels)))
    for net, masses, copies in distributions:
        tied = np.bincount(np.searchsorted(levels, net), masses, len(levels))
        cumulative = np.cumsum(tied)
        at_most *= cumulative**copies
        at_tie *= (cumulative - tied * (1 - nodes[:, None]) / 2) ** copies
    weights = np.diff(at_most, prepend=0.0)
    gained = node_weights @ at_tie / 2 - (at_most - weights)
    kept = weights > 0
    shares = np.clip(gained[kept] / weights[kept], 1 / (opponents + 1), 1)
    shares[levels[kept] < floor] = 1  # Nobody else meets the reserve.
    welfare = np.stack([np.maximum(levels[kept], floor), np.zeros(len(shares))], axis=1)
    ways = np.stack([1 / shares - 1, np.ones(len(shares))], axis=1)
    misses = np.stack([misses[kept], np.full(len(shares), np.inf)], axis=1)
    return Thresholds(welfare, ways, misses, tolerances[kept], weights[kept])


def _next_below(levels: Floats, picked: Flags) -> Floats:
    """How far each picked one of the rising levels is above the next that is not its rounding."""
    tops = levels[picked]
    below = np.searchsorted(levels, tops - ROUNDED * TIE_TOLERANCE * np.abs(tops)) - 1
    misses, found = np.full(len(tops), np.inf), below >= 0
    misses[found] = tops[found] - levels[below[found]]
    return misses
