"""The engine for auctions too large to enumerate. It uses core constraint generation (Day and
Raghavan, Management Science 2007), and shares no arithmetic with the kernels."""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations
from math import factorial

import cvxpy as cp
import numpy as np
from scipy.linalg import lstsq, null_space, pinvh

from cabne_pipeline.auctions.xor.allocation.integer_winners import (
    Book,
    best_allocation,
    book_of,
    tied_allocations,
)
from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, bundle_reserves
from cabne_pipeline.auctions.xor.core.convex import CVXPY_LOCK, least_surcharges, solve_convex
from cabne_pipeline.auctions.xor.core.payments import (
    Amount,
    Charge,
    Rule,
    is_mirrored,
    uses_shapley,
)
from cabne_pipeline.auctions.xor.core.shapley import check_players
from cabne_pipeline.auctions.xor.sale import Pricing, Winners, excess_over_vcg
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Reserve

MAX_BIDS_IN_ALL = 5000
MAX_AUCTIONS = 1000
MAX_CONSTRAINTS = 2000
# The limit on bidders for Shapley values, which take an integer program for each coalition.
MAX_PLAYERS = 10
# One quadratic program settles the winners whose cost is within this factor of the largest.
_BAND = 30.0
# Stands for the logarithm of a zero weight: no ratio of positive floats comes near it.
_LOG_ZERO = -1e12
# The best total net bid of a coalition.
_Worth = Callable[[frozenset[int]], float]


def run_large_auctions(
    domain: Domain, reserve: Reserve, rule: Rule | Pricing, bids: Floats
) -> tuple[Floats, Floats]:
    """The chances and payments, as from `run_auctions`, but by integer programs. A `Pricing` must
    pick a payment that meets the core constraints generated so far."""
    reserves = bundle_reserves(domain, reserve)
    for what, size, limit in (
        ("bundles are bid on", np.isfinite(reserves).sum(), MAX_BIDS_IN_ALL),
        ("auctions are asked for at once", len(bids), MAX_AUCTIONS),
    ):
        if size > limit:
            raise TooLargeError(
                f"domain {domain.name!r} is too large to enumerate, and {size:,} {what}; "
                f"the limit is {limit:,}"
            )
    if isinstance(rule, Rule) and uses_shapley(rule):
        check_players(len(domain.bidders), MAX_PLAYERS)
    wins, payments = np.zeros(bids.shape), np.zeros(bids.shape[:2])
    for row, auction in enumerate(bids):
        book = book_of(domain, reserves, auction)
        tied = tied_allocations(book) if len(book.bid) else []
        worth = cache(partial(_worth, book))
        for won in tied:
            wins[row, book.bidder[won], book.slot[won]] += 1 / len(tied)
            paid = _payments(book, won, rule, worth, auction)
            payments[row, book.bidder[won]] += paid / len(tied)
    return wins, payments


def _worth(book: Book, coalition: frozenset[int]) -> float:
    members = np.isin(book.bidder, list(coalition))
    return book.welfare(best_allocation(book, np.where(members, book.net, -1.0)))


def _shapley_payoff(worth: _Worth, players: frozenset[int], bidder: int) -> float:
    """The bidder's mean marginal contribution, over all orders of the bidders and the seller."""
    n, payoff = len(players), 0.0
    for size in range(n):
        orders = factorial(size + 1) * factorial(n - size - 1)
        for before in map(frozenset, combinations(players - {bidder}, size)):
            payoff += orders * (worth(before | {bidder}) - worth(before))
    return payoff / factorial(n + 1)


def _payments(
    book: Book, won: Indices, rule: Rule | Pricing, worth: _Worth, bids: Floats
) -> Floats:
    offered, reserves, bidders = book.bid[won], book.reserve[won], book.bidder[won]
    if isinstance(rule, Rule) and rule.charge == Charge.BID:
        return offered
    others = np.array([book.welfare(won[won != entry]) for entry in won])
    players = frozenset(book.bidder.tolist())  # Whoever has no bid in the book adds nothing.
    costs = np.array([worth(players - {bidder}) for bidder in bidders.tolist()]) - others
    vcg: Floats = np.minimum(reserves + np.maximum(costs, 0), offered)
    if isinstance(rule, Rule) and rule.charge == Charge.VCG:
        return vcg
    shapley = np.zeros(len(won))
    if isinstance(rule, Rule) and uses_shapley(rule) and len(won) > 1:
        shapley[:] = [_shapley_payoff(worth, players, bidder) for bidder in bidders.tolist()]
    price = partial(_price, rule, shapley) if isinstance(rule, Rule) else rule
    # Newest first, so that the set of all winners stays last.
    needs = {(True,) * len(won): float(vcg.sum())}
    needs |= {tuple(alone): need for alone, need in zip(np.eye(len(won)) > 0, vcg, strict=True)}
    while len(needs) <= MAX_CONSTRAINTS:
        sets, amounts = np.array([*needs][::-1], float), np.array([[*needs.values()][::-1]])
        winners = Winners(
            offered[None], vcg[None], sets, amounts, reserves, bidders, book.slot[won], bids[None]
        )
        paid: Floats = np.clip(np.asarray(price(winners))[0], vcg, offered)
        members, need = _most_violated(book, won, paid)
        met = max(paid[list(members)].sum(), needs.get(members, 0.0))
        if need <= met + book.tolerance or not any(members):
            return paid
        needs[members] = need
    raise TooLargeError(f"this auction needs more than the limit of {MAX_CONSTRAINTS} constraints")


def _most_violated(book: Book, won: Indices, paid: Floats) -> tuple[tuple[bool, ...], float]:
    """The set of winners whose core constraint is most violated, and what that set must pay.

    A winner joins a blocking coalition only if it pays at least the winner's current payoff.
    """
    payoffs = np.zeros(book.bidder.max() + 1)
    payoffs[book.bidder[won]] = book.bid[won] - paid
    blocking = best_allocation(book, book.net - payoffs[book.bidder])
    out = ~np.isin(book.bidder[won], book.bidder[blocking])
    need = book.welfare(blocking) - book.welfare(won[~out]) + book.reserve[won[out]].sum()
    return tuple(out), float(need)


def _price(rule: Rule, shapley: Floats, winners: Winners) -> Floats:
    if rule.charge == Charge.NEAREST:
        return _nearest(rule, shapley, winners)[None]
    bids, needs = winners.bids[0], winners.needs[0]
    shares = np.ones(len(bids)) if rule.charge == Charge.PROXY else bids
    level = 0.0
    # When some winners are capped at their bids, the rest of each set must make up its need.
    for cap in (-1.0, *bids) if rule.charge == Charge.PROXY else (-1.0,):
        capped = bids <= cap
        lacking, sharing = needs - winners.sets @ (bids * capped), winners.sets @ (shares * ~capped)
        level = max(level, (lacking[sharing > 0] / sharing[sharing > 0]).max(initial=0))
    return np.asarray(level * shares[None])


def _nearest(rule: Rule, shapley: Floats, winners: Winners) -> Floats:
    bids, vcg, excess = winners.bids[0], winners.vcg[0], excess_over_vcg(winners)[0]
    tolerance, unit = TIE_TOLERANCE * bids.max(), excess.max()
    if unit <= tolerance:
        return np.asarray(vcg)
    amounts: dict[int, Floats] = {
        Amount.ZERO: np.zeros(len(bids)),
        Amount.BID: bids,
        Amount.VCG_PAYMENT: vcg,
        Amount.VCG_PAYOFF: bids - vcg,
        Amount.SHAPLEY_PAYMENT: bids - shapley,
        Amount.SHAPLEY_PAYOFF: shapley,
        Amount.MIRRORED_SHAPLEY: bids - shapley,
        Amount.MIRRORED_BID: bids,
    }
    weights = amounts[rule.weight]
    logs = np.log(weights, out=np.full(len(bids), _LOG_ZERO), where=weights > tolerance)
    sets, excess = winners.sets[excess > 0], excess[excess > 0] / unit
    room, target = np.minimum((bids - vcg) / unit, 2), (amounts[rule.reference] - vcg) / unit
    least = least_surcharges(sets, excess[None], room[None])[0]
    if is_mirrored(rule):
        target -= 2 * max(target.sum() - least.sum(), 0) / len(bids)
    extra = _nearest_surcharges(sets, excess, room, least, target, -rule.exponent * logs)
    return np.asarray(vcg + unit * extra)


def _nearest_surcharges(
    sets: Floats, excess: Floats, room: Floats, least: Floats, target: Floats, log_costs: Floats
) -> Floats:
    """The surcharges that minimise Σ cost · (surcharge − target)² at the same revenue as `least`.

    A solver sees only the costliest terms clearly, so those are settled first and the rest are
    solved for again. That copes with any spread of weights, and takes a zero weight as a limit.
    """
    extra, free = least.copy(), sets.sum(axis=0) > 0
    while free.sum() > 1:
        costs = np.exp(log_costs[free] - log_costs[free].max())
        slopes = 2 * costs * (extra - target)[free]
        slopes -= np.median(slopes)  # The revenue is fixed, so only differences matter.
        rows = np.vstack([np.eye(len(costs)), -np.eye(len(costs)), sets[:, free]])
        slack = np.concatenate([extra[free], (room - extra)[free], sets @ extra - excess])
        step = _best_step(costs, slopes, rows, np.maximum(slack, 0))
        extra[free] = np.clip(extra[free] + step, 0, room[free])
        free[free] = costs < 1 / _BAND
    return extra


def _best_step(costs: Floats, slopes: Floats, rows: Floats, slack: Floats) -> Floats:
    """The x that minimises costs·x² + slopes·x subject to Σ x = 0 and rows·x + slack ≥ 0."""
    with CVXPY_LOCK:
        step = cp.Variable(len(costs))
        cost = (costs @ cp.square(step) + slopes @ step) / max(1, np.abs(slopes).max() / 1e4)
        solve_convex(cp.Problem(cp.Minimize(cost), [cp.sum(step) == 0, rows @ step + slack >= 0]))
    # An interior-point method stops a little short. Land exactly on the constraints that bind.
    near: Floats = step.value
    binding = rows @ near + slack < 1e-5
    equations = np.vstack([np.ones(len(costs)), rows[binding]])
    exact = near + lstsq(equations, np.append(0, -slack[binding]) - equations @ near, 1e-9)[0]
    ways = null_space(equations, 1e-9)
    curvature, gradient = ways.T * 2 * costs @ ways, ways.T @ (2 * costs * exact + slopes)
    exact -= ways @ pinvh(curvature, atol=1e-7) @ gradient
    rise = (exact - near) @ (costs * (exact + near) + slopes)
    feasible = (rows @ exact + slack).min() > -1e-13 and abs(exact.sum()) < 1e-13
    return np.asarray(exact if feasible and rise < 1e-12 else near)
