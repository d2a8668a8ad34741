"""The locals' equilibrium bids in LLG (Ausubel and Baranov), to compare results with."""

from itertools import product

import numpy as np
from scipy.optimize import brentq

RULES = ("vcg-nearest", "nearest-bid", "proxy", "proportional")
PAPER_SETTINGS = list(product(RULES, (1, 2), (0, 0.5)))


def local_bids(rule, alpha, gamma, values):
    """Any alpha for vcg-nearest and proportional; 1 or 2 for the others."""
    apart, v = 1 - gamma, np.maximum(values, 1e-12)
    if rule in ("vcg-nearest", "proportional"):
        slope = 2 / (2 + gamma)

        def excess(shade):
            above = 1 - shade - (1 - shade ** (alpha + 1)) / (alpha + 1)
            return shade - apart * slope / 2 * above

        bids = slope * (v - brentq(excess, 0, 1))
    elif rule == "nearest-bid" and alpha == 1:
        bids = -np.log(1 - apart * v / 2) / apart
    elif rule == "nearest-bid":
        bids = np.arctanh(v * np.sqrt(apart / 2)) / np.sqrt(2 * apart)
    elif alpha == 1:
        bids = 1 + np.log(gamma + apart * v) / apart
    elif gamma == 0:
        bids = 2 - 1 / v
    else:
        ratio = np.sqrt(apart / gamma)
        bids = 1 + (np.arctan(v * ratio) - np.arctan(ratio)) / np.sqrt(gamma * apart)
    return np.maximum(bids, 0)


def distance(profile, rule, alpha, gamma):
    values = np.linspace(0, 1, 20001)
    exact = local_bids(rule, alpha, gamma, values)
    return max(np.abs(profile[name](values)[:, 0] - exact).max() for name in ("L1", "L2"))
