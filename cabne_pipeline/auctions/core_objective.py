"""Core payments that minimise a user's cvxpy objective, with as few programs as possible."""

from typing import Any

import cvxpy as cp
import numpy as np

from cabne_pipeline.auctions.convex import CVXPY_LOCK, least_surcharges, solve_convex
from cabne_pipeline.auctions.market import TIE_TOLERANCE
from cabne_pipeline.auctions.sale import Objective, Winners, excess_over_vcg, some_auctions
from cabne_pipeline.records.fields import Flags, Floats, Indices

# Constraints in one program. Stacking auctions spreads cvxpy's cost of compiling over them.
_PROGRAM_SIZE = 3000
# Each step keeps 9/16 of a segment. Rounding blurs a smooth minimum beyond this many.
_STEPS = 28


def minimise(objective: Objective, least_revenue: bool, winners: Winners) -> Floats:
    """(n, k) payments. Under least revenue most are forced, or lie on a known segment."""
    paid, excess = winners.vcg.copy(order="F"), excess_over_vcg(winners)
    unsettled = np.ones(len(paid), np.bool_)
    if least_revenue:
        violated = excess > TIE_TOLERANCE * winners.bids.max(axis=1, keepdims=True)
        excess = excess * violated
        involved = (winners.sets.T @ violated.T).T > 0
        count = involved.sum(axis=1)
        unsettled = count > 2
        if len(rows := np.flatnonzero(count == 2)):
            pairs, most = some_auctions(winners, rows), excess.max(axis=1)[rows, None]
            paid[rows] = _along_segment(objective, pairs, *_ends(pairs, involved[rows], most))
    rows, size = np.flatnonzero(unsettled), max(1, _PROGRAM_SIZE // len(winners.sets))
    for start in range(0, len(rows), size):
        part: Indices = rows[start : start + size]
        some = some_auctions(winners, part)
        paid[part] = _by_program(objective, least_revenue, some, excess[part])
    return paid


def _cost(objective: Objective, payments: Any, winners: Winners) -> Any:
    cost = objective(payments, winners)
    if not isinstance(cost, cp.Expression) or cost.shape != (len(winners.bids),):
        raise ValueError(
            "the objective must be a cvxpy expression with one entry for each auction, "
            "such as cp.sum(cp.square(payments - winners.vcg), axis=1)"
        )
    if not cost.is_convex():
        raise ValueError("the objective is not convex by cvxpy's rules")
    if len(cost.variables()) != 1:
        raise ValueError("the objective must depend on the payments, and on no other variable")
    return cost


def _ends(winners: Winners, pair: Flags, excess: Floats) -> tuple[Floats, Floats]:
    """The two extreme ways in which a pair of winners can cover their excess."""
    room = np.minimum(winners.bids - winners.vcg, excess) * pair
    first = pair & (pair.cumsum(axis=1) == 1)
    rest = (excess - (room.sum(axis=1, keepdims=True) - room)) * pair
    return winners.vcg + np.where(first, room, rest), winners.vcg + np.where(first, rest, room)


def _along_segment(objective: Objective, winners: Winners, start: Floats, stop: Floats) -> Floats:
    """Bisects on the objective's slope. cvxpy only evaluates it, at the speed of NumPy."""
    by_winner = {key: np.asfortranarray(getattr(winners, key)) for key in ("bids", "vcg", "needs")}
    with CVXPY_LOCK:
        payments = cp.Variable(start.shape)
        cost = _cost(objective, payments, winners._replace(**by_winner))
    start, way = np.asfortranarray(start), np.asfortranarray(stop - start)

    def value(share: Floats) -> Floats:
        payments.save_value(start + share[:, None] * way)
        return np.array(cost.value)

    share, width = np.full(len(start), 0.5), 1.0
    for _ in range(_STEPS):
        slope = value(share + width / 16) - value(share - width / 16)
        share -= np.sign(slope) * 7 / 32 * width
        width *= 9 / 16
    share = np.where(np.abs(share - 0.5) > 0.5 - width, np.round(share), share)
    return np.asarray(start + share[:, None] * way)


def _rescaled(winners: Winners, factor: float) -> Winners:
    amounts = ("bids", "vcg", "needs", "reserves", "all_bids")
    return winners._replace(**{key: factor * getattr(winners, key) for key in amounts})


def _profile(objective: Objective, winners: Winners, extra: Floats) -> tuple[Floats, Floats]:
    """How the cost varies over some surcharges up to `extra`: its pattern, and its spread."""
    payments = cp.Variable(extra.shape)
    cost, values = _cost(objective, payments, winners), []
    for shares in np.random.default_rng(0).random((6, extra.shape[1])):
        payments.save_value(winners.vcg + shares * extra)
        values.append(np.array(cost.value))
    spread = np.ptp(values, axis=0)
    spread = np.where(np.isfinite(spread) & (spread > 0), spread, 1.0)
    return (values - np.min(values, axis=0)) / spread, spread


def _by_program(
    objective: Objective, least_revenue: bool, winners: Winners, excess: Floats
) -> Floats:
    room = winners.bids - winners.vcg
    unit = (excess if least_revenue else room).max(axis=1, keepdims=True)
    room = np.minimum(room, unit)
    divisor = np.where(unit > 0, unit, 1.0)
    with CVXPY_LOCK:
        # The solver needs amounts near 1. Change units, unless the objective would notice.
        factor = 2.0 ** -int(np.frexp(winners.bids.max())[1])
        pattern, spread = _profile(objective, _rescaled(winners, factor), factor * room)
        true_pattern, true_spread = _profile(objective, winners, room)
        noticed = np.abs(pattern - true_pattern).max(axis=0) * unit[:, 0] * factor > 1e-9
        if noticed.any():
            factor, spread = 1.0, true_spread
        extra = cp.Variable(room.shape)
        rules = [extra >= 0, extra <= room / divisor, extra @ winners.sets.T >= excess / divisor]
        if least_revenue:
            revenue = least_surcharges(winners.sets, excess, room) / divisor
            rules.append(cp.sum(extra, axis=1) == revenue.sum(axis=1))
        payments = factor * winners.vcg + cp.multiply(factor * unit, extra)
        cost = _cost(objective, payments, _rescaled(winners, factor))
        # Dividing by the spread keeps one auction's cost from drowning the others.
        solve_convex(cp.Problem(cp.Minimize(cost @ (1 / spread)), rules))
    return np.asarray(winners.vcg + np.clip(extra.value * unit, 0, room))
