"""Default solves of auctions whose revenue is known: how far off it is, and what error is stated.

Arguments pick the auctions whose names contain them. `--hard` takes only the first group, from two
starts and on three seeds.
"""

import sys
import time
import warnings
from functools import partial
from itertools import product

import numpy as np

import cabne_pipeline as cabne
from benchmarks.measuring import show
from reference import first_price
from reference.dependence import copula_pair, copula_pair_revenue
from reference.domains import like_items
from reference.formats import EQUILIBRIA
from reference.llg_equilibria import local_bids
from reference.single_item import auction as single_item

FIRST_PRICE, UNIT = cabne.get_mechanism("first-price"), cabne.prior()


def _revenue_of(domain, rule, profile):
    return domain, rule, cabne.report(domain, rule, profile, samples=2**20, seed=1).revenue


def licences():
    """Two incumbents want packages. The revenue is from another gradient search, to about 0.003."""
    pair_and_extra = {"value_names": ["pair", "extra"], "worth": ["pair", "pair + extra"]}
    priors = cabne.prior(high=2), UNIT
    bidders = [
        cabne.Bidder(name, [pair, ["N", "C", "S"]], priors, **pair_and_extra)
        for name, pair in (("I1", ["N", "C"]), ("I2", ["C", "S"]))
    ]
    bidders += [cabne.Bidder(f"E{good}", [[good]], UNIT) for good in "NCS"]
    return cabne.Domain(bidders), cabne.get_mechanism("vcg-nearest"), 1.364


def one_bidder_too_many(items):
    return like_items(items + 1, items), FIRST_PRICE, items / (items + 2)


def _lowest_winning_bid(domain, bids):
    wins = cabne.rank_chances(bids[:, :, 0], 2).sum(axis=2)
    return wins[:, :, None], wins * np.sort(bids[:, :, 0], axis=1)[:, -2:-1]


def lowest_winning_bid():
    domain = cabne.get_domain("multi-unit", bidders=5, units=2, demand=1)
    return domain, cabne.Mechanism("lowest-winning", _lowest_winning_bid), 1.0


def _preference(domain, bids):
    ranked = bids[:, :, 0] / [1.05, 1]
    wins = cabne.rank_chances(-ranked, 1)[:, :, 0] * (ranked <= 2)
    return wins[:, :, None], wins * bids[:, :, 0]


def price_preference():
    firms = [cabne.Bidder(name, [["road"]], cabne.prior(low=1, high=2)) for name in "ab"]
    tender = cabne.Domain(firms, procurement=True, cap=2.1)
    return tender, cabne.Mechanism("preference", _preference), 1.6706


def private_and_common():
    """The model of Goeree and Offerman."""
    worth = {"value_names": ["t", "c"], "worth": [f"t + {1 / 3}*c + {1 / 3}*others.c"]}
    return (
        cabne.Domain([cabne.Bidder(n, [["x"]], UNIT, **worth) for n in "abc"]),
        FIRST_PRICE,
        0.975,
    )


def llg(rule, alpha=1, gamma=0, top=2):
    domain = cabne.get_domain("llg", alpha=alpha, gamma=gamma)
    if top != 2:  # The locals' equilibrium is the same against any stronger global bidder.
        strong = cabne.Bidder("G", [["A", "B"]], cabne.prior(high=top))
        domain = cabne.Domain([*domain.bidders[:2], strong])
    local = partial(local_bids, rule, alpha, gamma)
    profile = {"L1": local, "L2": local, "G": "truthful"}
    return _revenue_of(domain, cabne.get_mechanism(rule), profile)


def four_flat_units():
    domain = cabne.get_domain("multi-unit", units=4, flat=True)
    return domain, cabne.get_mechanism("discriminatory"), 4 / 3


def unlike_under_a_copula(rho, high):
    return copula_pair(rho, high), FIRST_PRICE, copula_pair_revenue(rho, high)


def _format(name):
    return _revenue_of(*EQUILIBRIA[name].auction(), EQUILIBRIA[name].profile())


def _one_item(name):
    case = first_price.cases()[name]
    priors = {id(each): cabne.prior(each) for each in case.distributions}
    domain = single_item(*(priors[id(each)] for each in case.distributions))
    return domain, cabne.get_mechanism("first-price", reserve=case.reserve), case.answer()


HARD = {
    "three licences": licences,
    "two like items": partial(one_bidder_too_many, 2),
    "six like items": partial(one_bidder_too_many, 6),
    "lowest winning bid": lowest_winning_bid,
    "price preference": price_preference,
    "private and common": private_and_common,
    "strong global bidder": partial(llg, "nearest-bid", top=20),
    "four flat units": four_flat_units,
}
_UNIQUE = (name for name, case in EQUILIBRIA.items() if case.bids and case.pinned)
_ITEMS = "3 U[0,1]", "2 beta(2,3)", "6 triangular", "3 beta(2,5), reserve 0.4"
AUCTIONS = (
    HARD
    | {name: partial(_format, name) for name in _UNIQUE}
    | {name: partial(_one_item, name) for name in _ITEMS}
    | {
        f"a copula, ρ = {rho}, U[0,{high}] against U[0,1]": partial(
            unlike_under_a_copula, rho, high
        )
        for rho, high in ((0.3, 1.5), (0.5, 2))
    }
    | {
        f"LLG, {rule}, α = {alpha}": partial(llg, rule, alpha, 0.5 * (alpha - 1))
        for rule, alpha in product(("vcg-nearest", "nearest-bid", "proxy"), (1, 2))
    }
)


def _half_truthful(domain):
    return {
        b.name: lambda values, b=b: (1 - domain.sign / 2) * b.truthful(values)
        for b in domain.bidders
    }


def row(name, auction, halved, seed):
    domain, rule, right = auction
    began = time.perf_counter()
    result = cabne.solve(domain, rule, start=_half_truthful(domain) if halved else None, seed=seed)
    seconds, figures = time.perf_counter() - began, cabne.report(result)
    off, error = figures.revenue - right, figures.revenue_error
    searches = ", ".join(dict.fromkeys(step.search for step in result.history[1:]))
    cells = [name, "shaded" if halved else "truthful", seed, searches, result.status]
    cells += [
        f"{seconds:.1f}",
        f"{off / right:+.3%}",
        f"{error / right:.3%}",
        abs(off) <= 2 * error,
    ]
    print(*cells, sep=" | ", file=sys.stderr)
    return cells


def main(words):
    warnings.simplefilter("ignore")
    hard = "--hard" in words
    runs = list(product((False, True), range(400, 403))) if hard else [(False, 400)]
    words = [word for word in words if word != "--hard"] or [""]
    chosen = {
        n: each() for n, each in (HARD if hard else AUCTIONS).items() if any(w in n for w in words)
    }
    rows = [row(name, auction, *run) for name, auction in chosen.items() for run in runs]
    header = ["auction", "start", "seed", "searches", "status", "s (≤ 60)", "off by (≤ 0.5%)"]
    show([*header, "error stated", "within two errors"], rows)
    print(f"Within two errors: {sum(each[-1] for each in rows)} of {len(rows)} (target 90%)")


if __name__ == "__main__":
    main(sys.argv[1:])
