"""Sums over thresholds for many bids at once, with ties split exactly."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE
from cabne_pipeline.auctions.xor.thresholds import Thresholds
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.kernels.deadline import spans
from cabne_pipeline.kernels.lookup import count_up_to
from cabne_pipeline.records.fields import Floats, Indices

_FAR_BELOW = -1e300


class Ranked(NamedTuple):
    """Bids ranked for one slot, by their net bid on it and by its lead over the other slot."""

    nets: Floats
    leads: Floats
    order: Indices
    net_ranks: Indices
    lead_ranks: Indices


def rank_bids(nets: Floats) -> list[Ranked]:
    """For (m, r) net bids with r at most 2."""
    nets, ranked = np.maximum(nets, _FAR_BELOW), []
    for slot, own in enumerate(nets.T):
        lead = own - nets[:, 1 - slot] if nets.shape[1] == 2 else np.full(len(own), np.inf)
        lead[np.abs(lead) <= TIE_TOLERANCE * own] = 0
        order = np.argsort(own)
        fresh = np.diff(own[order], prepend=-np.inf) > 0
        leads, lead_ranks = np.unique(lead[order], return_inverse=True)
        ranked.append(Ranked(own[order][fresh], leads, order, np.cumsum(fresh) - 1, lead_ranks))
    return ranked


def sum_ranked(thresholds: Thresholds, ranked: list[Ranked]) -> tuple[Floats, Floats]:
    """(m, r) chances to win, and (m,) expected thresholds paid, in O((n + m) log m)."""
    sums = np.zeros((len(ranked), len(ranked[0].order), 2))
    events = 4 * len(thresholds.weights)
    links, amounts = np.empty((events, 2), np.int64), np.empty((events, 2))
    arrays = thresholds.welfare, thresholds.ways, thresholds.tolerances, thresholds.weights
    for slot, bids in enumerate(ranked):
        heads = np.full(len(bids.nets) + 1, -1)
        _list_events(*arrays, slot + 1, bids, heads, links, amounts)
        _sweep(bids, heads, links, amounts, np.zeros((len(bids.leads) + 1, 2)), sums[slot])
    return sums[:, :, 0].T, sums[:, :, 1].sum(axis=0)


@inlined
def _tie_range(ordered: Floats, level: float, tolerance: float) -> tuple[int, int]:
    stop = count_up_to(ordered, level + tolerance)
    start = stop
    while start and ordered[start - 1] >= level - tolerance:
        start -= 1
    return start, stop


@kernel
def _list_events(
    welfare: Floats,
    ways: Floats,
    tolerances: Floats,
    weights: Floats,
    option: int,
    bids: Ranked,
    heads: Indices,
    links: Indices,
    amounts: Floats,
) -> None:
    """An event adds its amounts to every bid from some net rank and lead rank on. A scenario is
    one event, or up to four if some bid ties with losing or with the other slot."""
    other = 3 - option if welfare.shape[1] == 3 else option
    count = 0
    for row in range(len(weights)):
        level = welfare[row, 0] - welfare[row, option]
        net_tie, net_win = _tie_range(bids.nets, level, tolerances[row])
        lead = welfare[row, other] - welfare[row, option]
        lead_tie, lead_win = _tie_range(bids.leads, lead, tolerances[row])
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
    bids: Ranked, heads: Indices, links: Indices, amounts: Floats, tree: Floats, sums: Floats
) -> None:
    """Goes up the net ranks, keeping a Fenwick tree over the lead ranks."""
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


def sum_directly(thresholds: Thresholds, nets: Floats, reserves: Floats) -> tuple[Floats, Floats]:
    """`sum_ranked` for any number of slots, in O(n·m)."""
    wins, paid = np.zeros(nets.shape[::-1]), np.zeros(len(nets))
    arrays = thresholds.welfare, thresholds.ways, thresholds.tolerances, thresholds.weights
    scratch = np.zeros((3, len(nets)))
    # The own bid may be the auction's largest.
    scratch[2] = TIE_TOLERANCE * (nets + reserves).max(axis=1)
    by_slot = nets.T.copy()
    for span in spans(len(thresholds.weights), 2 * nets.size):
        welfare, ways, tolerances, weights = (each[span] for each in arrays)
        _sum_directly(welfare, ways, tolerances, weights, by_slot, scratch, wins, paid)
    return wins.T, paid


@kernel
def _sum_directly(
    welfare: Floats,
    ways: Floats,
    tolerances: Floats,
    weights: Floats,
    nets: Floats,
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
                top[bid] = max(top[bid], rest + net[bid])
        for bid in range(len(top)):
            top[bid] -= max(tolerance, own_tolerance[bid])
            tied[bid] = losing_ways if losing >= top[bid] else 0.0
        for slot in range(len(nets)):
            rest, count, net = welfare[row, slot + 1], ways[row, slot + 1], nets[slot]
            for bid in range(len(top)):
                tied[bid] += count if rest + net[bid] >= top[bid] else 0.0
        for slot in range(len(nets)):
            rest, net, won = welfare[row, slot + 1], nets[slot], wins[slot]
            weight = weights[row] * ways[row, slot + 1]
            for bid in range(len(top)):
                chance = weight / tied[bid] if rest + net[bid] >= top[bid] else 0.0
                won[bid] += chance
                paid[bid] += chance * (losing - rest)
