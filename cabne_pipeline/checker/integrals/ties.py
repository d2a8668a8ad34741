"""Bounds the probability of near ties, in which a sum may count another award than the auction.

A sum finds the others' best allocations once for all of a bidder's bids, while the width of a tie
in an auction depends on that bid too. Sum and auction agree where welfares are equal but for
rounding, or well apart. In between, a scenario is *in doubt* for that bid.

The allowance for such scenarios is usually negligible. It matters if a likely bid misses a tie by
about its width, if values lie 1e8 times their spread from zero, or if many bids are positive but
below 1e-11 of the largest.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.market import ROUNDED, TIE_TOLERANCE, wins_alone
from cabne_pipeline.auctions.xor.allocation.shares import net_bids
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.strategies.inspection import bid_pool

# As shares of the welfare at a tie: gaps that are rounding, even among 14 winners, and gaps that
# are wider than any tie.
_EXACT, _APART = ROUNDED * TIE_TOLERANCE / 4, 4 * TIE_TOLERANCE
# Less mass than this is the rounding of a sum.
_NO_MASS = 1e-14
# A welfare below this stands for an award that the bidder cannot get.
_IMPOSSIBLE = -1e200


def tie_width(problem: Problem) -> float:
    """The most by which one of the bidder's options can fall short of the best and still tie.

    The width is a share of the auction's largest bid. A bidder who only wins alone never ties with
    a larger net bid, but any other bidder may win beside a huge one.
    """
    domain, profile = problem.domain, problem.profile
    largest = problem.top_value + problem.top_reserve
    if not (domain.xor_sale and wins_alone(domain, problem.own)):
        largest = max(largest, *(bid_pool(b, profile[b.name]).max() for b in domain.bidders))
    return TIE_TOLERANCE * float(largest)


def price_errors(problem: Problem, found: Thresholds) -> Floats:
    """Each scenario's contribution to the error in a rebate. In a tie the bidder may win below the
    threshold, and then pays less than a sum says. This exceeds rounding where the others bid far
    above all values."""
    wide = 4 * found.tolerances
    within_reach = found.levels.min(axis=1) < problem.top_value + wide
    return np.asarray(found.weights * wide * within_reach * (problem.mechanism.pricing != "bid"))


class _Gap(NamedTuple):
    """In each scenario, the amount by which the bid on `option` must lead the bid on `other`.

    Option 0 is to lose. `exact` and `apart` are the scenario's part of the distances within which a
    bid ties exactly, or may tie. A tie is exact only if no other allocation `misses` it narrowly.
    """

    option: int
    other: int
    amounts: Floats
    apart: Floats
    exact: Floats
    misses: Floats
    weights: Floats


def _gaps(problem: Problem, found: Thresholds, payments: bool) -> Iterator[_Gap]:
    """Yields the gap between each two options. An amount is NaN where there is no such gap."""
    reserve, sale = problem.top_reserve, not problem.domain.procurement
    welfare = np.where(found.welfare > _IMPOSSIBLE, found.welfare, np.nan)
    for other, option in combinations(range(problem.slots + 1), 2):
        size, levels = np.abs(welfare[:, option]), welfare[:, other] - welfare[:, option]
        widest = _APART * (reserve + size + (0 if other else np.abs(welfare[:, 0])))
        misses = np.minimum(found.misses[:, other], found.misses[:, option]) - widest
        if sale and not other and (problem.slots == 1 or not reserve):
            levels[(misses > 0) & (found.ways[:, 0] == 0)] = np.nan  # Any eligible bid wins.
        # Ranked sums take gaps up to a share of the scenario's own width for rounding.
        apart = _APART * (size + reserve) + 2 * ROUNDED * found.tolerances
        yield _Gap(option, other, levels, apart, _EXACT * size, misses, found.weights)
    if payments and not problem.has_thresholds:  # The payment depends on who else wins.
        misses, apart = found.misses[:, 1:].min(axis=1), _APART * (welfare[:, 0] + reserve)
        yield _Gap(0, 0, misses, apart, 0 * apart, 0 * apart, found.weights)


def _leads(problem: Problem, gap: _Gap, bids: Floats) -> tuple[Floats, Floats]:
    """The lead of each of (m, r) bids across a gap, and the bid's size, which widens a tie."""
    if not gap.option:
        return np.zeros(len(bids)), bids.max(axis=1)

    def net(option: int) -> Floats:
        own = bids[:, option - 1]
        nets = -own if problem.domain.procurement else net_bids(own, problem.reserves[option - 1])
        return np.where(np.isinf(nets), np.nan, nets)

    return net(gap.option) - (net(gap.other) if gap.other else 0), bids[:, gap.option - 1]


class NearTies:
    """The scenarios in which a bid's award is in doubt or, with `payments`, its price."""

    def __init__(self, problem: Problem, found: Thresholds, payments: bool) -> None:
        self._problem, self._gaps = problem, []
        for gap in _gaps(problem, found, payments):
            check()
            order = np.argsort(gap.amounts)[: np.count_nonzero(np.isfinite(gap.amounts))]
            self._gaps.append(_Gap(gap.option, gap.other, *(each[order] for each in gap[2:])))

    def doubts(self, bids: Floats) -> Floats:
        """For each of (m, r) bids, a bound on the probability of the scenarios in doubt."""
        masses = np.zeros(len(bids))
        for gap in self._gaps:
            check()
            leads, sizes = _leads(self._problem, gap, bids)
            # Few scenarios lie near any bid, and only those are looked at closely.
            ordered, reach = np.append(np.sort(leads), np.nan), gap.apart + _APART * sizes.max()
            near = ordered[np.searchsorted(ordered, gap.amounts - reach)] <= gap.amounts + reach
            if not near.any():
                continue
            amounts, apart, exact, misses, weights = (each[near] for each in gap[2:])
            sharp = misses > _APART * sizes.max() * bool(gap.other)
            masses += _overlapping(amounts, apart, weights, leads, _APART * sizes)
            masses -= _overlapping(amounts, exact, weights * sharp, leads, _EXACT * sizes)
        return np.where(masses > _NO_MASS, np.minimum(masses, 1), 0)


def _overlapping(
    centres: Floats, radii: Floats, weights: Floats, points: Floats, reaches: Floats
) -> Floats:
    """The weight of the intervals that come within reach of each point; none if that is NaN."""

    def below(ends: Floats, limits: Floats) -> Floats:
        order = np.argsort(ends, kind="stable")
        return np.append(0, np.cumsum(weights[order]))[np.searchsorted(ends[order], limits)]

    begun = below(centres - radii, np.nextafter(points + reaches, np.inf))
    return np.where(np.isnan(points), 0, begun - below(centres + radii, points - reaches))


def paired_doubts(problem: Problem, found: Thresholds, bids: Floats) -> Floats:
    """Like `NearTies.doubts`, for q bids that each face their own slice of the scenarios."""
    masses = np.zeros(len(bids))
    for gap in _gaps(problem, found, payments=True):
        leads, sizes = _leads(problem, gap, bids)
        amounts, apart, exact, misses, weights = (a.reshape(len(bids), -1).T for a in gap[2:])
        distances, sharp = np.abs(amounts - leads), misses > _APART * sizes * bool(gap.other)
        sure = sharp & (distances <= exact + _EXACT * sizes)
        masses += (weights * (~sure & (distances <= apart + _APART * sizes))).sum(axis=0)
    return masses
