"""Plug-in rules whose equilibria are known."""

from functools import partial

import numpy as np
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import cabne_pipeline as cabne
from reference.single_item import REAL_CHANCE, auction


def _by_rank(charge, prizes, domain, bids):
    """`charge` takes the own bid, all bids in falling order and the own rank. Ties draw lots."""
    own = bids[:, :, 0]
    ordered = -np.sort(-own, axis=1)
    wins, payments = np.zeros((2, *own.shape))
    ties = [own == ordered[:, [rank]] for rank in range(own.shape[1])]
    sizes = np.sum(ties, axis=0)
    for rank, tied in enumerate(ties):
        wins += tied / sizes * (prizes[rank] if rank < len(prizes) else 0)
        payments += tied / sizes * charge(own, ordered, rank)
    return wins[:, :, None], payments


def ranked(name, charge, prizes=(1,)):
    return cabne.Mechanism(name, partial(_by_rank, charge, prizes), anonymous=True)


def _highest_wins(bids):
    highest = bids == bids.max(axis=1, keepdims=True)
    return highest / highest.sum(axis=1, keepdims=True)


def _all_pay(domain, bids):
    return _highest_wins(bids), bids[:, :, 0].copy()


def _third_price(domain, bids):
    wins = _highest_wins(bids)
    return wins, wins[:, :, 0] * np.sort(bids, axis=1)[:, -3]


ALL_PAY = cabne.Mechanism("all-pay", _all_pay, anonymous=True)


THIRD_PRICE = cabne.Mechanism("third-price", _third_price, anonymous=True)


def blend(share):
    """Between all-pay and the war of attrition."""

    def charge(own, ordered, rank):
        return own if rank else (1 - share) * own + share * ordered[:, [1]]

    return ranked(f"blend {share}", charge)


def all_pay_bids(distribution, count):
    values = np.linspace(*distribution.ppf([0, 1 - 1e-9]), 2**16)
    chances = distribution.cdf(values) ** (count - 1)
    bids = values * chances - cumulative_trapezoid(chances, values, initial=0)
    return partial(np.interp, xp=values, fp=bids)


def third_price_bids(distribution, count):
    return lambda v: v + distribution.cdf(v) / distribution.pdf(v) / (count - 2)


def cases():
    """A rule, a distribution, the number of bidders and their bids."""
    unit, shifted, cut = stats.uniform(), stats.uniform(2, 3), stats.truncexpon(1)
    found = {}
    for name, distribution, counts in (
        ("U[0,1]", unit, (2, 3, 5, 10)),
        ("U[2,5]", shifted, (2, 4)),
        ("beta(2,3)", stats.beta(2, 3), (3,)),
        ("exponential", stats.expon(), (2,)),
    ):
        for n in counts:
            found[f"all-pay, {n} {name}"] = ALL_PAY, distribution, n, all_pay_bids(distribution, n)
    for name, distribution, counts in (
        ("U[0,1]", unit, (3, 4, 5, 10)),
        ("U[2,5]", shifted, (4,)),
        ("v^2", stats.powerlaw(2), (3,)),
        ("exponential cut at 1", cut, (3, 5)),
    ):
        for n in counts:
            bids = third_price_bids(distribution, n)
            found[f"third price, {n} {name}"] = THIRD_PRICE, distribution, n, bids
    for a in (0.25, 0.5, 0.9):
        found[f"blend {a}"] = blend(a), unit, 2, lambda v, a=a: -v / a - np.log(1 - a * v) / a**2
    contest = ranked("two prizes", lambda own, ordered, rank: own, (0.7, 0.3))
    found["all-pay, two prizes"] = contest, unit, 3, lambda v: 0.3 * v**2 + (1.4 / 3 - 0.4) * v**3
    clicks = (2 / 3, 1 / 3, 0)
    slots = ranked("slots", lambda _, bids, rank: clicks[rank] * bids[:, [(rank + 1) % 3]], clicks)
    found["generalised second price"] = slots, unit, 3, np.log1p
    return found


def solved(rule, distribution, count, bids, **settings):
    """The result, and its largest gap to `bids` where the chance to win is real, over the range."""
    prior = cabne.prior(distribution)
    result = cabne.solve(auction(*[prior] * count), rule, **settings)
    values = prior.quantile(np.linspace(REAL_CHANCE ** (1 / (count - 1)), 1, 4001))
    gap = np.abs(result.profile["B1"](values)[:, 0] - bids(values)).max()
    return result, gap / result.domain.stakes


def same_share(winners):
    """Everyone pays the same share of the way from VCG to his bid, as little as the core allows."""
    room = winners.bids - winners.vcg
    lacking = winners.needs - winners.vcg @ winners.sets.T
    shares = lacking / np.maximum(room @ winners.sets.T, 1e-12)
    return winners.vcg + shares.max(axis=1, keepdims=True).clip(0, 1) * room


def _tullock(domain, bids):
    efforts = bids + 1e-12
    return efforts / efforts.sum(axis=1, keepdims=True), bids[:, :, 0].copy()


TULLOCK = cabne.Mechanism("tullock", _tullock, anonymous=True)
