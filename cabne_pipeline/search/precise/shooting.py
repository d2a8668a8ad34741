"""Shooting: the top bid from which the first-order conditions lead down to the lowest winning bid.

That bid is the *floor*. `descent.py` has the equations.
"""

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy
from cabne_pipeline.records.utility import ROI
from cabne_pipeline.search.precise.depths import depth_table
from cabne_pipeline.search.precise.descent import Bidders, descend
from cabne_pipeline.search.precise.one_round import OneRound
from cabne_pipeline.search.precise.ranks import charges, common_reserve, unless_one_item
from cabne_pipeline.search.rounds import bid_step
from cabne_pipeline.strategies.mixing import spread_over_atoms
from cabne_pipeline.values.utility import utility_of

_MOST_KINDS, _MOST_STEPS, _MOST_WORK = 64, 2**17, 3e7
# Errors grow on the way down, so rounding soon separates a path that is too high from one that is
# too low. Shooting then restarts between the two, from the last point where their bids were close.
_CLOSE, _SIDE_BY_SIDE, _RESTARTS = 2e-6, 1e-12, 100
# As shares of the stakes: a utility too small to restart for, and a margin that counts as zero.
_NEGLIGIBLE, _VANISHING = 1e-8, 1e-12
# The raise that beats truthful bids at the floor, as shares of the floor and of the stakes.
_PAST_TIE = 16 * TIE_TOLERANCE, 1e-9
_MARGINS, _FLOOR_POINTS, _FLOOR_ZOOMS = 1024, 1025, 4


class Shooting(OneRound):
    """Solves first price, all-pay and the rules between them, on one item."""

    name = "shooting"

    def unmet_condition(self, state: State) -> str | None:
        if needs := unless_one_item(state):
            return needs
        if not state.domain.plain:
            return "one item and no coarse step; with costs, a budget or a stated worth, no atoms"
        rule = charges(state)
        if rule is None or not rule.own or (rule.losing and common_reserve(state)):
            return (
                "first price, all-pay without a reserve, or a blend of these with the second price"
            )
        if rule != (1, 0) and any(bidder.utility for bidder in state.domain.bidders):
            return "first price, or linear utilities"
        return (
            f"at most {_MOST_KINDS} kinds of bidder"
            if len(_kinds(state.domain)) > _MOST_KINDS
            else None
        )

    def strategies(self, state: State) -> dict[str, Strategy]:
        kinds, rule, stakes = _kinds(state.domain), charges(state), state.domain.stakes
        assert rule is not None
        floor = 0.0 if rule.losing else _floor(state.domain, common_reserve(state))
        priors = [state.domain.bidders[each[0]].values[0] for each in kinds]
        tables = [depth_table(prior, floor, stakes) for prior in priors]
        margins = np.geomspace(1e-7 * stakes, max(stakes, *(p.high for p in priors)), _MARGINS)
        bidders = Bidders(
            counts=np.array([len(each) for each in kinds], np.float64),
            first=np.cumsum([0, *(len(depths) for depths, _ in tables)]),
            depths=np.concatenate([depths for depths, _ in tables]),
            values=np.concatenate([values for _, values in tables]),
            caution=_caution(state.domain, [each[0] for each in kinds], margins),
            by_return=np.array(
                [isinstance(state.domain.bidders[k[0]].utility, ROI) for k in kinds]
            ),
            log_margin=float(np.log(margins[0])),
            log_step=float(np.log(margins[1] / margins[0])),
            own=rule.own,
            losing=rule.losing,
            floor=floor,
            vanishing=_VANISHING * stakes,
            strong=-1,
            log_sure=0.0,
        )
        strong = int(np.argmax([prior.low for prior in priors]))
        neutral = state.domain.bidders[kinds[strong][0]].utility is None
        if priors[strong].low > floor and rule == (1, 0) and neutral:
            sure = np.log([max(prior.cdf(np.array([floor]))[0], 1e-300) for prior in priors])
            log_sure = float(np.delete(sure * bidders.counts, strong).sum())
            bidders = bidders._replace(strong=strong, log_sure=log_sure)
        path = _solve(bidders, stakes)
        found: dict[str, Strategy] = {}
        for kind, (members, table) in enumerate(zip(kinds, tables, strict=True)):
            bidder = state.domain.bidders[members[0]]
            strategy = _strategy(state, bidder, table, path[:, [kind, -1]], bidders)
            found |= {state.domain.names[index]: strategy for index in members}
        return found


def _kinds(domain: Domain) -> list[list[int]]:
    kinds: list[list[int]] = []
    for index, bidder in enumerate(domain.bidders):
        examples = ((kind, domain.bidders[kind[0]]) for kind in kinds)
        alike = (k for k, b in examples if (b.values, b.utility) == (bidder.values, bidder.utility))
        if (kind := next(alike, None)) is None:
            kinds.append([index])
        else:
            kind.append(index)
    return kinds


def _caution(domain: Domain, examples: list[int], margins: Floats) -> Floats:
    averse = [k for k, index in enumerate(examples) if domain.bidders[index].utility is not None]
    caution = np.ones((len(examples), len(margins) if averse else 1))
    for kind in averse:
        near = np.outer([1 - 1e-4, 1, 1 + 1e-4], margins)
        less, utility, more = utility_of(domain, examples[kind], near, domain.scale)
        caution[kind] = 2e-4 * utility / np.maximum(more - less, 1e-10 * np.abs(utility) + 1e-300)
    return caution


def _floor(domain: Domain, reserve: float) -> float:
    """The lowest winning bid: the best response to truthful opponents, at the lowest value of the
    bidder whose support begins highest."""
    priors = [bidder.values[0] for bidder in domain.bidders]
    index = int(np.argmax([prior.low for prior in priors]))
    value = priors.pop(index).low
    low, high = max([reserve, *(prior.low for prior in priors)]), value
    if low >= high:
        return low
    known = [
        points for prior in priors for points in (prior.mass_points, prior.typical, [prior.high])
    ]
    bids = np.clip(np.concatenate([[low], *known]), low, high)
    for _ in range(_FLOOR_ZOOMS):
        bids = np.union1d(bids, np.linspace(low, high, _FLOOR_POINTS))
        gains = value - bids
        gains = utility_of(domain, index, gains, bids) if domain.bidders[index].utility else gains
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(gains, 0)) + sum(np.log(prior.cdf(bids)) for prior in priors)
        best = int(np.flatnonzero(logs >= logs.max() - 1e-14)[-1])
        low, high, bids = bids[max(best - 1, 0)], bids[min(best + 1, len(bids) - 1)], bids[[best]]
    return float(bids[0])


@attrs.define
class _Shots:
    """Integrates paths down from trial starts. `work` counts steps, weighted by the kinds."""

    bidders: Bidders
    stakes: float
    work: int = 0

    def path(self, start: Floats) -> tuple[Floats, bool]:
        """Rows of each kind's depth and the bid, and whether `start` was too low."""
        rows, places = np.empty((_MOST_STEPS, len(start))), np.zeros((2, len(start) - 1), np.int64)
        rows[0] = start
        count, too_low = descend(self.bidders, rows, places, np.zeros((3, len(start))))
        self.work += count * len(start)
        return rows[:count], too_low

    def bisected(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bisect between a path that is too low and one too high, until their starts agree."""
        units = np.append(1 + low[0, :-1], self.stakes)
        while (np.abs(low[0] - high[0]) > _SIDE_BY_SIDE * units).any():
            middle = (low[0] + high[0]) / 2
            if np.array_equal(middle, low[0]) or np.array_equal(middle, high[0]):
                break
            tried, too_low = self.path(middle)
            low, high = (tried, high) if too_low else (low, tried)
        return low, high

    def parting(self, low: Floats, high: Floats) -> tuple[int, int]:
        """The last row of each path at which they are close."""
        own, other = (each[:, :-1] @ self.bidders.counts for each in (low, high))
        gaps = np.abs(low[:, -1] - np.interp(own, other, high[:, -1]))
        last = int(np.append(gaps > _CLOSE * self.stakes, True).argmax()) - 1
        last = min(max(last, 1), len(low) - 1)
        return last, int(np.abs(other - own[last]).argmin())


def _solve(bidders: Bidders, stakes: float) -> Floats:
    """Rows of each kind's depth and the bid, from the top down to where nothing is at stake."""
    shots, parts = _Shots(bidders, stakes), []
    # An upper bound on the top bid: the highest value, over the weight of the own bid in the price.
    top = max(bidders.values.max() / min(bidders.own, 1), bidders.floor)
    low, high = (np.append(0 * bidders.counts, bid)[None] for bid in (bidders.floor, top))
    for _ in range(_RESTARTS):
        low, high = shots.bisected(low, high)
        last, other = shots.parting(low, high)
        parts.append(low[:last])
        low, high = low[last:], high[other:]
        if _at_stake(bidders, low[0]) < _NEGLIGIBLE * stakes:
            return np.concatenate([*parts, low[:1]])
        if len(low) == 1 or len(high) == 1 or shots.work > _MOST_WORK:
            break
    rest = _Shots(bidders._replace(strong=-1), stakes).path(low[0])[0]
    return np.concatenate([*parts, rest])


def _at_stake(bidders: Bidders, point: Floats) -> float:
    """The most that any lower value could gain by bidding better, roughly."""
    chances = np.exp(point[:-1] - point[:-1] @ bidders.counts)
    tables = (slice(*ends) for ends in zip(bidders.first, bidders.first[1:], strict=False))
    values = [
        np.interp(depth, bidders.depths[rows], bidders.values[rows])
        for depth, rows in zip(point, tables, strict=False)
    ]
    return float((chances * (np.array(values) - bidders.floor)).max())


def _strategy(
    state: State, bidder: Bidder, table: tuple[Floats, Floats], path: Floats, bidders: Bidders
) -> Strategy:
    """A bidder's strategy from the `path` of depths and bids. Below the last row, bids fall
    linearly to the floor, and values below the floor bid truthfully."""
    prior, floor = bidder.values[0], bidders.floor
    nudge = float(np.dot(_PAST_TIE, (floor, state.domain.stakes)))
    depths = np.minimum.accumulate(path[::-1, 0])
    bids = np.maximum.accumulate(np.maximum(path[::-1, 1], floor + 2 * nudge))
    # The bid jumps over ranges in which the bidder is inactive, except at the top value.
    kept = np.append(True, depths[:-1] > 0)
    depths, bids = depths[kept], bids[kept]
    lowest = min(prior.cdf(np.array([floor]))[0], np.exp(-depths[0]))
    by_quantile = np.append(lowest, np.exp(-depths)), np.append(floor + nudge, bids)
    if prior.atoms is None:
        values = np.interp(depths, *table)
        ends = np.unique(np.clip([prior.low, floor], prior.low, prior.high))
        above = values > ends[-1]
        values = np.append(ends, values[above])
        bids = np.append(np.full(len(ends), floor + nudge), bids[above])
    else:
        values = prior.atoms
        bids = np.interp((prior.cdf(values) + prior.mass_below(values)) / 2, *by_quantile)
    bids = np.where(values <= floor, values, bids if bidders.losing else np.minimum(bids, values))
    pure = _joined(values, bids, prior.high)
    if not state.settings.mixed or prior.continuous:
        return pure
    return spread_over_atoms(bidder, pure, *by_quantile, bid_step(state))


def _joined(values: Floats, bids: Floats, high: float) -> PiecewiseLinear:
    """Lines through rising points, up to `high`. A value that repeats is a jump."""
    distinct, first = np.unique(values, return_index=True)
    last = np.append(first[1:], len(values)) - 1
    jumps = (first < last) & (distinct < high)
    values = np.concatenate([distinct, np.nextafter(distinct[jumps], np.inf), [high]])
    values, index = np.unique(values, return_index=True)
    return PiecewiseLinear(
        [values], np.concatenate([bids[first], bids[last[jumps]], bids[-1:]])[index, None]
    )
