"""The last winner's payment, integrated numerically over the bid of a global bidder.

A global bidder adds one core constraint: all winners together must pay the global net bid plus
their reserves. That amount is called `asked`.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.auctions.xor.core.constraints import (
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
from cabne_pipeline.auctions.xor.core.pairs import with_global_bid
from cabne_pipeline.auctions.xor.core.payments import (
    Charge,
    Pair,
    Rule,
    Terms,
    charge,
    is_unweighted,
    joint_need,
    nearest_payment,
    pair_payment,
    pair_terms,
)
from cabne_pipeline.auctions.xor.core.shapley import fill_payoffs, has_game, next_worth
from cabne_pipeline.auctions.xor.core.weighted_pairs import (
    INSET,
    mean_and_doubt,
    terms_at,
    way_to_no_gap,
)
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

_DEPTH = 48
_NO_TERMS = Terms(*[0.0] * len(Terms._fields))


class UniformGlobal(NamedTuple):
    """A global bidder whose net bid is uniform on [low, high], with working memory. `tolerance` is
    the error allowed in each piece of an integral."""

    bidder: int
    low: float
    high: float
    tolerance: float
    vcgs: Floats  # by winner: the VCG payment without the global bidder
    rests: Floats  # by winner: the other winners' bids


class Simpson(NamedTuple):
    """Working memory for quadrature. Where None is passed instead, Numba omits the quadrature."""

    nodes: Floats
    stack: Floats


def simpson_memory() -> Simpson:
    return Simpson(np.zeros(5), np.zeros((_DEPTH, 5)))


def uniform_global(
    bidder: int, low: float, high: float, tolerance: float, winners: int
) -> UniformGlobal:
    memory = np.zeros((2, winners))
    return UniformGlobal(int(bidder), float(low), float(high), float(tolerance), *memory)


@inlined
def _fill_shapley(count: int, asked: float, global_bidder: UniformGlobal, core: Core) -> None:
    if has_game(core):
        fill_payoffs(
            count, 1 << global_bidder.bidder, asked - total(RESERVE, -1, count, core.work), core
        )


@inlined
def _pair(need: float, asked: float, global_bidder: UniformGlobal, work: Floats) -> Pair:
    return with_global_bid(
        Pair(work[BID, 1], global_bidder.vcgs[1], work[BID, 0], global_bidder.vcgs[0], need), asked
    )


@inlined
def _terms(
    rule: Rule, need: float, asked: float, global_bidder: UniformGlobal, core: Core
) -> Terms:
    work = core.work
    _fill_shapley(2, asked, global_bidder, core)
    return pair_terms(
        rule, _pair(need, asked, global_bidder, work), work[SHAPLEY, 1], work[SHAPLEY, 0]
    )


@inlined
def _payment(
    rule: Rule,
    count: int,
    rows: int,
    need: float,
    asked: float,
    global_bidder: UniformGlobal,
    core: Core,
    sets: Indices | None,
) -> float:
    work, vcgs = core.work, global_bidder.vcgs
    _fill_shapley(count, asked, global_bidder, core)
    if count == 2:
        pair = _pair(need, asked, global_bidder, work)
        return pair_payment(rule, pair, work[SHAPLEY, 1], work[SHAPLEY, 0])
    work[NEED, rows] = asked
    for place in range(count):
        work[VCG, place] = max(
            vcgs[place], min(asked - global_bidder.rests[place], work[BID, place])
        )
    charge(rule, count, rows + 1, 1 << (count - 1), core, sets)
    return float(work[PAY, count - 1])


@inlined
def _next_bend(
    count: int, need: float, start: float, stop: float, global_bidder: UniformGlobal, core: Core
) -> float:
    """The next `asked` amount at which the global bid begins to raise the joint need or a VCG
    payment or, for the Shapley payoffs of two winners, passes the worth of a coalition."""
    for place in range(count + 1):
        bend = global_bidder.vcgs[place] + global_bidder.rests[place] if place < count else need
        stop = bend if start < bend < stop else stop
    if count == 2 and has_game(core):
        reserves, rounding = total(RESERVE, -1, count, core.work), TIE_TOLERANCE * stop
        worth = next_worth(core.game, start - reserves + rounding, np.inf) + reserves
        stop = worth if worth < stop - rounding else stop
    return stop


@subroutine
def integrate_payment(
    rule: Rule,
    count: int,
    rows: int,
    start: float,
    stop: float,
    quantile: float,
    global_bidder: UniformGlobal,
    simpson: Simpson,
    core: Core,
    sets: Indices | None,
) -> float:
    """The integral of the last winner's payment as `asked` runs from `start` to `stop`. With a
    `quantile` that is not negative, a one-point estimate of it. Call `fill_needs` first.

    Between two known bends, adaptive Simpson quadrature finds the other kinks and curves. With two
    winners it is skipped where the bounds from `mean_and_doubt` are tight enough.
    """
    work, nodes, stack = core.work, simpson.nodes, simpson.stack
    need = joint_need(count, rows, NEED, core)
    core.marks[MASK, rows], before, after = (1 << count) - 1, 0.0, 0.0
    for place in range(count):
        global_bidder.vcgs[place], global_bidder.rests[place] = work[VCG, place], before
        before += work[BID, place]
    for place in range(count - 1, -1, -1):
        global_bidder.rests[place] += after
        after += work[BID, place]
    if quantile >= 0:
        at = start + quantile * (stop - start)
        return (stop - start) * _payment(rule, count, rows, need, at, global_bidder, core, sets)
    # Weights, Shapley payoffs or a third winner can raise a bump that three nodes would step over.
    widest = (global_bidder.high - global_bidder.low) / (
        16 if not is_unweighted(rule) else 8 if count > 2 else 1
    )
    stretched = count == 2 and rule.charge == Charge.NEAREST.value
    first = last = _terms(rule, need, start, global_bidder, core) if stretched else _NO_TERMS
    integral, depth, origin, bend, slope = 0.0, -1, start, start, 0.0
    while depth >= 0 or start < stop:
        fresh = depth < 0
        if fresh and start >= bend:
            origin, bend = start, _next_bend(count, need, start, stop, global_bidder, core)
            if stretched:
                first, last = last, _terms(rule, need, bend, global_bidder, core)
                way = way_to_no_gap(first, last)
                if way < 1 and start < start + way * (bend - start):
                    bend, last = start + way * (bend - start), terms_at(first, last, way)
                mean, doubt = mean_and_doubt(rule, first, last)
                if doubt * (bend - start) <= global_bidder.tolerance / 8:
                    integral, start = integral + mean * (bend - start), bend
                    continue
                slope = 1 / (bend - start)
        # Nodes 0 to 4 lie evenly over an interval. A new piece gets the even ones, then the odd.
        if fresh:
            left, start = start, min(bend, start + widest)
            width, depth = start - left, 0
        else:
            left, width = stack[depth, 0], stack[depth, 1]
            nodes[0], nodes[2], nodes[4] = stack[depth, 2], stack[depth, 3], stack[depth, 4]
        for node in range(0 if fresh else 1, 5, 2):
            at = left + width * (0.5 + (node - 2) * (0.25 - INSET))
            if stretched:
                nodes[node] = nearest_payment(rule, terms_at(first, last, (at - origin) * slope))
            else:
                nodes[node] = _payment(rule, count, rows, need, at, global_bidder, core, sets)
        area = width * (nodes[0] + 4 * nodes[2] + nodes[4]) / 6
        if fresh:
            parts = int(abs(nodes[0] + nodes[4] - 2 * nodes[2]) * width > global_bidder.tolerance)
        else:
            finer = width * (nodes[0] + 4 * nodes[1] + 2 * nodes[2] + 4 * nodes[3] + nodes[4]) / 12
            # The third difference catches a kink that the fourth happens to miss.
            skew = abs(nodes[4] - 2 * nodes[3] + 2 * nodes[1] - nodes[0]) * width / 100
            rough = max(abs(finer - area), skew) > global_bidder.tolerance and depth + 1 < _DEPTH
            parts, area = 2 * int(rough), finer
        integral += 0.0 if parts else area
        for part in range(parts):
            stack[depth + part, 0], stack[depth + part, 1] = left + part * width / 2, width / parts
            for node in range(3):
                stack[depth + part, 2 + node] = nodes[2 * part + node * (3 - parts)]
        depth += parts - 1
    return integral
