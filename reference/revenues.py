"""Right answers for one item, found without the solver. Distributions are those of scipy.stats."""

from itertools import pairwise

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar


def equivalent_revenue(distribution, count, reserve=0.0, high=np.inf):
    """That of the second-price auction, for values that are cut at `high`."""
    start, kept = max(distribution.support()[0], reserve), distribution.cdf(high)

    def two_above(value):
        below = distribution.cdf(value) / kept
        return 1 - below**count - count * below ** (count - 1) * (1 - below)

    shares = [1e-6, 0.01, 0.1, 0.5, 0.9, 0.99, 1 - 1e-4, 1 - 1e-6, 1 - 1e-9, 1]
    edges = np.unique([start, *np.clip(distribution.ppf(np.multiply(shares, kept)), start, high)])
    tail = sum(quad(two_above, *ends)[0] for ends in pairwise(edges))
    return start * (1 - (distribution.cdf(start) / kept) ** count) + tail


def ode_revenue(first, second, counts=(1, 1), reserve=0.0):
    """First price with two kinds of bidder who share the top bid: SciPy's integrator on the
    logarithms of their quantiles, and bisection. Revenue is the top bid less ∫ P(all bid less)."""
    kinds, counts = (first, second), np.array(counts)
    strong = int(first.support()[0] < second.support()[0])
    value, floor = kinds[strong].support()[0], max(reserve, kinds[1 - strong].support()[0])
    if counts[strong] > 1 or value <= floor:
        floor = max(value, floor)
    else:
        floor = minimize_scalar(
            lambda bid: (bid - value) * kinds[1 - strong].cdf(bid) ** counts[1 - strong],
            bounds=(floor, value),
            options={"xatol": 1e-10},
        ).x

    def margins(bid, point):
        return (
            np.array([k.ppf(np.exp(min(x, 0))) for k, x in zip(kinds, point, strict=False)]) - bid
        )

    def slopes(bid, point):
        rates = 1 / np.maximum(margins(bid, point), 1e-9)
        return [*(counts @ rates / (counts.sum() - 1) - rates), -np.exp(min(counts @ point[:2], 0))]

    def meets(bid, point):
        return margins(bid, point).min() - 1e-6

    meets.terminal = True
    low, high = floor, min(kind.support()[1] for kind in kinds)
    for _ in range(26):
        top = (low + high) / 2
        path = solve_ivp(slopes, (top, floor), [0, 0, 0], events=meets, rtol=1e-7, atol=1e-10)
        low, high = (low, top) if path.status else (top, high)
    unsold = np.prod([kind.cdf(reserve) for kind in kinds] ** counts)
    path = solve_ivp(slopes, (low, floor), [0, 0, 0], events=meets, rtol=1e-7, atol=1e-10)
    return low - path.y[2, -1] - reserve * unsold


def discrete_revenue(values, weights, count):
    """Symmetric first price with ties drawn by lot earns the second-highest value on average."""
    below = np.cumsum(weights) / np.sum(weights)
    at_most = below**count + count * below ** (count - 1) * (1 - below)
    return float(np.diff(at_most, prepend=0) @ values)


def highest_bid_revenue(result, reserve=0.0, points=2**18):
    """The mean of a result's highest bid, from each bidder's bids at even quantiles and draws."""
    shares = (np.arange(points) + 0.5) / points
    draws = np.arange(points) * (5**0.5 - 1) / 2 % 1
    bids = [
        np.sort(result.profile[bidder.name](bidder.values[0].quantile(shares), draws)[:, 0])
        for bidder in result.domain.bidders
    ]
    levels = np.unique(bids)
    at_most = np.prod([np.searchsorted(own, levels, "right") / points for own in bids], axis=0)
    return float(np.diff(at_most, prepend=0) @ np.where(levels >= reserve, levels, 0))
