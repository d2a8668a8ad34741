"""First-price auctions of one item, with revenues that are computed without the solver."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

import cabne_pipeline as cabne
from reference.revenues import equivalent_revenue, ode_revenue
from reference.single_item import auction

FINE = 2e-5


class Case(NamedTuple):
    distributions: list
    answer: Callable[[], float]
    reserve: float = 0.0
    cuts: tuple = ()

    def solve(self, **settings):
        priors = {id(each): cabne.prior(each, **dict(self.cuts)) for each in self.distributions}
        domain = auction(*(priors[id(each)] for each in self.distributions))
        rule = cabne.get_mechanism("first-price", reserve=self.reserve)
        return cabne.solve(domain, rule, **settings)

    @property
    def bounded(self):
        return all(each.support()[1] < np.inf for each in self.distributions)


def alike(distribution, count, reserve=0.0, **cuts):
    answer = partial(equivalent_revenue, distribution, count, reserve, **cuts)
    return Case([distribution] * count, answer, reserve, tuple(cuts.items()))


def unlike(first, second, counts=(1, 1), reserve=0.0):
    bidders = [first] * counts[0] + [second] * counts[1]
    return Case(bidders, partial(ode_revenue, first, second, counts, reserve), reserve)


def uniform(low, high):
    return stats.uniform(low, high - low)


def cases():
    unit, power, beta = uniform(0, 1), stats.powerlaw, stats.beta
    return {
        **{f"{n} U[0,1]": alike(unit, n) for n in (2, 3, 5, 10)},
        "3 U[5,6]": alike(uniform(5, 6), 3),
        "2 U[1000,1001]": alike(uniform(1000, 1001), 2),
        "2 U[1e6,3e6]": alike(uniform(1e6, 3e6), 2),
        "2 U[0,1e-6]": alike(uniform(0, 1e-6), 2),
        "2 beta(2,3)": alike(beta(2, 3), 2),
        "4 beta(0.5,0.5)": alike(beta(0.5, 0.5), 4),
        "3 beta(1,30)": alike(beta(1, 30), 3),
        "7 beta(40,40)": alike(beta(40, 40), 7),
        "2 v^0.2": alike(power(0.2), 2),
        "3 v^100": alike(power(100), 3),
        "6 triangular": alike(stats.triang(0.3), 6),
        "2 U[0,1], reserve 0.5": alike(unit, 2, 0.5),
        "8 U[0,1], reserve 0.95": alike(unit, 8, 0.95),
        "3 beta(2,5), reserve 0.4": alike(beta(2, 5), 3, 0.4),
        "2 exponential": alike(stats.expon(scale=0.5), 2),
        "2 exponential, cut at 100": alike(stats.truncexpon(200, scale=0.5), 2),
        "10 exponential": alike(stats.expon(), 10),
        "3 exponential, reserve 1": alike(stats.expon(), 3, 1.0),
        "3 lognormal, cut at 1000": alike(stats.lognorm(1), 3, high=1000),
        "2 lognormal(2)": alike(stats.lognorm(2), 2),
        "5 lognormal(0.25), reserve 1": alike(stats.lognorm(0.25), 5, 1.0),
        "4 χ²(1)": alike(stats.chi2(1), 4),
        "2 χ²(4)": alike(stats.chi2(4), 2),
        "3 Pareto(2)": alike(stats.pareto(2), 3),
        "5 Weibull(0.7)": alike(stats.weibull_min(0.7), 5),
        "4 normal(100,5)": alike(stats.truncnorm(-20, np.inf, 100, 5), 4),
        "U[0,1], U[0,2]": unlike(unit, uniform(0, 2)),
        "U[0,1], U[0,10]": unlike(unit, uniform(0, 10)),
        "U[0,1], U[0.25,1.25]": unlike(unit, uniform(0.25, 1.25)),
        "U[0,1], U[0.5,1.5]": unlike(unit, uniform(0.5, 1.5)),
        "U[0,1], U[1,2]": unlike(unit, uniform(1, 2)),
        "U[0,5], U[6,7]": unlike(uniform(0, 5), uniform(6, 7)),
        "U[0,1], U[2,3]": Case([unit, uniform(2, 3)], lambda: 1.0),
        "U[0,1], U[100,101]": Case([unit, uniform(100, 101)], lambda: 1.0),
        "U[0,1], U[0,2], reserve 0.3": unlike(unit, uniform(0, 2), reserve=0.3),
        "U[0,1], U[0.5,2], reserve 0.7": unlike(unit, uniform(0.5, 2), reserve=0.7),
        "U[0,1], v^3": unlike(unit, power(3)),
        "U[0,1], v^100": unlike(unit, power(100)),
        "U[0,1], beta(2,3)": unlike(unit, beta(2, 3)),
        "4 U[0,1], U[0,2]": unlike(unit, uniform(0, 2), (4, 1)),
        "3 U[0,1], 3 v^4": unlike(unit, power(4), (3, 3)),
        "9 U[0,1], v^10": unlike(unit, power(10), (9, 1)),
        "2 U[0,1], U[0.8,1.2]": unlike(unit, uniform(0.8, 1.2), (2, 1)),
        "U[0,1], 2 U[2,3]": Case([unit, *[uniform(2, 3)] * 2], lambda: 7 / 3),
    }
