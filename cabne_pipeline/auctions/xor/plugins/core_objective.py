"""Core payments that minimise a user's cvxpy objective, with as few programs as possible."""

from typing import Any

import cvxpy as cp
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.auctions.xor.core.convex import CVXPY_LOCK, least_surcharges, solve_convex
from cabne_pipeline.auctions.xor.sale import Objective, Winners, excess_over_vcg, some_auctions
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.records.fields import Flags, Floats, Indices

# The number of constraints in one program. Stacking auctions spreads cvxpy's cost of compiling.
_PROGRAM_SIZE = 3000
# Each step keeps 9/16 of a segment. After this many, rounding hides a smooth minimum.
_STEPS = 28


def minimise(objective: Objective, least_revenue: bool, winners: Winners) -> Floats:
    """The (n, k) core payments that minimise the objective. Under `least_revenue`, most auctions
    need no program, because their payments are unique or lie on a known segment."""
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
            ends = _ends(pairs, involved[rows], most)
            paid[rows], unsettled[rows] = _along_segment(objective, pairs, *ends)
    rows, size = np.flatnonzero(unsettled), max(1, _PROGRAM_SIZE // len(winners.sets))
    for start in range(0, len(rows), size):
        check()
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


def _along_segment(
    objective: Objective, winners: Winners, start: Floats, stop: Floats
) -> tuple[Floats, Flags]:
    """The best payments between `start` and `stop`, and flags for the auctions in which no point in
    the objective's domain was found. It bisects on the slope, so cvxpy only evaluates the
    objective, at the speed of NumPy."""
    by_winner = {key: np.asfortranarray(getattr(winners, key)) for key in ("bids", "vcg", "needs")}
    with CVXPY_LOCK:
        payments = cp.Variable(start.shape)
        cost = _cost(objective, payments, winners._replace(**by_winner))
        # An atom such as inv_pos or log is infinite outside its domain, whatever its formula gives.
        domain = cost.domain
    # In each constraint of the domain, the axis of auctions is recognised by its length.
    count = len(start)
    if any(each.shape.count(count) > 1 for each in domain) and count <= len(winners.sets):
        rows = np.append(np.arange(count), 0)
        paid, lost = _along_segment(
            objective, some_auctions(winners, rows), start[rows], stop[rows]
        )
        return paid[:count], lost[:count]
    if any(each.shape.count(count) != 1 for each in domain):
        return start, np.ones(count, np.bool_)
    start, way = np.asfortranarray(start), np.asfortranarray(stop - start)
    rounding = TIE_TOLERANCE * winners.bids.max(axis=1)

    def measured(share: Floats, limits: list[Any]) -> tuple[Floats, Floats]:
        """How far the payments lie outside the domain, which is convex too, and their cost."""
        payments.save_value(start + share[:, None] * way)
        outside = np.zeros(len(start))
        with np.errstate(all="ignore"):
            for each in limits:
                gaps = np.moveaxis(np.abs(each.residual), each.shape.index(len(start)), 0)
                outside += np.nan_to_num(gaps.reshape(len(start), -1)).max(axis=1)
            return np.where(outside > rounding, outside, 0), np.array(cost.value)

    share, width = np.full(len(start), 0.5), 1.0
    leaves = any(measured(np.full(count, end), domain)[0].any() for end in (0.0, 1.0) if domain)
    for _ in range(_STEPS):
        probes = (measured(share + side * width / 16, domain * leaves) for side in (1, -1))
        (far, above), (near, below) = probes
        rises = np.where(
            far + near > 0, np.sign(far - near), 1.0 * (above > below) - (above < below)
        )
        share -= rises * 7 / 32 * width
        width *= 9 / 16
    # A minimum at an end of the segment is taken exactly; one at the domain's edge, from inside.
    at_an_end = np.where(np.abs(share - 0.5) > 0.5 - width, np.round(share), share)
    best, lost = at_an_end, np.abs(way).max(axis=1) > rounding  # A single point leaves no choice.
    for each in (at_an_end, share - width, share + width) if domain else ():
        outside, value = measured(each := each.clip(0, 1), domain)
        found = lost & (outside == 0) & np.isfinite(value)
        best, lost = np.where(found, each, best), lost & ~found
    return np.asarray(start + best[:, None] * way), lost & bool(domain)


def _rescaled(winners: Winners, factor: Floats) -> Winners:
    """Each auction in its own unit of money; `factor` is (n, 1)."""
    amounts = {key: factor * getattr(winners, key) for key in ("bids", "vcg", "needs")}
    return winners._replace(all_bids=factor[..., None] * winners.all_bids, **amounts)


def _profile(objective: Objective, winners: Winners, surcharges: Floats) -> tuple[Floats, Floats]:
    """How the cost varies over some (any, n, k) surcharges: its pattern, and its spread."""
    payments = cp.Variable(surcharges.shape[1:])
    cost, values = _cost(objective, payments, winners), []
    for extra in surcharges:
        payments.save_value(winners.vcg + extra)
        values.append(np.array(cost.value))
    spread = np.ptp(values, axis=0)
    spread = np.where(np.isfinite(spread) & (spread > 0), spread, 1.0)
    return (values - np.min(values, axis=0)) / spread, spread


def _handy_units(
    objective: Objective, least_revenue: bool, winners: Winners, room: Floats
) -> tuple[Floats, Floats]:
    """For each auction, a unit of money that brings the cost's spread near 1, as the solver needs.
    Returns the factors and the spreads. A factor that would change the cost's pattern is not
    used."""
    tried = np.random.default_rng(0).random((6, 1, room.shape[1])) * room
    if least_revenue:  # Only payments of equal revenue are compared, so only their costs matter.
        totals = tried.sum(axis=2, keepdims=True)
        tried *= np.divide(totals.min(axis=0), totals, out=np.ones_like(totals), where=totals > 0)
    pattern, spread = _profile(objective, winners, tried)
    factor, misfit = np.ones((len(room), 1)), np.full(len(room), np.inf)
    large, small = winners.bids.max(axis=1, keepdims=True), room.max(axis=1, keepdims=True)
    # A pattern is blurred by rounding where the room is tiny, but there it hardly matters.
    stake = np.divide(small, large, out=np.zeros_like(small), where=large > 0)[:, 0]
    for unit in (large, np.sqrt(large * small), small):
        trial = np.exp2(-np.frexp(unit)[1], dtype=np.float64)
        seen, varies = _profile(objective, _rescaled(winners, trial), trial * tried)
        unnoticed = np.abs(seen - pattern).max(axis=0) * stake <= 1e-9
        better = unnoticed & (np.abs(np.log(varies)) < misfit - 1)
        factor[better], spread[better] = trial[better], varies[better]
        misfit[better] = np.abs(np.log(varies[better]))
    return factor, spread


def _by_program(
    objective: Objective, least_revenue: bool, winners: Winners, excess: Floats
) -> Floats:
    room = winners.bids - winners.vcg
    unit = (excess if least_revenue else room).max(axis=1, keepdims=True)
    room = np.minimum(room, unit)
    divisor = np.where(unit > 0, unit, 1.0)
    with CVXPY_LOCK, np.errstate(all="ignore"):  # Trial payments may lie outside the domain.
        factor, spread = _handy_units(objective, least_revenue, winners, room)
        extra = cp.Variable(room.shape)
        rules = [extra >= 0, extra <= room / divisor, extra @ winners.sets.T >= excess / divisor]
        if least_revenue:
            revenue = least_surcharges(winners.sets, excess, room) / divisor
            rules.append(cp.sum(extra, axis=1) == revenue.sum(axis=1))
        payments = factor * winners.vcg + cp.multiply(factor * unit, extra)
        cost = _cost(objective, payments, _rescaled(winners, factor))
        # Dividing by the spread keeps one auction's cost from drowning the others.
        problem = cp.Problem(cp.Minimize(cost @ (1 / spread)), rules)
    try:
        solve_convex(problem)
    except cp.SolverError as error:
        if len(excess) == 1:
            among = "of least revenue " * least_revenue
            cause = f"the objective is infinite at all core payments {among}"
            cause = cause if problem.status in cp.settings.INF_OR_UNB else f"{error} "
            raise ValueError(f"{cause}at bids {winners.all_bids[0].tolist()}") from None
        # A few hard auctions can spoil a stack, though each of them can be solved alone.
        halves = (slice(len(excess) // 2), slice(len(excess) // 2, None))
        return np.concatenate(
            [
                _by_program(objective, least_revenue, some_auctions(winners, h), excess[h])
                for h in halves
            ]
        )
    return np.asarray(winners.vcg + np.clip(extra.value * unit, 0, room))
