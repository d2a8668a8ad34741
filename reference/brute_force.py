"""A search for profitable deviations that shares no code with the certificate.

It reads the domain's bundles and priors and calls the strategies. Winner determination, payments
and the search are its own. It knows the payments in `RULES`, without reserves.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product

import numba
import numpy as np
from scipy.stats import qmc

# The last is the plug-in of `plugin_rule`.
RULES = "first-price", "vcg-nearest", "same-share"
FIRST_PRICE, NEAREST, SAME_SHARE = range(3)


def maximal_allocations(domain):
    """(allocations, bidders) slots won, or −1, for the allocations that no bid can join."""
    bundles = [[set(bundle) for bundle in bidder.awards] for bidder in domain.bidders]
    found = [((), set())]
    for own in bundles:
        found = [
            ((*slots, slot), sold | bundle)
            for slots, sold in found
            for slot, bundle in enumerate([set(), *own], start=-1)
            if not sold & bundle
        ]

    def is_maximal(slots, sold):
        losers = (own for own, slot in zip(bundles, slots, strict=True) if slot < 0)
        return all(bundle & sold for own in losers for bundle in own)

    return np.array([slots for slots, sold in found if is_maximal(slots, sold)])


@numba.njit(cache=True)
def least_distance(rows, bounds):
    """The shortest x with rows·x ≥ bounds, by Lawson and Hanson's non-negative least squares."""
    matrix = np.hstack((rows, bounds.reshape(-1, 1)))
    gram, target = matrix @ matrix.T + 1e-13 * np.eye(len(rows)), bounds.copy()
    weights, active = np.zeros(len(rows)), np.zeros(len(rows), np.bool_)
    for _ in range(100):
        slope = np.where(active, 0.0, target - gram @ weights)
        if slope.max() < 1e-11:
            break
        active[slope.argmax()] = True
        while True:
            chosen = np.flatnonzero(active)
            trial = np.linalg.solve(gram[chosen][:, chosen], target[chosen])
            if trial.min() > 0:
                weights[chosen] = trial
                break
            now = weights[chosen]
            step = np.min(now[trial <= 0] / (now - trial + 1e-300)[trial <= 0])
            weights[chosen] = now + step * (trial - now)
            active &= weights > 1e-15
            weights *= active
    residual = weights @ matrix
    return residual[:-1] / (1 - residual[-1])


@numba.njit(cache=True)
def core_payment(allocations, amounts, totals, chosen, bidder, rule):
    """`amounts` is (allocations, bidders): the winning bids of each maximal allocation."""
    winners = np.flatnonzero(allocations[chosen] >= 0)
    count, sets = len(winners), 2 ** len(winners) - 1
    rows, needs, vcg = np.zeros((sets, count)), np.zeros(sets), np.zeros(count)
    for subset in range(1, sets + 1):
        for other in range(len(allocations)):
            blocking = totals[other] - totals[chosen]
            for place in range(count):
                if subset >> place & 1:
                    blocking += amounts[chosen, winners[place]] - amounts[other, winners[place]]
                    rows[subset - 1, place] = 1
            needs[subset - 1] = max(needs[subset - 1], blocking)
    for place in range(count):
        vcg[place] = needs[2**place - 1]
    own, lacking = np.searchsorted(winners, bidder), needs - rows @ vcg
    short = lacking > 1e-12
    if not short.any():
        return vcg[own]
    if rule == SAME_SHARE:
        room = amounts[chosen][winners] - vcg
        return vcg[own] + room[own] * np.max(lacking[short] / (rows @ room)[short])
    # Nearest to a point far below VCG is least revenue first, then nearest to VCG.
    unit = 20 * totals[chosen]
    far = vcg - unit
    return far[own] + unit * least_distance(rows, (needs - rows @ far) / unit)[own]


@numba.njit(cache=True, nogil=True)
def expected_outcomes(allocations, others, bidder, bids, rule):
    wins, payments = np.zeros(bids.shape), np.zeros(len(bids))
    amounts, totals = np.zeros(allocations.shape), np.zeros(len(allocations))
    his = np.flatnonzero(allocations[:, bidder] >= 0)
    for sample in others:
        for row, slots in enumerate(allocations):
            for who, slot in enumerate(slots):
                amounts[row, who] = sample[who, slot] if slot >= 0 and who != bidder else 0.0
        theirs = amounts.sum(axis=1)
        totals[:] = theirs
        for index in range(len(bids)):
            for row in his:
                amounts[row, bidder] = bids[index, allocations[row, bidder]]
                totals[row] = theirs[row] + amounts[row, bidder]
            least, tied = totals.max() * (1 - 1e-12), 0
            for total in totals:
                tied += total >= least
            for row in his:
                if totals[row] >= least:
                    wins[index, allocations[row, bidder]] += 1 / tied
                    pay = amounts[row, bidder]
                    if rule != FIRST_PRICE:
                        pay = core_payment(allocations, amounts, totals, row, bidder, rule)
                    payments[index] += pay / tied
    return wins / len(others), payments / len(others)


@numba.njit(cache=True, nogil=True)
def outcomes_against_one(others, bidder, bids):
    """VCG-nearest for a local, where each has a good of his own and the last bidder wants all.

    Winning locals pay VCG plus one amount, at most their bids, and together the global's bid.
    """
    wins, payments = np.zeros(bids.shape), np.zeros(len(bids))
    for index in range(len(bids)):
        for sample in range(len(others)):
            small, rival = others[sample, :-1, 0].copy(), others[sample, -1, 0]
            small[bidder] = bids[index, 0]
            if small.sum() <= rival:
                continue
            wins[index, 0] += 1
            vcg = np.maximum(small - (small.sum() - rival), 0)
            owed, sharing = rival - vcg.sum(), len(small)
            for room in np.sort(small - vcg)[:-1]:
                if room * sharing < owed:
                    owed, sharing = owed - room, sharing - 1
            payments[index] += min(small[bidder], vcg[bidder] + owed / sharing)
    return wins / len(others), payments / len(others)


def sample_bids(domain, profile, count, rng):
    sizes = [len(bidder.values) for bidder in domain.bidders]
    points = iter(qmc.Sobol(sum(sizes), rng=rng).random(count).T)
    bids = np.zeros((count, len(sizes), domain.width))
    for index, bidder in enumerate(domain.bidders):
        values = np.stack([prior.quantile(next(points)) for prior in bidder.values], axis=1)
        bids[:, index, : len(bidder.awards)] = profile[bidder.name](values)
    return bids


def best_deviation(result, name, samples, suspects=300, replicates=8, outcomes=None, rule=None):
    """The largest gain found for this bidder, and its standard error, both from fresh samples.

    `outcomes` replaces the enumeration of sets of winners, where those are too many. `rule` is one
    of `RULES`, if the mechanism goes by another name.
    """
    domain, rng = result.domain, np.random.default_rng(2020)
    index, strategy = domain.index(name), result.profile[name]
    low, high = domain.bidders[index].low, domain.bidders[index].high
    allocations, worth = maximal_allocations(domain), domain.bidders[index].worth_at
    tops = np.where(worth(high) > 0, worth(high), high.max())
    rule = RULES.index(rule or result.mechanism.name)
    outcomes = outcomes or partial(expected_outcomes, allocations, rule=rule)

    def planes(bids, count):
        others = sample_bids(domain, result.profile, count, rng)
        shares = np.array_split(bids, os.cpu_count())
        with ThreadPoolExecutor() as threads:
            parts = list(threads.map(partial(outcomes, others, index), shares))
        return map(np.concatenate, zip(*parts, strict=True))

    # Random values, pushed into corners of their cells, and the certificate's own worst value.
    cells = strategy.partition.locate(rng.uniform(low, high, (suspects, len(low))))
    lower, upper = strategy.partition.lower[cells], strategy.partition.upper[cells]
    values = np.where(rng.random(lower.shape) < 0.5, lower, np.nextafter(upper, 0))
    values = np.vstack([values, result.certificate.bidders[name].witness.value])
    bids = np.array(list(product(*(np.linspace(0, 1.2 * top, 21) for top in tops))))
    for kept, spread in ((24, 0.03), (8, 0.01), (3, 0.0)):
        played = strategy(values)
        bids = np.vstack([played, bids])
        wins, payments = planes(bids, samples * (1 if kept == 24 else 4))
        utilities = worth(values) @ wins.T[: len(tops)] - payments
        worst = np.argsort(utilities.diagonal() - utilities.max(axis=1))[:kept]
        values, better = values[worst], bids[utilities.argmax(axis=1)[worst]]
        nearby = better + spread * tops * rng.normal(size=(200 // kept, *better.shape))
        bids = np.maximum(np.vstack([better, *nearby]), 0)
    gains = []
    for _ in range(replicates):
        wins, payments = planes(np.vstack([strategy(values), better]), 8 * samples)
        utilities = (worth(np.vstack([values, values])) * wins[:, : len(tops)]).sum(
            axis=1
        ) - payments
        gains.append(utilities[len(values) :] - utilities[: len(values)])
    best = np.mean(gains, axis=0).argmax()
    return np.mean(gains, axis=0)[best], np.std(gains, axis=0, ddof=1)[best] / np.sqrt(len(gains))


def verdict(found, gains):
    """The largest (gain, error) over the runs, and how many exceed their ε by three errors."""
    beaten = sum(
        gain - 3 * error > run.result.certificate.epsilon
        for run, (gain, error) in zip(found, gains, strict=True)
    )
    return "{:.2e} ± {:.0e}".format(*max(gains)) + f", {beaten} of {len(found)} beaten"


def brute(found, names, samples, **options):
    """The `verdict` of the brute force on these bidders."""
    gains = (
        max(best_deviation(run.result, name, samples, **options) for name in names) for run in found
    )
    return verdict(found, list(gains))
