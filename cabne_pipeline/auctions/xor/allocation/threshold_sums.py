"""Chances and expected thresholds paid for many bids at once, with ties split exactly."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import ROUNDED, TIE_TOLERANCE
from cabne_pipeline.auctions.xor.allocation.shares import FAR_BELOW
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.kernels.lookup import fill_counts_up_to
from cabne_pipeline.kernels.pauses import spans
from cabne_pipeline.records.fields import Floats, Indices

# So many amounts of own bids are compared with a scenario at once, since they stay in the cache.
_CACHED_FLOATS = 2**13


class _Ranked(NamedTuple):
    """Bids ranked for one slot, by their net bid on it and by its lead over the other slot."""

    nets: Floats
    leads: Floats
    order: Indices
    net_ranks: Indices
    lead_ranks: Indices


class Offers:
    """One bidder's (m, r) net bids, ready to be summed against any thresholds.

    The tie tolerance is a fraction of the auction's largest bid, which may be the bidder's own, or
    with `by_welfare` of the best welfare. With `ranked` and at most two slots, the bids are sorted
    first, which saves time when there are many.
    """

    def __init__(self, nets: Floats, reserves: Floats, by_welfare: bool, ranked: bool) -> None:
        self._nets, self._by_welfare = nets, by_welfare
        self._widths = TIE_TOLERANCE * np.abs(np.where(np.isinf(nets), 0, nets + reserves)).max(1)
        self._ranked = _rank(nets, self._widths) if ranked and nets.shape[1] <= 2 else None

    def sums(self, thresholds: Thresholds) -> tuple[Floats, Floats]:
        """The (m, r) chances to win and the (m,) expected thresholds paid."""
        if self._ranked is None:
            return self._one_by_one(thresholds, np.arange(len(self._nets)))
        wins, paid, gaps = _sum_ranked(thresholds, self._ranked, self._widths.max(initial=0))
        # Ranked sums use one tolerance per scenario, so bids at the edge of a tie are summed again.
        if (doubtful := np.flatnonzero(gaps <= self._widths)).size:
            wins[doubtful], paid[doubtful] = self._one_by_one(thresholds, doubtful)
        return wins, paid

    def _one_by_one(self, thresholds: Thresholds, rows: Indices) -> tuple[Floats, Floats]:
        """The `sums` of the bids in `rows`, comparing each with each scenario, in O(n·m)."""
        if len(rows) > (most := _CACHED_FLOATS // self._nets.shape[1]):
            parts = [
                self._one_by_one(thresholds, rows[k : k + most]) for k in range(0, len(rows), most)
            ]
            return np.vstack([wins for wins, _ in parts]), np.hstack([paid for _, paid in parts])
        nets = np.ascontiguousarray(self._nets[rows].T)
        wins, paid, scratch = np.zeros(nets.shape), np.zeros(len(rows)), np.zeros((3, len(rows)))
        scratch[2] = self._widths[rows]
        arrays = thresholds.welfare, thresholds.ways, thresholds.tolerances, thresholds.weights
        for span in spans(len(thresholds.weights), 2 * nets.size):
            welfare, ways, widths, weights = (each[span] for each in arrays)
            _sum_directly(
                welfare, ways, widths, weights, nets, self._by_welfare, scratch, wins, paid
            )
        return wins.T, paid


def _rank(nets: Floats, widths: Floats) -> list[_Ranked]:
    nets, ranked = np.maximum(nets, FAR_BELOW), []
    for slot, own in enumerate(nets.T):
        lead = own - nets[:, 1 - slot] if nets.shape[1] == 2 else np.full(len(own), np.inf)
        lead[np.abs(lead) <= ROUNDED * widths] = 0
        order = np.argsort(own)
        fresh = np.diff(own[order], prepend=-np.inf) > 0
        leads, lead_ranks = np.unique(lead[order], return_inverse=True)
        ranked.append(_Ranked(own[order][fresh], leads, order, np.cumsum(fresh) - 1, lead_ranks))
    return ranked


def _sum_ranked(
    thresholds: Thresholds, ranked: list[_Ranked], widest: float
) -> tuple[Floats, Floats, Floats]:
    """The sums in O((n + m) log m), and each bid's least gap to a tie; see `_tie_range`."""
    count, events = len(ranked[0].order), 4 * len(thresholds.weights)
    sums, least = np.zeros((len(ranked), count, 2)), np.full(count, np.inf)
    links, amounts = np.empty((events, 2), np.int64), np.empty((events, 2))
    arrays = thresholds.welfare, thresholds.ways, thresholds.tolerances, thresholds.weights
    searches = np.empty((2, events // 4)), np.empty((2, events // 4), np.int64)
    for slot, bids in enumerate(ranked):
        heads, gaps = np.full(len(bids.nets) + 1, -1), np.full((2, count), np.inf)
        _list_events(*arrays, slot + 1, bids, widest, *searches, gaps, heads, links, amounts)
        _sweep(bids, heads, links, amounts, np.zeros((len(bids.leads) + 1, 2)), sums[slot])
        if gaps.min(initial=np.inf) < np.inf:
            own = np.minimum(gaps[0, bids.net_ranks], gaps[1, bids.lead_ranks])
            least[bids.order] = np.minimum(least[bids.order], own)
    return sums[:, :, 0].T, sums[:, :, 1].sum(axis=0), least


@inlined
def _reaches(
    welfare: Floats, tolerances: Floats, row: int, option: int, other: int
) -> tuple[float, float]:
    """The distance that surely is a tie, and how far ties can reach unless own bids widen them."""
    sure = tolerances[row]
    # Among three options, near ties need not be transitive: only exact ones are sure.
    if other != option:
        return ROUNDED * sure, 2 * max(sure, TIE_TOLERANCE * abs(welfare[row, 0]))
    return sure, 0.0


@inlined
def _tie_range(
    ordered: Floats, first: int, level: float, sure: float, reach: float, near: float, gaps: Floats
) -> tuple[int, int]:
    """The range of entries within `sure` of `level`. `first` is the first entry more than `near`
    above it. For the other entries within `near`, `gaps` records the distance beyond `reach`."""
    start = stop = first
    while first and ordered[first - 1] >= level - near:
        first -= 1
        gap = ordered[first] - level
        if abs(gap) > sure:
            gaps[first] = min(gaps[first], abs(gap) - reach)
        if gap > sure:
            stop = first
        if gap >= -sure:
            start = first
    return start, stop


@kernel
def _list_events(
    welfare: Floats,
    ways: Floats,
    tolerances: Floats,
    weights: Floats,
    option: int,
    bids: _Ranked,
    widest: float,
    limits: Floats,
    above: Indices,
    gaps: Floats,
    heads: Indices,
    links: Indices,
    amounts: Floats,
) -> None:
    """Turns scenarios into events. An event adds a chance and a payment to every bid from some net
    rank and lead rank on. A scenario makes one event, or up to four if some bid ties with losing or
    with the other slot."""
    other = 3 - option if welfare.shape[1] == 3 else option
    count, net_gaps, lead_gaps = 0, gaps[0], gaps[1]
    for row in range(len(weights)):
        sure, reach = _reaches(welfare, tolerances, row, option, other)
        limits[0, row] = welfare[row, 0] - welfare[row, option] + (sure + reach + widest)
        limits[1, row] = welfare[row, other] - welfare[row, option] + (sure + reach + widest)
    fill_counts_up_to(bids.nets, limits[0], above[0])
    fill_counts_up_to(bids.leads, limits[1], above[1])
    for row in range(len(weights)):
        sure, reach = _reaches(welfare, tolerances, row, option, other)
        level, near = welfare[row, 0] - welfare[row, option], sure + reach + widest
        net_tie, net_win = _tie_range(bids.nets, above[0, row], level, sure, reach, near, net_gaps)
        lead, first = welfare[row, other] - welfare[row, option], above[1, row]
        lead_tie, lead_win = _tie_range(bids.leads, first, lead, sure, reach, near, lead_gaps)
        mine = ways[row, option]
        both = against_losing = against_other = 0.0
        if net_tie < net_win:
            against_losing = mine / (mine + ways[row, 0])
        if lead_tie < lead_win:
            against_other = mine / (mine + ways[row, other])
            if net_tie < net_win:
                both = mine / (mine + ways[row, 0] + ways[row, other])
        for net_rank, lead_rank, share in (
            (net_win, lead_win, 1 - against_losing - against_other + both),
            (net_tie, lead_win, against_losing - both),
            (net_win, lead_tie, against_other - both),
            (net_tie, lead_tie, both),
        ):
            if share:
                links[count, 0], links[count, 1] = heads[net_rank], lead_rank
                amounts[count, 0] = share * weights[row]
                amounts[count, 1] = share * weights[row] * level
                heads[net_rank] = count
                count += 1


@kernel
def _sweep(
    bids: _Ranked, heads: Indices, links: Indices, amounts: Floats, tree: Floats, sums: Floats
) -> None:
    """Sums each bid's events, going up the net ranks with a Fenwick tree over the lead ranks."""
    reached = 0
    for place in range(len(bids.order)):
        while reached <= bids.net_ranks[place]:
            event = heads[reached]
            while event >= 0:
                node, chance, paid = links[event, 1] + 1, amounts[event, 0], amounts[event, 1]
                while node < len(tree):
                    tree[node, 0] += chance
                    tree[node, 1] += paid
                    node += node & -node
                event = links[event, 0]
            reached += 1
        node, chance, paid = bids.lead_ranks[place] + 1, 0.0, 0.0
        while node:
            chance += tree[node, 0]
            paid += tree[node, 1]
            node &= node - 1
        sums[bids.order[place], 0], sums[bids.order[place], 1] = chance, paid


@kernel
def _sum_directly(
    welfare: Floats,
    ways: Floats,
    tolerances: Floats,
    weights: Floats,
    nets: Floats,
    by_welfare: bool,
    scratch: Floats,
    wins: Floats,
    paid: Floats,
) -> None:
    # Each innermost loop runs over the bids without a branch, so that it vectorises.
    top, tied, own_tolerance = scratch[0], scratch[1], scratch[2]
    for row in range(len(weights)):
        losing, losing_ways, tolerance = welfare[row, 0], ways[row, 0], tolerances[row]
        for bid in range(len(top)):
            top[bid] = losing
        for slot in range(len(nets)):
            rest, net = welfare[row, slot + 1], nets[slot]
            for bid in range(len(top)):
                total, best = rest + net[bid], top[bid]
                top[bid] = total if total > best else best
        for bid in range(len(top)):
            by_bids = max(tolerance, own_tolerance[bid])
            top[bid] -= TIE_TOLERANCE * abs(top[bid]) if by_welfare else by_bids
            tied[bid] = losing_ways if losing >= top[bid] else 0.0
        for slot in range(len(nets)):
            rest, count, net = welfare[row, slot + 1], ways[row, slot + 1], nets[slot]
            for bid in range(len(top)):
                tied[bid] += count if rest + net[bid] >= top[bid] else 0.0
        for bid in range(len(top)):
            tied[bid] = 1 / tied[bid]
        for slot in range(len(nets)):
            rest, net, won = welfare[row, slot + 1], nets[slot], wins[slot]
            weight = weights[row] * ways[row, slot + 1]
            for bid in range(len(top)):
                share = weight * tied[bid]
                chance = share if rest + net[bid] >= top[bid] else 0.0
                won[bid] += chance
                paid[bid] += chance * (losing - rest)
