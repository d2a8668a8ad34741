"""Ties that are missed by about their own width.

A table finds the others' best allocations once for all of a bidder's bids, while the width of a tie
in an auction depends on his bid too. The two agree where welfares are equal but for rounding, and
where they are well apart. In between, a scenario is *blurred* for that bid. Either the bid's
auctions are then run one by one, or ε allows for the worst that blurred scenarios can hide.
"""

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.market import ROUNDED, TIE_TOLERANCE
from cabne_pipeline.auctions.xor.shares import net_bids
from cabne_pipeline.auctions.xor.thresholds import Thresholds
from cabne_pipeline.expectation.given import Given
from cabne_pipeline.expectation.jumps import NUDGE
from cabne_pipeline.expectation.method import PAIRS_AT_ONCE
from cabne_pipeline.expectation.methods.simulation import run_auctions
from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.kernels.deadline import check
from cabne_pipeline.records.fields import Flags, Floats
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.verify.deviations import (
    RESOLVED,
    Deviations,
    Scrutiny,
    find_deviations,
    tie_width,
)
from cabne_pipeline.verify.margins import largest_swings

# As shares of the welfare at a tie: gaps that are rounding, even among 14 winners, and gaps that
# are wider than any tie.
_EXACT, _APART = ROUNDED * TIE_TOLERANCE / 4, 4 * TIE_TOLERANCE
# Less mass than this is the rounding of a sum.
_NO_MASS = 1e-14
_MOST_AUCTIONS = 2**22
# A welfare below this stands for an award that he cannot get.
_IMPOSSIBLE = -1e200


def deviations_at_ties(
    payoffs: Payoffs, values: Floats, played: Lotteries, scrutiny: Scrutiny
) -> Deviations:
    """`find_deviations`, with near ties settled or allowed for if a bound is at stake."""
    problem, method = payoffs.problem, payoffs.method
    efficient = problem.mechanism.efficient and problem.domain.xor_sale
    tabled = problem.has_thresholds or (efficient and problem.bidder.utility is None)
    if not (scrutiny.bounding and tabled):
        return find_deviations(payoffs, values, played, scrutiny)
    share, (bids, bid_of) = method.opponents.dependence, distinct_rows(played.bids)
    thresholds = method.thresholds(payoffs.workers)
    masses = (1 - share) * blurred_masses(problem, thresholds, bids)
    own, rerun = _rerun(payoffs.table(bids), masses, scrutiny.target)
    found = find_deviations(payoffs, values, played, scrutiny, lambda _: own)
    masses, at = np.where(rerun, 0, masses)[bid_of], values[played.owners]
    if share:
        masses += share * _masses_given(payoffs, at, played.bids)
    allowance = _at_stake(payoffs, at, played.bids, masses)
    allowance += _at_limits(payoffs, thresholds, values, found.tried.bids)
    allowance += _within_wide_ties(payoffs, thresholds, values)
    return attrs.evolve(found, allowances=found.allowances + allowance)


def _at_limits(payoffs: Payoffs, thresholds: Thresholds, values: Floats, tried: Floats) -> float:
    """A bid just past a tie stands in for those at it, unless a step or a budget rules it out."""
    problem, method, allowed = payoffs.problem, payoffs.method, payoffs.bidder.allowed
    bids = tried if allowed.step else tried[allowed.overspends(tried * (1 + NUDGE))]
    if not bids.size:
        return 0.0
    share = method.opponents.dependence
    masses = (1 - share) * blurred_masses(problem, thresholds, bids)
    if share:  # The sum over his values is at least the mass at any one of them.
        parts = (found for _, found in _thresholds_given(payoffs, distinct_rows(values)[0]))
        masses += share * np.minimum(sum(blurred_masses(problem, each, bids) for each in parts), 1)
    corners = grid_points(list(np.column_stack([values.min(axis=0), values.max(axis=0)])))
    rows = np.repeat(np.flatnonzero(masses), len(corners))
    at = np.tile(corners, (len(rows) // len(corners), 1))
    return _at_stake(payoffs, at, bids[rows], masses[rows])


def _within_wide_ties(payoffs: Payoffs, thresholds: Thresholds, values: Floats) -> float:
    """In a tie he may win below his threshold, and then pays less than a table says. That is more
    than rounding where others bid far above all values."""
    problem, share = payoffs.problem, payoffs.method.opponents.dependence
    if problem.mechanism.pricing == "bid" or problem.truth_is_best:
        return 0.0

    def widths(found: Thresholds) -> Floats:
        wide, top = 4 * found.tolerances, problem.top_value
        counted = (found.tolerances > _APART * top) & (found.levels.min(axis=1) < top + wide)
        return np.asarray(found.weights * wide * counted)

    given = np.zeros(len(values))
    if share and tie_width(problem) > _APART * problem.top_value:
        for rows, found in _thresholds_given(payoffs, values):
            given[rows] += widths(found).reshape(len(values[rows]), -1).sum(axis=1)
    return float((1 - share) * widths(thresholds).sum() + share * given.max())


def _at_stake(payoffs: Payoffs, values: Floats, bids: Floats, masses: Floats) -> float:
    """However a table splits a tie, it credits a bid with no more than the best bid would earn."""
    rows = np.flatnonzero(masses)
    if not rows.size:
        return 0.0
    return float(masses.max()) * largest_swings(payoffs, values[rows], bids[rows])[0]


def _rerun(table: Table, masses: Floats, target: float) -> tuple[Table, Flags]:
    """The table with the auction's own outcomes for bids that are much blurred, and which those
    are. That takes an exact sum, and not too many auctions."""
    payoffs, problem = table.payoffs, table.payoffs.problem
    rows, none = masses * problem.domain.stakes > RESOLVED * target, np.zeros(len(masses), np.bool_)
    if not rows.any() or payoffs.method.sampled or payoffs.method.opponents.dependence:
        return table, none
    opponents = Opponents(problem, payoffs.sampling, None, 0)
    if opponents.exact_terms is None or opponents.exact_terms * rows.sum() > _MOST_AUCTIONS:
        return table, none
    blocks = map(opponents.shared, range(opponents.filled_blocks))
    parts = [run_auctions(problem, each, table.bids[None, rows]) for each in blocks]
    wins, payments = table.wins.copy(), table.payments.copy()
    wins[rows], payments[rows] = (np.sum(each, axis=0)[0] for each in zip(*parts, strict=True))
    return Table(payoffs, table.bids, wins, payments), rows


class _Side(NamedTuple):
    """What scenarios or bids bring to a gap between two welfares: an amount, which is NaN where
    there is no such gap, and their shares of the limits for being `apart` and `exact`."""

    amounts: Floats
    apart: Floats
    exact: Floats


def _gaps(problem: Problem, found: Thresholds, bids: Floats) -> Iterator[tuple[_Side, _Side]]:
    """For the n scenarios and the (m, r) bids. An `exact` of −∞ means that no tie is exact."""
    reserve, sale = problem.top_reserve, not problem.domain.procurement
    nets = net_bids(bids, problem.reserves) if sale else -bids
    nets = np.column_stack([np.zeros(len(bids)), np.where(np.isinf(nets), np.nan, nets)])
    welfare = np.where(found.welfare > _IMPOSSIBLE, found.welfare, np.nan)
    for other, option in combinations(range(problem.slots + 1), 2):
        size, bid = np.abs(welfare[:, option]), bids[:, option - 1]
        widest = _APART * (reserve + (size + bid.max() if other else np.abs(welfare[:, 0]) + size))
        sharp = np.minimum(found.misses[:, other], found.misses[:, option]) > widest
        levels = welfare[:, other] - welfare[:, option]
        if sale and not other and (problem.slots == 1 or not reserve):
            levels[sharp & (found.ways[:, 0] == 0)] = np.nan  # There is room for any bid of his.
        # Ranked sums take gaps up to a share of the scenario's own width for rounding.
        apart = _APART * (size + reserve) + 2 * ROUNDED * found.tolerances
        yield (
            _Side(levels, apart, np.where(sharp, _EXACT * size, -np.inf)),
            _Side(nets[:, option] - nets[:, other], _APART * bid, _EXACT * bid),
        )
    if not problem.has_thresholds:  # What he pays also depends on who wins beside him.
        misses, zeros = found.misses[:, 1:].min(axis=1), np.zeros(len(bids))
        yield (
            _Side(misses, _APART * (welfare[:, 0] + reserve), np.full(len(misses), -np.inf)),
            _Side(zeros, _APART * bids.max(axis=1), zeros),
        )


def blurred_masses(problem: Problem, found: Thresholds, bids: Floats) -> Floats:
    """For each of the (m, r) bids, a bound on the weight of the scenarios that are blurred."""
    masses = np.zeros(len(bids))
    for start in range(0, len(found.weights), PAIRS_AT_ONCE):
        check()
        part = found.take(slice(start, start + PAIRS_AT_ONCE))
        for theirs, own in _gaps(problem, part, bids):
            # Few scenarios lie near any bid, and only those are sorted.
            ordered, reach = np.sort(own.amounts), theirs.apart + own.apart.max()
            nearest = np.append(ordered, np.nan)[np.searchsorted(ordered, theirs.amounts - reach)]
            rows = np.flatnonzero(nearest <= theirs.amounts + reach)
            if not rows.size:
                continue
            (amounts, apart, exact), weights = (each[rows] for each in theirs), part.weights[rows]
            masses += _overlapping(amounts, apart, weights, own.amounts, own.apart)
            weights, exact = weights * (exact >= 0), np.maximum(exact, 0)
            masses -= _overlapping(amounts, exact, weights, own.amounts, own.exact)
    return np.where(masses > _NO_MASS, np.minimum(masses, 1), 0)


def _overlapping(
    centres: Floats, radii: Floats, weights: Floats, points: Floats, reaches: Floats
) -> Floats:
    """The weight of the intervals that come within reach of each point; none if that is NaN."""

    def below(ends: Floats, limits: Floats) -> Floats:
        order = np.argsort(ends)
        return np.append(0, np.cumsum(weights[order]))[np.searchsorted(ends[order], limits)]

    begun = below(centres - radii, np.nextafter(points + reaches, np.inf))
    return np.where(np.isnan(points), 0, begun - below(centres + radii, points - reaches))


def _thresholds_given(payoffs: Payoffs, values: Floats) -> Iterator[tuple[slice, Thresholds]]:
    """Those of the dependent case, in parts: for some rows of the values, one after the other."""
    given = Given(payoffs.method.opponents)
    size = max(1, PAIRS_AT_ONCE // given.terms)
    for block, start in product(range(given.filled_blocks), range(0, len(values), size)):
        check()
        rows = slice(start, start + size)
        drawn = given.scenarios(block, values[rows])
        others = drawn.bids.reshape(-1, *drawn.bids.shape[2:])
        yield rows, payoffs.problem.thresholds(others, drawn.weights.ravel())


def _masses_given(payoffs: Payoffs, values: Floats, bids: Floats) -> Floats:
    """`blurred_masses` in the dependent case, for k bids at their own (k, d) values."""
    masses = np.zeros(len(bids))
    for rows, found in _thresholds_given(payoffs, values):
        weights = found.weights.reshape(len(bids[rows]), -1)
        for theirs, own in _gaps(payoffs.problem, found, bids[rows]):
            amounts, apart, exact = (each.reshape(weights.shape).T for each in theirs)
            gaps = np.abs(amounts - own.amounts)
            blurred = (gaps > exact + own.exact) & (gaps <= apart + own.apart)
            masses[rows] += (blurred * weights.T).sum(axis=0)
    return masses
