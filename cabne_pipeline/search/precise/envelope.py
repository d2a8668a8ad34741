"""Symmetric auctions in which the order of the bids settles who wins, whatever the payments.

With rising bids, the win probability X(v) of a value is known in advance, and the envelope theorem
gives its expected payment: v·X(v) less the integral of X up to v. A spline of bids is fitted to
those payments. With several prizes, X is the expected slope of their worth in v. Where taking part
is costly, the integral begins at the value that just breaks even.
"""

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy
from cabne_pipeline.search.precise.one_round import OneRound
from cabne_pipeline.search.precise.ranks import Prizes, common_reserve, prizes, unless_one_item
from cabne_pipeline.strategies.grids import value_grid
from cabne_pipeline.strategies.mirroring import symmetric_copies
from cabne_pipeline.values.samplers import Sobol

_MOST_BIDDERS = 32
# The numbers of spline pieces, of values at which payments are fitted, and of auctions per value.
_PIECES, _VALUES, _AUCTIONS = 10, 41, 2**10
# A payment's error is divided by the chance to win plus this, which makes it an error in the bid.
_SLIGHT_CHANCE = 0.003
# The penalty on changes in curvature. Payments hardly depend on some bids, such as the top bid
# under third price, and the penalty makes those bids continue the strategy smoothly.
_STIFFNESS = 3e-6
# A payment below this share of the stakes counts as zero. A bisection takes this many steps.
_FREE, _HALVINGS = 1e-7, 50
_MOST_STEPS, _LEAST_RISE, _POINTS = 30, 1e-5, 2**12 + 1


class Envelope(OneRound):
    """Fits symmetric bids to the payments that the envelope theorem demands."""

    name = "envelope"

    def unmet_condition(self, state: State) -> str | None:
        if needs := unless_one_item(state):
            return needs
        bidders = state.domain.bidders
        prior = bidders[0].values[0]
        if len(state.leaders) != 1 or len(symmetric_copies(state.links)) != len(bidders) - 1:
            return "symmetric bidders"
        if not 2 <= len(bidders) <= _MOST_BIDDERS:
            return f"2 to {_MOST_BIDDERS} bidders"
        if state.domain.procurement or bidders[0].allowed is not ANY_BID:
            return "a sale without a budget or a step"
        if bidders[0].utility or not prior.continuous:
            return "a linear utility, and a prior without atoms"
        if (found := prizes(state)) is None:
            return "a rule under which the order of the bids settles who wins"
        return (
            None
            if _entry(state, found)[0] < prior.high
            else "values for which it pays to take part"
        )

    def strategies(self, state: State) -> dict[str, Strategy]:
        from scipy.interpolate import BSpline
        from scipy.optimize import least_squares

        bidder, reserve, found = state.domain.bidders[0], common_reserve(state), prizes(state)
        assert found is not None
        prior, unit = bidder.values[0], state.domain.stakes
        low, stays_out = _entry(state, found)
        grid = _above(prior, low, _POINTS)
        knots = np.pad(_above(prior, low, _PIECES + 1), 3, mode="edge")
        # A spline with these coefficients is the value itself.
        truthful = np.convolve(knots[1:-1], np.ones(3) / 3, "valid")
        payments = _Payments.at(state, found, _above(prior, low, _VALUES), grid)
        basis = BSpline.design_matrix(np.maximum(payments.values, low).ravel(), knots, 3)
        spans = (knots[4:-2] - knots[2:-4]) / (knots[5:-1] - knots[1:-5])
        takes_part, idle = payments.values >= low, payments.values * (not stays_out)

        def residuals(rises: Floats) -> Floats:
            coefficients = reserve + unit * np.cumsum(rises)
            bids = np.asarray(basis @ coefficients).reshape(takes_part.shape)
            errors = payments.errors(np.where(takes_part, bids, idle)) / unit
            bends = np.diff(unit * rises[1:] / np.diff(truthful))
            return np.append(errors, _STIFFNESS * np.diff(bends / spans))

        start = truthful if bidder.plain else reserve + unit * (truthful - low) / np.ptp(truthful)
        rises = np.maximum(np.diff(start, prepend=reserve) / unit, _LEAST_RISE)
        rises = least_squares(
            residuals,
            rises,
            bounds=(_LEAST_RISE, np.inf),
            method="dogbox",
            xtol=_LEAST_RISE,
            gtol=None,
            max_nfev=_MOST_STEPS,
        ).x
        bids = BSpline(knots, reserve + unit * np.cumsum(rises), 3)(grid)
        below = np.unique([prior.low, np.nextafter(low, 0)]) if prior.low < low else np.zeros(0)
        bids = np.append(below * (not stays_out), bids)
        return {state.leaders[0]: PiecewiseLinear([np.append(below, grid)], bids[:, None])}


def _rank_chances(prior: Prior, bidders: int, values: Floats) -> Floats:
    """(q, bidders): the probability that exactly 0, 1, … opponents have higher values."""
    from scipy.stats import binom

    return np.asarray(binom.pmf(np.arange(bidders), bidders - 1, 1 - prior.cdf(values)[:, None]))


def _least_utility(prior: Prior, found: Prizes, value: float) -> float:
    """The expected utility of `value` if it is the lowest to take part and makes the least bid."""
    chances = _rank_chances(prior, len(found.slopes), np.array([value]))[0]
    return float(chances @ (value * found.slopes + found.fixed - found.least))


def _entry(state: State, found: Prizes) -> tuple[float, bool]:
    """The lowest value that takes part, and whether lower values bid 0 rather than truthfully."""
    bidder, reserve = state.domain.bidders[0], common_reserve(state)
    prior, rounding = bidder.values[0], _FREE * state.domain.stakes
    if bidder.plain and np.allclose(found.least, reserve * found.slopes, 0, rounding):
        return max(prior.low, reserve), False
    if not reserve and found.least.max() <= rounding:
        return prior.low, True
    low, high = prior.low, prior.high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if _least_utility(prior, found, middle) < 0 else (low, middle)
    return prior.low if low == prior.low else high, True


def _above(prior: Prior, low: float, count: int) -> Floats:
    """A `value_grid` of the values from `low` up."""
    fine = value_grid(prior, _POINTS)
    fine = np.append(low, fine[fine > low])
    return np.unique(np.interp(np.linspace(0, len(fine) - 1, count), np.arange(len(fine)), fine))


@attrs.frozen(eq=False)
class _Payments:
    """Sampled auctions that give the first bidder's payment at q values, over k paying ranks.

    Attributes:
        values: (q, k, n, bidders), everyone's values in each auction.
        weights: (q, k, n), the chance of each auction.
        due, chances: (q,), the expected payment in equilibrium, and the probability of winning.
    """

    state: State
    values: Floats
    weights: Floats
    due: Floats
    chances: Floats

    @classmethod
    def at(cls, state: State, found: Prizes, own: Floats, grid: Floats) -> "_Payments":
        from scipy.integrate import cumulative_trapezoid

        prior = state.domain.bidders[0].values[0]
        ranks, others = np.flatnonzero(found.pays), len(found.pays) - 1
        # Stay just inside the support, since at its ends the opponents' values would tie.
        own = np.clip(own, *np.interp([1e-3, len(grid) - 1 - 1e-3], np.arange(len(grid)), grid))
        shares, fine = prior.cdf(own)[:, None], np.union1d(grid, own)
        chances = _rank_chances(prior, others + 1, fine) @ found.slopes
        utilities = cumulative_trapezoid(chances, fine, initial=0)
        utilities += max(_least_utility(prior, found, fine[0]), 0)
        table = np.union1d(fine, value_grid(prior, _POINTS))

        count = max(_AUCTIONS // 2 ** int(np.log2(max(len(ranks), 1))), 64)
        points, values = (
            Sobol()(count, others, 0),
            np.zeros((len(own), len(ranks), count, others + 1)),
        )
        # The first two coordinates crowd towards both ends, where the top bids are decided.
        density = (6 * points[:, :2] * (1 - points[:, :2])).prod(axis=1)
        points[:, :2] *= points[:, :2] * (3 - 2 * points[:, :2])
        for column, rank in enumerate(ranks):
            lower = shares[..., None] * _falling(points[:, : others - rank])
            higher = 1 - (1 - shares[..., None]) * _falling(points[:, others - rank :])
            quantiles = np.concatenate([lower, higher], axis=2)
            values[:, column, :, 1:] = np.interp(quantiles, prior.cdf(table), table)
        values[..., 0] = own[:, None, None]
        chance, utility = np.interp(own, fine, chances), np.interp(own, fine, utilities)
        by_rank = _rank_chances(prior, others + 1, own)
        return cls(
            state,
            values,
            np.multiply.outer(by_rank[:, ranks], density / density.sum()),
            own * chance + by_rank @ found.fixed - utility,
            by_rank @ (found.slopes / (1 if state.domain.plain else found.slopes[0] or 1)),
        )

    def errors(self, bids: Floats) -> Floats:
        auctions = bids.reshape(-1, bids.shape[-1], 1)
        paid = checked_outcome(self.state.mechanism, self.state.domain, auctions)[1][:, 0]
        expected = np.einsum("qkn,qkn->q", paid.reshape(bids.shape[:3]), self.weights)
        return np.asarray((expected - self.due) / (self.chances + _SLIGHT_CHANCE))


def _falling(points: Floats) -> Floats:
    """The order statistics of uniform numbers. The highest come from the first coordinates, where
    Sobol points are most even."""
    return np.cumprod(points ** (1 / np.arange(points.shape[1], 0, -1)), axis=1, dtype=np.float64)
