"""The thresholds that a bidder's bids must beat. The slot that exceeds its own by most wins.

If the bidder then pays the bid or that threshold, a few numbers describe a whole scenario.
"""

from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import ROUNDED, TIE_TOLERANCE, Market
from cabne_pipeline.auctions.xor.allocation.winners import net_bid
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.kernels.pauses import spans
from cabne_pipeline.records.fields import Flags, Floats, Indices

# An allocation that misses the best welfare by more than this share of the highest value hardly
# ever matters. To save time, it counts in `misses` even if the tie rule would never choose it.
_WIDE_MISS = 1e4 * TIE_TOLERANCE
# A block of scenarios has about this many welfares, so that it stays in the cache.
_BLOCK_FLOATS, _FEWEST_ROWS = 2**13, 32


@attrs.frozen(eq=False)
class Thresholds:
    """What one bidder must beat in each of n scenarios.

    Three (n, 1 + r) arrays have a column for each option: to lose, or to win a slot. `welfare` is
    the others' best net welfare, and `ways` counts the allocations by which the tie rule can reach
    it. Any other way that differs by more than rounding falls short by at least `misses`.
    """

    welfare: Floats
    ways: Floats
    misses: Floats
    tolerances: Floats
    weights: Floats

    def take(self, rows: Indices | slice) -> "Thresholds":
        return Thresholds(*(column[rows] for column in attrs.astuple(self, recurse=False)))

    @property
    def levels(self) -> Floats:
        """The (n, r) thresholds: the net bid at which each slot ties with losing."""
        return self.welfare[:, :1] - self.welfare[:, 1:]


class _Block(NamedTuple):
    """Working memory. Scenarios run along the last axis, so that the inner loops vectorise."""

    net: Floats  # by bidder and slot
    welfare: Floats  # by allocation
    best: Floats  # this and the next two are by option
    ways: Floats
    misses: Floats
    room: Floats  # the highest net bid that could join an allocation


def find_thresholds(
    market: Market, own: int, bids: Floats, weights: Floats, eligible: Flags, top_value: float
) -> Thresholds:
    """The thresholds of bidder `own` against the others' (n, bidders, width) bids. `eligible` says
    which of the bidder's own bids meet their reserve, which matters to ties."""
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
    """Fills the net bids, with zeros for `own`, and the tie `widths`, which must start at zero."""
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
    """Counts an allocation as a tie or a miss. The tie rule skips any with room for another bid."""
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
    """The exact thresholds in an auction with one winner. `distributions` has, for each kind of
    opponent, the net bids, their probabilities and the number of such opponents. A bid that does
    not reach the `floor` is −∞. `reserve` is the highest reserve that was subtracted."""
    every = np.concatenate([[-np.inf], *(nets for nets, _, _ in distributions)])
    levels, places = np.unique(every, return_inverse=True)
    tolerances = TIE_TOLERANCE * (np.abs(np.maximum(levels, floor)) + reserve)
    apart = np.append(np.diff(levels) > tolerances[1:], True)
    # A long chain of nearly equal bids is not one tie, so it is cut at multiples of the tolerance.
    ends = np.flatnonzero(apart)[np.cumsum(apart) - apart]
    with np.errstate(invalid="ignore"):
        widths = np.floor((levels[ends] - levels) / tolerances[ends])
    apart[:-1] |= widths[:-1] > widths[1:]
    misses, levels, tolerances = _next_below(levels, apart), levels[apart], tolerances[apart]
    places = (np.cumsum(apart) - apart)[places[1:]]
    weights, shares = _highest_level(distributions, places, len(levels))
    kept = weights > 0
    shares = shares[kept]
    shares[levels[kept] < floor] = 1  # Nobody else meets the reserve.
    welfare = np.stack([np.maximum(levels[kept], floor), np.zeros(len(shares))], axis=1)
    ways = np.stack([1 / shares - 1, np.ones(len(shares))], axis=1)
    misses = np.stack([misses[kept], np.full(len(shares), np.inf)], axis=1)
    return Thresholds(welfare, ways, misses, tolerances[kept], weights[kept])


def _highest_level(
    distributions: list[tuple[Floats, Floats, int]], places: Indices, count: int
) -> tuple[Floats, Floats]:
    """For each of `count` levels, the chance that the highest opposing bid lies there, and the
    bidder's chance to win a tie with it. `places` gives the level of every bid in `distributions`.

    Let r be the chance that an opponent who bids at most a level bids exactly that. With m others
    tied, the bidder's share is 1/(m+1) = ∫ (1 − t)^m dt. So if nobody bids more, the chance to win
    is the integral over [0, 1] of Π (1 − t·r), which Gauss-Legendre quadrature gives exactly.
    """
    if not distributions:
        return np.ones(count), np.ones(count)
    parts, ends = [], np.cumsum([len(nets) for nets, _, _ in distributions])
    for own, (_, masses, copies) in zip(np.split(places, ends[:-1]), distributions, strict=True):
        made, inverse = np.unique(own[masses > 0], return_inverse=True)
        tied = np.bincount(inverse, masses[masses > 0])
        parts.append((made, tied / np.cumsum(tied), np.full(len(made), copies)))
    at, ratios, numbers = map(np.concatenate, zip(*parts, strict=True))
    with np.errstate(divide="ignore"):
        logs = np.bincount(at, numbers * np.log1p(-ratios), count)
    at_most = np.exp(np.append(np.cumsum(logs[:0:-1])[::-1], 0))
    reached, tying = -np.expm1(logs), np.bincount(at, numbers, count)
    # Where only one opponent can tie, the bidder's share is a half.
    shares, crowded = np.full(count, 0.5), tying[at] > 1
    levels, at = np.unique(at[crowded], return_inverse=True)
    nodes, weights = np.polynomial.legendre.leggauss(int(tying.max()) // 2 + 1)
    won = reached[levels].copy()
    for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        won += weight * np.expm1(
            np.bincount(at, numbers[crowded] * np.log1p(-node * ratios[crowded]))
        )
    shares[levels] = np.clip(won / reached[levels], 1 / (tying[levels] + 1), 0.5)
    return at_most * reached, shares


def _next_below(levels: Floats, picked: Flags) -> Floats:
    """The distance from each `picked` level to the next lower one, ignoring gaps of rounding."""
    tops = levels[picked]
    below = np.searchsorted(levels, tops - ROUNDED * TIE_TOLERANCE * np.abs(tops)) - 1
    misses, found = np.full(len(tops), np.inf), below >= 0
    misses[found] = tops[found] - levels[below[found]]
    return misses
