"""One item and bidders who are all alike, with signals that may depend on each other in any way.

With rising bids, a signal x wins if it is above the highest other one, Y. Let F and f be the
distribution function and the density of Y at x, given x, and w the mean worth where Y = x. Under
the `Charges` a and l, nobody gains by bidding as a nearby signal would if

    b' · (a·F + l·(1 − F)) = f · (w − (1 − l)·b).

F, f and w are estimated from draws, and the equation is followed upwards from the lowest signal.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from cabne_pipeline.heuristics.sizes import Growth
from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.records.state import State, derived_seed
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy
from cabne_pipeline.search.precise.one_round import OneRound
from cabne_pipeline.search.precise.ranks import Charges, charges, common_reserve, unless_one_item
from cabne_pipeline.strategies.grids import value_grid, with_tails
from cabne_pipeline.strategies.mirroring import symmetric_copies
from cabne_pipeline.values.correlation import given_dimensions, states_given
from cabne_pipeline.values.models import worth_in
from cabne_pipeline.values.samplers import Sobol

# The numbers of signals at which the equation is solved, overall and in each tail, and of draws.
_POINTS, _IN_EACH_TAIL, _DRAWS = 257, 45, Growth(factor=16, least=2**13, most=2**17)
# Each control point costs a certificate an integral, so only one signal in this many is kept.
_KEPT = 4
# At a rate this large, the bid reaches its limit within one step.
_AT_ONCE = 1e9
# A mean worth from fewer draws than this is not used, and a smooth curve takes this many means.
_FEWEST_DRAWS, _FEWEST_MEANS = 32, 5
# The intervals on each side that help to estimate the worth at a tie, and those per spline piece.
_AROUND, _PER_PIECE = 10, 24


class _Steps(NamedTuple):
    """Estimates for each interval of signals, given that the own signal is at its middle.

    `below` and `within` are the probabilities that Y lies below the interval and in it.
    `added_below` and `added_tying` are the mean worth less the stated worth, where Y is below and
    where it ties. `near` counts the draws behind the estimate at a tie.
    """

    below: Floats
    within: Floats
    added_below: Floats
    added_tying: Floats
    near: Floats


class FirstOrder(OneRound):
    """Integrates the symmetric first-order condition, under correlation or common values."""

    name = "first-order"

    def unmet_condition(self, state: State) -> str | None:
        if needs := unless_one_item(state, independent=False):
            return needs
        domain, bidder = state.domain, state.domain.bidders[0]
        if domain.independent and domain.private:
            return "correlated or interdependent values"
        if len(state.leaders) != 1 or len(symmetric_copies(state.links)) != len(domain.bidders) - 1:
            return "symmetric bidders"
        if not domain.xor_sale or bidder.allowed is not ANY_BID or len(domain.bidders) < 2:
            return "a sale to two or more bidders, without a budget or a step"
        if (
            bidder.utility
            or not bidder.values[0].continuous
            or isinstance(domain.correlation, Mixture)
        ):
            return "a linear utility, and signals that never tie"
        rule = charges(state)
        if rule is None or (rule.losing and common_reserve(state)):
            return "first price, second price, all-pay without a reserve, or a blend of these"
        return None

    def strategies(self, state: State) -> dict[str, Strategy]:
        domain, rule, reserve = state.domain, charges(state), common_reserve(state)
        assert rule is not None
        bidder = domain.bidders[0]
        signals = with_tails(bidder.values[0], value_grid(bidder.values[0], _POINTS), _IN_EACH_TAIL)
        draws = _DRAWS.samples(domain.stakes / state.epsilon) << state.level
        steps = _steps(state, signals, draws)
        stated = bidder.worth_at(signals[:, None])[:, 0]
        tying = stated + _smooth(signals, steps.added_tying, steps.near)
        winning = stated + _smooth(signals, steps.added_below, steps.below * draws)
        # The lowest signal to take part breaks even at the reserve.
        entry = float(np.interp(reserve, np.maximum.accumulate(winning), signals))
        if reserve > winning.max():
            return {state.leaders[0]: PiecewiseLinear([signals], 0 * signals[:, None])}
        first = min(int(np.searchsorted(signals, entry, side="right")), len(signals) - 1) - 1
        start = reserve if entry > signals[0] or rule.losing else max(tying[0], reserve)
        rates = _rates(rule, steps)[first:]
        rates[0] *= (signals[first + 1] - entry) / (signals[first + 1] - signals[first])
        grid = np.append(entry, signals[first + 1 :])
        worth = np.interp(grid, signals, tying)
        bids = _followed(rule, start if rule.own or rule.losing else worth[0], worth, rates)
        bids = np.maximum.accumulate(np.maximum(bids, reserve))
        kept = np.union1d(np.arange(0, len(grid), _KEPT), [len(grid) - 1])
        grid, bids = grid[kept], bids[kept]
        outside = (
            np.unique([signals[0], np.nextafter(entry, 0)]) if entry > signals[0] else grid[:0]
        )
        grid, kept = np.unique(np.append(outside, grid), return_index=True)
        bids = np.append(np.zeros(len(outside)), bids)
        return {state.leaders[0]: PiecewiseLinear([grid], bids[kept, None])}


def _steps(state: State, signals: Floats, draws: int) -> _Steps:
    domain, count = state.domain, len(signals) - 1
    points = Sobol()(draws, given_dimensions(domain, 0), derived_seed(state.settings.seed))
    # Shift the points by a random amount for each interval, so that the errors tend to cancel.
    turns = np.random.default_rng(state.settings.seed).random((count, points.shape[1]))
    ends = np.arange(count)[:, None] + np.array([-_AROUND, 0, 1, _AROUND + 1])
    step, workers = partial(_step, domain, points), state.settings.workers or Threads()
    return _Steps(*np.transpose(list(workers.map(step, signals[ends.clip(0, count)], turns))))


def _step(domain: Domain, points: Floats, around: Floats, turn: Floats) -> Floats:
    """The fields of `_Steps` for the interval between the middle two of the signals `around`."""
    middle, points = around[1:3].mean(), (points + turn) % 1
    states = states_given(domain, 0, np.array([[middle]]), points)[0]
    highest = reduce(np.maximum, states.T[1 : len(domain.bidders)])
    added = worth_in(domain, 0, states)[:, 0] - domain.bidders[0].worth_at(np.array([middle]))[0]
    below, near = highest < around[1], (around[0] <= highest) & (highest < around[3])
    within = np.count_nonzero(~below & (highest < around[2]))
    # The mean worth may bend where Y passes the own signal, so each side has its own line.
    leads = highest[near] - middle
    lines = np.column_stack([np.ones(len(leads)), np.maximum(leads, 0), np.minimum(leads, 0)])
    tying = np.linalg.lstsq(lines, added[near])[0][0]
    mean_below = added @ below / max(np.count_nonzero(below), 1)
    return np.array([below.mean(), within / len(points), mean_below, tying, len(leads)])


def _smooth(signals: Floats, means: Floats, counts: Floats) -> Floats:
    """A spline through noisy `means`, read at the signals and extended linearly at the ends."""
    from scipy.interpolate import make_lsq_spline

    known = counts >= _FEWEST_DRAWS
    places, means, counts = ((signals[1:] + signals[:-1]) / 2)[known], means[known], counts[known]
    if len(places) < _FEWEST_MEANS or not means.any():
        return np.full(len(signals), means.mean() if len(means) else 0.0)
    knots = np.interp(
        np.linspace(0, 1, len(places) // _PER_PIECE + 2), np.linspace(0, 1, len(places)), places
    )
    spline = make_lsq_spline(places, means, np.pad(knots, 3, mode="edge"), w=np.sqrt(counts))
    nearest = np.clip(signals, places[0], places[-1])
    return np.asarray(spline(nearest) + spline(nearest, 1) * (signals - nearest))


def _rates(rule: Charges, steps: _Steps) -> Floats:
    """The integral of f / (a·F + l·(1 − F)) over each interval, by a logarithmic mean."""
    chances = np.stack([steps.below, steps.below + steps.within])
    first, last = rule.own * chances + rule.losing * (1 - chances)
    with np.errstate(all="ignore"):
        means = np.where(
            np.isclose(first, last, 1e-9, 0), first, (last - first) / np.log(last / first)
        )
        return np.asarray(np.where(means > 0, steps.within / means, _AT_ONCE))


def _followed(rule: Charges, start: float, worth: Floats, rates: Floats) -> Floats:
    """The bids that solve the differential equation. Stiffer steps are taken more implicitly."""
    bids, pull = [start], 1 - rule.losing
    for before, after, rate in zip(worth[:-1], worth[1:], rates, strict=True):
        late = 1 - 1 / max(pull * rate, 2)
        gained = rate * (late * after + (1 - late) * (before - pull * bids[-1]))
        bids.append((bids[-1] + gained) / (1 + pull * rate * late))
    return np.array(bids)
