"""The last winner's payment, integrated numerically over the bid of a rival.

A rival adds one constraint: he *asks* all winners together for his net bid and their reserves.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.constraints import (
    BID,
    MASK,
    NEED,
    PAY,
    RESERVE,
    SHAPLEY,
    VCG,
    Core,
    total,
)
from cabne_pipeline.auctions.xor.pairs import with_rival
from cabne_pipeline.auctions.xor.payments import (
    Pair,
    Rule,
    charge,
    is_unweighted,
    joint_need,
    pair_payment,
)
from cabne_pipeline.auctions.xor.shapley import fill_payoffs, has_game
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

_DEPTH = 48


class UniformRival(NamedTuple):
    """Who he is, his net bid's range, the error allowed to a piece of an integral, and memory."""

    bidder: int
    low: float
    high: float
    tolerance: float
    vcgs: Floats  # by winner: the VCG payment without him
    rests: Floats  # by winner: the other winners' bids
    nodes: Floats
    stack: Floats


def uniform_rival(
    bidder: int, low: float, high: float, tolerance: float, winners: int
) -> UniformRival:
    memory = *np.zeros((2, winners)), np.zeros(5), np.zeros((_DEPTH, 5))
    return UniformRival(int(bidder), float(low), float(high), float(tolerance), *memory)


@inlined
def _payment(
    rule: Rule,
    count: int,
    rows: int,
    need: float,
    asked: float,
    rival: UniformRival,
    core: Core,
    sets: Indices | None,
) -> float:
    work, vcgs = core.work, rival.vcgs
    if has_game(core):
        fill_payoffs(count, 1 << rival.bidder, asked - total(RESERVE, -1, count, work), core)
    if count == 2:
        pair = with_rival(Pair(work[BID, 1], vcgs[1], work[BID, 0], vcgs[0], need), asked)
        return pair_payment(rule, pair, work[SHAPLEY, 1], work[SHAPLEY, 0])
    work[NEED, rows] = asked
    for place in range(count):
        work[VCG, place] = max(vcgs[place], min(asked - rival.rests[place], work[BID, place]))
    charge(rule, count, rows + 1, 1 << (count - 1), core, sets)
    return float(work[PAY, count - 1])


@subroutine
def integrate_payment(
    rule: Rule,
    count: int,
    rows: int,
    start: float,
    stop: float,
    quantile: float,
    rival: UniformRival,
    core: Core,
    sets: Indices | None,
) -> float:
    """After `fill_needs`: the integral as he asks for `start` up to `stop`; with a `quantile` that
    is not negative, its estimate from that one point.

    The payment bends where he begins to raise the joint need or a VCG payment. Adaptive Simpson
    quadrature finds the kinks and curves in between.
    """
    work, nodes, stack, need = (
        core.work,
        rival.nodes,
        rival.stack,
        joint_need(count, rows, NEED, core),
    )
    core.marks[MASK, rows], before, after = (1 << count) - 1, 0.0, 0.0
    for place in range(count):
        rival.vcgs[place], rival.rests[place] = work[VCG, place], before
        before += work[BID, place]
    for place in range(count - 1, -1, -1):
        rival.rests[place] += after
        after += work[BID, place]
    if quantile >= 0:
        at = start + quantile * (stop - start)
        return (stop - start) * _payment(rule, count, rows, need, at, rival, core, sets)
    integral, depth = 0.0, -1
    # Weights, Shapley payoffs or a third winner can raise a bump that three nodes would step over.
    widest = (rival.high - rival.low) / (16 if not is_unweighted(rule) else 8 if count > 2 else 1)
    while depth >= 0 or start < stop:
        # Nodes 0 to 4 lie evenly over an interval. A new piece gets the even ones, then the odd.
        fresh = depth < 0
        if fresh:
            left, start = start, min(stop, start + widest)
            for place in range(count + 1):
                bend = rival.vcgs[place] + rival.rests[place] if place < count else need
                start = bend if left < bend < start else start
            width, depth = start - left, 0
        else:
            left, width = stack[depth, 0], stack[depth, 1]
            nodes[0], nodes[2], nodes[4] = stack[depth, 2], stack[depth, 3], stack[depth, 4]
        for node in range(0 if fresh else 1, 5, 2):
            # A zero weight can make the payment jump at the very end of a piece.
            at = left + width * (0.5 + (node - 2) * (0.25 - 1e-9))
            nodes[node] = _payment(rule, count, rows, need, at, rival, core, sets)
        area = width * (nodes[0] + 4 * nodes[2] + nodes[4]) / 6
        if fresh:
            parts = int(abs(nodes[0] + nodes[4] - 2 * nodes[2]) * width > rival.tolerance)
        else:
            finer = width * (nodes[0] + 4 * nodes[1] + 2 * nodes[2] + 4 * nodes[3] + nodes[4]) / 12
            # The third difference catches a kink that the fourth happens to miss.
            skew = abs(nodes[4] - 2 * nodes[3] + 2 * nodes[1] - nodes[0]) * width / 100
            rough = max(abs(finer - area), skew) > rival.tolerance and depth + 1 < _DEPTH
            parts, area = 2 * int(rough), finer
        integral += 0.0 if parts else area
        for part in range(parts):
            stack[depth + part, 0], stack[depth + part, 1] = left + part * width / 2, width / parts
            for node in range(3):
                stack[depth + part, 2 + node] = nodes[2 * part + node * (3 - parts)]
        depth += parts - 1
    return integral
