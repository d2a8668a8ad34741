"""Textbook auctions of one item, with their closed forms."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

import cabne_pipeline as cabne

# "A real chance to win", where bids are compared with the closed form.
REAL_CHANCE = 0.01


def auction(*priors, utility=None):
    return cabne.Domain(
        [cabne.Bidder(f"B{k + 1}", [["item"]], p, utility=utility) for k, p in enumerate(priors)]
    )


def symmetric(prior, count, reserve=0.0):
    """The equilibrium bid v − ∫ F^(n−1) / F(v)^(n−1), the integral taken from the reserve."""
    values = np.linspace(max(prior.low, reserve), prior.high, 20001)
    chance = prior.cdf(values) ** (count - 1)
    bids = values - cumulative_trapezoid(chance, values, initial=0) / np.maximum(chance, 1e-300)
    return auction(*[prior] * count), reserve, [lambda v: np.interp(v, values, bids)] * count


def uniform_pair(top):
    """U[0,1] against U[0,top]."""
    k = 1 - 1 / top**2
    forms = [lambda v, sign=sign: v / (1 + np.sqrt(1 + sign * k * v * v)) for sign in (-1, 1)]
    return auction(cabne.prior(), cabne.prior(high=top)), 0.0, forms


def risk_averse(count, rho):
    domain = auction(*[cabne.prior()] * count, utility=cabne.CRRA(rho))
    return domain, 0.0, [lambda v: v * (count - 1) / (count - 1 + rho)] * count


def cases():
    prior = cabne.prior
    uniform, beta = prior(), prior("beta", a=2, b=3)
    return {
        **{f"{n} uniform": symmetric(uniform, n) for n in (2, 3, 5, 10)},
        "2 beta(2,3)": symmetric(beta, 2),
        "4 beta(0.5,0.5)": symmetric(prior("beta", a=0.5, b=0.5), 4),
        "3 on [5,6]": symmetric(prior(low=5, high=6), 3),
        "2 on [1e6,3e6]": symmetric(prior(low=1e6, high=3e6), 2),
        "reserve 0.5": symmetric(uniform, 2, 0.5),
        "U[0,1], U[0,2]": uniform_pair(2),
        "U[0,1], U[0,5]": uniform_pair(5),
        "U[0,1], U[0.5,1.5]": (auction(uniform, prior(low=0.5, high=1.5)), 0.0, []),
        "U[0,1], U[2,3]": (auction(uniform, prior(low=2, high=3)), 0.0, []),
        "uniform, beta(2,3)": (auction(uniform, beta), 0.0, []),
        "uniform, power(3)": (auction(uniform, prior("power", alpha=3)), 0.0, []),
        "U[0,1], U[0,1.5], U[0,2]": (auction(uniform, prior(high=1.5), prior(high=2)), 0.0, []),
        "U[0,1], U[0,2], reserve 0.3": (auction(uniform, prior(high=2)), 0.3, []),
        "2 CRRA(0.5)": risk_averse(2, 0.5),
        "3 CRRA(0.2)": risk_averse(3, 0.2),
        "2 CARA(2)": (auction(uniform, uniform, utility=cabne.CARA(2)), 0.0, []),
        "alone": (auction(uniform), 0.0, [lambda v: 0 * v]),
    }


def distance(result, forms, reserve):
    """The largest gap to the closed forms, wherever the closed form has a real chance to win."""
    bidders, gaps = result.domain.bidders, [0.0]
    quantiles = (np.arange(4000) + 0.5) / 4000
    values = [bidder.values[0].quantile(quantiles) for bidder in bidders]
    bids = [form(own) for form, own in zip(forms, values, strict=False)]
    for k, own in enumerate(bids):
        others = [np.searchsorted(b, own, "right") / len(b) for j, b in enumerate(bids) if j != k]
        real = (np.prod([own * 0 + 1, *others], axis=0) >= REAL_CHANCE) & (values[k] >= reserve)
        gaps.append(np.abs(result.profile[bidders[k].name](values[k])[:, 0] - own)[real].max())
    return max(gaps)
