"""A bidder's largest loss in a format, by running auctions. It shares no code with the certificate.

With a step, every allowed bid is run. Otherwise outcomes change only where a bid meets another
amount of the auction, or at a corner of XOR thresholds, and bids on every side of those are run.
"""

from itertools import permutations, product

import numpy as np

from audit.exact import STEP, corners, outcomes, scenarios


def _thresholds(case, own):
    """(scenarios, r): the least XOR bid that could win, or in a procurement the highest price."""
    domain, bids, reserve = case.domain, scenarios(case, own)[0], case.mechanism.reserve
    options = [range(len(each.awards) + 1) for each in domain.bidders]
    best = np.full((len(options[own]), len(bids)), -np.inf)
    best[0] = -domain.price_cap if domain.procurement else 0
    for choice in product(*options):
        won = [(k, n - 1) for k, n in enumerate(choice) if n]
        taken = [good for k, n in won for good in domain.bidders[k].awards[n]]
        spare = np.array([units - taken.count(good) for good, units in domain.stock.items()])
        if (domain.sign * spare >= 0).all():
            total = sum(bids[:, k, n] for k, n in won if k != own) - reserve * len(taken)
            best[choice[own]] = np.maximum(best[choice[own]], domain.sign * total)
    levels = domain.sign * (best[0] - best[1:]).T
    return np.where(np.isfinite(levels), levels, 0)


def trial_bids(case, own):
    terms, slots = case.terms[own], case.types[own].bids.shape[1]
    others, limit = scenarios(case, own)[0], terms.budget or 0
    top = 2 * others.max(axis=(0, 2)).sum() + 2 * terms.worth_at(case.types[own].values).max() + 2
    if terms.step:
        amounts = np.round(terms.step * np.arange(top / terms.step + 1), 10)
        bids = np.array(list(product(amounts, repeat=slots)))
    elif case.domain.xor:
        levels = np.vstack([_thresholds(case, own), np.full(slots, limit), np.full(slots, top)])
        sides = np.array([np.subtract(p[1:], p[0]) for p in permutations(range(slots + 1))])
        moves = STEP * np.vstack([sides, np.zeros(slots), *np.eye(slots), *-np.eye(slots)])
        bids = (corners(levels)[:, None] + moves).reshape(-1, slots)
    else:
        bids = np.zeros((0, slots))
    if not terms.step:
        amounts = np.union1d(others, [0, case.mechanism.reserve, limit, limit / 2, top])
        amounts = np.add.outer(amounts, [-STEP, 0, STEP]).ravel()
        amounts = np.concatenate([amounts, limit - amounts, np.linspace(0, top / 2, 20)])
        amounts = np.unique(amounts[amounts >= 0])
        bids = np.vstack([bids, list(product(amounts, repeat=slots))])
    return bids[terms.allows(bids)]


def utilities(case, own, values, bids):
    """(q, m), of (q, d) values and (m, r) bids."""
    wins, payments = outcomes(case, own, bids)
    return case.domain.sign * (case.terms[own].worth_at(values) @ wins.T - payments)


def largest_loss(case, own):
    """The loss is convex in a cell, so it is largest at one of the values that span it."""
    types = case.types[own]
    cells, each, count = types.values.shape
    values, bids = types.values.reshape(-1, count), np.vstack([types.bids, trial_bids(case, own)])
    table = utilities(case, own, values, bids)
    earned = table[np.arange(len(values)), np.repeat(np.arange(cells), each)]
    return float((table.max(axis=1) - earned).max())
