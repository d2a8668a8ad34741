"""One bidder's expected outcome at many bids: winner determination runs once per scenario."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.core_program import BID, NEED, OFFSET, PAY
from cabne_pipeline.auctions.xor.enumerated import Buffers, buffers_for, fill_offsets
from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE, Market
from cabne_pipeline.auctions.xor.payments import Rule, charge, pair_payment
from cabne_pipeline.auctions.xor.winners import (
    fill_coalitions,
    fill_options,
    fill_welfare,
    ways_to_lose,
)
from cabne_pipeline.kernels.compiled import inlined, kernel, subroutine
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Scenarios

_DEPTH = 48


class _Rival(NamedTuple):
    """His range is net of his reserve."""

    low: float
    high: float
    tolerance: float


class _Scratch(NamedTuple):
    """Working memory for one scenario."""

    best: Floats  # by option
    counts: Floats  # by option
    shares: Floats  # (r, m): the chance of each allocation in which a bid wins a slot
    coalition: Floats  # by set of winners: the best welfare of everyone else
    offsets: Floats  # by set of winners
    nodes: Floats
    stack: Floats


def net_bids(bids: Floats, reserves: Floats) -> Floats:
    """Like the kernels' `net_bid`, for arrays."""
    return np.where(bids >= reserves * (1 - TIE_TOLERANCE), np.maximum(bids - reserves, 0), -np.inf)


def tabulate(
    market: Market, rule: Rule, own: int, scenarios: Scenarios, bids: Floats
) -> tuple[Floats, Floats]:
    """See `Tabulator`."""
    others, weights, bids = (
        np.require(array, np.float64, ["C", "W"])
        for array in (scenarios.bids, scenarios.weights, bids)
    )
    size, slots = bids.shape[1:]
    rival, quantiles = None, np.full(weights.shape, -1.0)
    if (given := scenarios.rival) is not None:
        reserve = market.reserve[given.bidder, 0]
        rival = _Rival(given.low - reserve, given.high - reserve, float(given.tolerance))
        others = others.copy()
        others[:, :, given.bidder] = -1.0
        if given.quantiles is not None:
            quantiles[:] = given.quantiles
    sets = 2**market.most_winners
    scratch = _Scratch(
        best=np.zeros(slots + 1),
        counts=np.zeros(slots + 1),
        shares=np.zeros((slots, size)),
        coalition=np.zeros(sets),
        offsets=np.zeros(sets),
        nodes=np.zeros(5),
        stack=np.zeros((_DEPTH, 5)),
    )
    nets = net_bids(bids, market.reserve[own, :slots])
    wins, payments = np.zeros(bids.shape), np.zeros(bids.shape[:2])
    buffers = buffers_for(market, slots + 1)
    _tabulate(
        market, rule, own, rival, others, weights, quantiles, nets, buffers, scratch, wins, payments
    )
    return wins, payments


@subroutine
def _fill_shares(
    market: Market,
    own: int,
    nets: Floats,
    found: int,
    tolerance: float,
    tied: Indices,
    best: Floats,
    counts: Floats,
    shares: Floats,
) -> None:
    slots = nets.shape[1]
    for index in range(len(nets)):
        top = best[0]
        for slot in range(slots):
            top = max(top, best[slot + 1] + nets[index, slot])
        ways, tying = 0.0, top - max(tolerance, TIE_TOLERANCE * top)
        for slot in range(slots):
            shares[slot, index] = best[slot + 1] + nets[index, slot] >= tying
            ways += shares[slot, index] * counts[slot + 1]
        if ways and best[0] >= tying:
            ways += ways_to_lose(market, own, tied, found, nets[index])
        if ways > 1:
            for slot in range(slots):
                shares[slot, index] /= ways


@inlined
def _payment(
    rule: Rule, count: int, rival_net: float, scratch: _Scratch, buffers: Buffers
) -> float:
    """What the last of the `count` winners pays."""
    coalition, offsets, work = scratch.coalition, scratch.offsets, buffers.work
    if count == 2:
        other_vcg = max(max(coalition[1], rival_net) + offsets[1], 0.0)
        vcg = max(max(coalition[2], rival_net) + offsets[2], 0.0)
        need = max(coalition[3], rival_net) + offsets[3]
        return pair_payment(rule, work[BID, 1], vcg, work[BID, 0], other_vcg, need)
    for subset in range(1, 1 << count):
        work[NEED, subset] = max(max(coalition[subset], rival_net) + offsets[subset], 0.0)
    charge(rule, count, 1 << (count - 1), work, buffers.scratch, buffers.sets)
    return float(work[PAY, count - 1])


@inlined
def _integrate_payment(
    rule: Rule,
    count: int,
    rival: _Rival,
    top: float,
    quantile: float,
    scratch: _Scratch,
    buffers: Buffers,
) -> float:
    """The payment's integral over the rival's net bid up to `top`; with a `quantile` that is not
    negative, its estimate from that one point.

    The needs bend where he overtakes a coalition. In between, most rules are linear; adaptive
    Simpson quadrature finds the kinks and curves of the others.
    """
    if quantile >= 0:
        at = rival.low + quantile * (top - rival.low)
        return (top - rival.low) * _payment(rule, count, at, scratch, buffers)
    coalition, nodes, stack = scratch.coalition, scratch.nodes, scratch.stack
    start, total, depth = rival.low, 0.0, -1
    # Weights, or a third winner, can raise a bump that three nodes would step over.
    widest = (rival.high - rival.low) / (16 if rule.exponent else 8 if count > 2 else 1)
    while depth >= 0 or start < top:
        # Nodes 0 to 4 lie evenly over an interval. A new piece gets the even ones, then the odd.
        fresh = depth < 0
        if fresh:
            left, start = start, min(top, start + widest)
            for subset in range(1, 1 << count):
                if left < coalition[subset] < start:
                    start = coalition[subset]
            width, depth = start - left, 0
        else:
            left, width = stack[depth, 0], stack[depth, 1]
            nodes[0], nodes[2], nodes[4] = stack[depth, 2], stack[depth, 3], stack[depth, 4]
        for node in range(0 if fresh else 1, 5, 2):
            # A zero weight can make the payment jump at the very end of a piece.
            at = left + width * (0.5 + (node - 2) * (0.25 - 1e-9))
            nodes[node] = _payment(rule, count, at, scratch, buffers)
        area = width * (nodes[0] + 4 * nodes[2] + nodes[4]) / 6
        if fresh:
            parts = int(abs(nodes[0] + nodes[4] - 2 * nodes[2]) * width > rival.tolerance)
        else:
            finer = width * (nodes[0] + 4 * nodes[1] + 2 * nodes[2] + 4 * nodes[3] + nodes[4]) / 12
            # The third difference catches a kink that the fourth happens to miss.
            skew = abs(nodes[4] - 2 * nodes[3] + 2 * nodes[1] - nodes[0]) * width / 100
            rough = max(abs(finer - area), skew) > rival.tolerance and depth + 1 < _DEPTH
            parts, area = 2 * int(rough), finer
        total += 0.0 if parts else area
        for part in range(parts):
            stack[depth + part, 0], stack[depth + part, 1] = left + part * width / 2, width / parts
            for node in range(3):
                stack[depth + part, 2 + node] = nodes[2 * part + node * (3 - parts)]
        depth += parts - 1
    return total


@kernel
def _tabulate(
    market: Market,
    rule: Rule,
    own: int,
    rival: _Rival | None,
    others: Floats,
    weights: Floats,
    quantiles: Floats,
    nets: Floats,
    buffers: Buffers,
    scratch: _Scratch,
    wins: Floats,
    payments: Floats,
) -> None:
    net, welfare, tied, within = buffers.net, buffers.welfare, buffers.tied, buffers.within
    work, shares = buffers.work, scratch.shares
    coalition, offsets = scratch.coalition, scratch.offsets
    for flat in range(weights.size):
        group, scenario = divmod(flat, weights.shape[1])
        bids, own_nets = others[group, scenario], nets[group]
        tolerance = fill_welfare(market, bids, own, net, welfare)
        found = fill_options(
            market, own, net, welfare, tolerance, scratch.best, scratch.counts, tied
        )
        _fill_shares(
            market, own, own_nets, found, tolerance, tied, scratch.best, scratch.counts, shares
        )
        for choice in range(found):
            slot = market.option[own, tied[choice]] - 1
            if slot < 0:
                continue
            count = fill_coalitions(
                market, tied[choice], own, welfare, buffers.members, buffers.masks, within
            )
            fill_offsets(market, count, bids, buffers)
            # The bidder is the last winner. The needs of sets that hold him ignore his bids.
            bit, reserve = 1 << count, market.reserve[own, slot]
            for subset in range(bit):
                coalition[subset | bit] = within[0, (bit - 1) ^ subset]
                offsets[subset | bit] = work[OFFSET, subset] + reserve
            for index in range(len(own_nets)):
                if not shares[slot, index]:
                    continue
                for subset in range(bit):
                    best = within[0, (bit - 1) ^ subset]
                    for option in range(own_nets.shape[1]):
                        rest = within[option + 1, (bit - 1) ^ subset]
                        best = max(best, rest + own_nets[index, option])
                    coalition[subset] = best
                    offsets[subset] = work[OFFSET, subset] - own_nets[index, slot]
                work[BID, count] = own_nets[index, slot] + reserve
                if rival is None:
                    chance, pay = 1.0, _payment(rule, count + 1, 0.0, scratch, buffers)
                else:
                    top = max(rival.low, min(coalition[0], rival.high))
                    chance = (top - rival.low) / (rival.high - rival.low)
                    quantile = quantiles[group, scenario]
                    pay = _integrate_payment(
                        rule, count + 1, rival, top, quantile, scratch, buffers
                    )
                    pay /= rival.high - rival.low
                weight = weights[group, scenario] * shares[slot, index]
                wins[group, index, slot] += weight * chance
                payments[group, index] += weight * pay
