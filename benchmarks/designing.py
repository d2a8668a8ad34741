"""A designer's questions, with default settings: each figure beside its right answer.

The argument `bids` runs only the recovery of values from bids, on many samples.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import cabne_pipeline as cabne
from benchmarks.measuring import show

RULE, DOMAIN, UNIT = cabne.get_mechanism, cabne.get_domain, cabne.prior()
LICENCES = DOMAIN(Path(__file__).parents[1] / "examples/three-licences.toml")
FIRMS = [cabne.Bidder(name, [["road"]], cabne.prior(low=1, high=2)) for name in "ab"]


def alike(count, **options):
    return cabne.Domain([cabne.Bidder(f"B{k}", [["x"]], UNIT, **options) for k in range(count)])


def figure(name, domain, rule):
    return lambda seed: getattr(cabne.report(cabne.solve(domain, rule, seed=seed)), name)


def top_return(seed):
    result = cabne.solve(alike(2, utility=cabne.ROI()), RULE("first-price", reserve=0.1), seed=seed)
    return result.profile["B0"]([1])[0, 0]


def best_reserve(seed):
    return cabne.optimize(alike(2), "first-price", reserve=(0, 0.9), seed=seed).best.amount


def winner_takes_all(seed):
    found = cabne.equilibria(DOMAIN("split-award"), "split-award", seed=seed)
    assert max(each.efficiency for each in found.reports) > 0.99, "no pooling was found"
    return min(found.reports, key=lambda each: each.efficiency).buyer_cost


TENDER, PREFERENCE = cabne.Domain(FIRMS, procurement=True), {"preferences": {"a": 0.05}}
QUESTIONS = {
    "credits: revenue": (
        figure("revenue", LICENCES, RULE("vcg", credits={"EN+EC+ES": 0.25})),
        1.182,
    ),
    "set-aside: efficiency": (
        figure("efficiency", LICENCES, RULE("vcg", set_aside={"N": "EN"})),
        0.85,
    ),
    "preference: cost": (figure("buyer_cost", TENDER, RULE("first-price", **PREFERENCE)), 1.6706),
    "participation: revenue": (
        figure("revenue", alike(4, participation=0.5), RULE("first-price")),
        0.2875,
    ),
    "return on investment: top bid": (top_return, 1 / (1 + np.log(10))),
    "best reserve": (best_reserve, 0.5),
    "double auction: gains": (
        figure("welfare", DOMAIN("bilateral-trade"), RULE("double-auction")),
        9 / 64,
    ),
    "split award, both kinds: cost": (winner_takes_all, 19 / 15),
}


def questions():
    rows = []
    for name, (answer, right) in QUESTIONS.items():
        seconds, errors = [], []
        for seed in range(400, 403):
            began = time.perf_counter()
            errors.append(abs(answer(seed) / right - 1))
            seconds.append(time.perf_counter() - began)
        rows.append([name, f"{max(errors):.3%}", f"{np.median(seconds):.1f} / {max(seconds):.1f}"])
    show(["question", "worst error (≤ 0.5%)", "seconds (≤ 60)"], rows)


def bids():
    """Four bidders. The revenue of the recovered auction is its mean second highest value."""

    def revenue(values):
        shares = np.linspace(0, 1, len(values) + 1)
        return np.sort(values) @ np.diff(4 * shares**3 - 3 * shares**4)

    rows, edges = [], np.linspace(0, 1, 200_001)
    priors = {
        "uniform": stats.uniform(),
        "lognormal": stats.lognorm(0.3),
        "beta(2, 3)": stats.beta(2, 3),
        "exponential": stats.expon(),
    }
    for name, prior in priors.items():
        values = prior.ppf((edges[1:] + edges[:-1]) / 2)
        played = np.cumsum(values * np.diff(edges**3)) / edges[1:] ** 3
        samples = (np.random.default_rng(seed).choice(played, 2000) for seed in range(400, 500))
        found = np.array([revenue(cabne.values_from_bids(each, 4)) for each in samples])
        errors = np.abs(found / revenue(values) - 1)
        rows.append([name, f"{np.median(errors):.2%} / {errors.max():.2%}", (errors <= 0.01).sum()])
    show(["values", "revenue off by (≤ 1%)", "within 1%, of 100 samples"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if "bids" not in sys.argv:
        questions()
    bids()
