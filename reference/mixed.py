"""Auctions whose equilibria are mixed, with their revenues."""

import numpy as np

import cabne_pipeline as cabne
from reference.other_rules import ALL_PAY
from reference.revenues import discrete_revenue
from reference.single_item import auction

FIRST_PRICE = cabne.get_mechanism("first-price")


def discrete(values, weights=None):
    return cabne.prior("discrete", values=list(values), weights=weights and list(weights))


def alike(values, weights, count, rule=FIRST_PRICE):
    """Both rules earn what the second-price auction earns."""
    domain = auction(*[discrete(values, weights)] * count)
    return domain, rule, discrete_revenue(values, weights, count)


def known_values(high, low):
    return auction(discrete([high]), discrete([low])), ALL_PAY, low / 2 * (1 + low / high)


def textbook():
    return {
        "first price, 2 on {1, 2}": alike([1, 2], [0.5, 0.5], 2),
        "first price, 3 on {0, 1}, 0.3 low": alike([0, 1], [0.3, 0.7], 3),
        "first price, 5 on {2, 5}, 0.8 low": alike([2, 5], [0.8, 0.2], 5),
        "all-pay, values 1 and 1": known_values(1, 1),
        "all-pay, values 2 and 1": known_values(2, 1),
        "all-pay, values 10 and 9": known_values(10, 9),
    }


def drawn(seed, rule=FIRST_PRICE, most_bidders=6):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(2, 21), rng.integers(2, most_bidders + 1)
    return alike(np.sort(rng.random(size)), rng.random(size).tolist(), count, rule)
