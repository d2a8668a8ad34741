"""Winning is a threshold: the bidder wins the slot with the largest net bid less threshold.

Where he then pays his bid or that threshold, a scenario boils down to a few numbers.
"""

from functools import reduce

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.market import ROUNDED, TIE_TOLERANCE, Market
from cabne_pipeline.auctions.xor.winners import (
    Buffers,
    buffers_for,
    fill_options,
    fill_welfare,
    is_maximal,
    ways_to_lose,
)
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.kernels.deadline import spans
from cabne_pipeline.records.fields import Flags, Floats, Indices

# A miss by more than this share of the highest value hardly ever matters. To save time, it counts
# even if the tie rule would never choose that allocation.
_WIDE_MISS = 1e4 * TIE_TOLERANCE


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


def find_thresholds(
    market: Market, own: int, bids: Floats, weights: Floats, eligible: Flags, top_value: float
) -> Thresholds:
    """`eligible` says which of the bidder's bids meet their reserve, which matters to ties."""
    welfare, ways, misses = np.zeros((3, len(bids), len(eligible) + 1))
    tolerances, own_net = np.zeros(len(bids)), np.where(eligible, 0.0, -np.inf)
    bids = np.require(bids, np.float64, ["C", "W"])
    buffers = buffers_for(market)
    for span in spans(len(bids), 5 * len(market.parent)):
        found = welfare[span], ways[span], misses[span], tolerances[span]
        _find(market, own, bids[span], own_net, _WIDE_MISS * top_value, buffers, *found)
    return Thresholds(welfare, ways, misses, tolerances, np.array(weights))


@kernel
def _find(
    market: Market,
    own: int,
    bids: Floats,
    own_net: Floats,
    wide: float,
    buffers: Buffers,
    best: Floats,
    ways: Floats,
    misses: Floats,
    tolerances: Floats,
) -> None:
    net, welfare, tied = buffers.net, buffers.welfare, buffers.tied
    for row in range(len(bids)):
        tolerance = fill_welfare(market, bids[row], own, net, welfare)
        found = fill_options(market, own, net, welfare, tolerance, best[row], ways[row], tied)
        ways[row, 0] = ways_to_lose(market, own, tied, found, own_net)
        _fill_misses(market, own, buffers, ROUNDED * tolerance, wide, best[row], misses[row])
        tolerances[row] = tolerance


@inlined
def _fill_misses(
    market: Market,
    own: int,
    buffers: Buffers,
    rounding: float,
    wide: float,
    best: Floats,
    misses: Floats,
) -> None:
    options, welfare = market.option[own], buffers.welfare
    for option in range(len(misses)):
        misses[option] = np.inf
    for allocation in range(len(welfare)):
        option = options[allocation]
        miss = best[option] - welfare[allocation]
        counts = miss > rounding and (
            miss > wide or is_maximal(market, allocation, buffers.net, own)
        )
        misses[option] = min(misses[option], miss if counts else np.inf)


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
