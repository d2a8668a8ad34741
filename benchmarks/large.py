"""Auctions with many values and many bids.

Arguments pick the parts to run: `solves`, `misses` or `growth`. Further words pick the solves whose
names contain them.
"""

import sys
import time
import warnings
from itertools import product

import loky

import cabne_pipeline as cabne
from benchmarks.measuring import isolated, peak_megabytes, show
from reference.domains import THREE_BUNDLES, with_idle_values

FIRST_PRICE, NEAREST = cabne.get_mechanism("first-price"), cabne.get_mechanism("vcg-nearest")
UNITS = "multi-unit:bidders=3,units=12"
# The domain, the rule, the target for ε if it is not the default, and the seconds allowed.
SOLVES = [
    ("all-packages:goods=3", "first-price", None, 30),
    ("all-packages:goods=4", "first-price", None, 60),
    ("all-packages:goods=5", "first-price", None, 120),
    ("all-packages:goods=3", "vcg-nearest", None, 120),
    (UNITS, "discriminatory", None, 120),
    (UNITS, "uniform-price", None, 120),
    ("llllrrg", "first-price", 0.005, 120),
    ("gsvm:regions=3", "first-price", None, 600),
]


def solves(words):
    rows = []
    for (name, rule, epsilon, allowed), seed in product(SOLVES, range(400, 403)):
        if any(word in f"{name} {rule}" for word in words or [""]):
            settings = cabne.Settings(epsilon=epsilon, seed=seed)
            run = isolated(cabne.get_domain(name), cabne.get_mechanism(rule), settings)
            found = run.result.certificate
            mean = "" if found.relative_loss is None else f"{found.relative_loss:.2%}"
            target = f"{run.result.settings.epsilon:.3g}"
            rows.append([name, rule, seed, target, *run.cells(), f"{allowed} s", mean])
            print(*rows[-1], sep=" | ", file=sys.stderr)
    show(
        ["domain", "rule", "seed", "target", "ε", "kind", "time", "memory", "allowed", "mean loss"],
        rows,
    )


def misses(_):
    """Small auctions, which the checker can judge, are made large by values that matter to
    nobody."""
    rows, units = [], cabne.get_domain("multi-unit", units=3, flat=True)
    for name, domain, rule, epsilon in (
        ("LLLLGG", cabne.get_domain("llllgg"), FIRST_PRICE, 0.01),
        ("LLLLGG", cabne.get_domain("llllgg"), NEAREST, 0.01),
        ("three bundles", THREE_BUNDLES, FIRST_PRICE, 0.06),
        ("three flat units", units, cabne.get_mechanism("discriminatory"), 0.005),
    ):
        solved = cabne.solve(domain, rule, epsilon=epsilon).profile
        for label, profile in (("truthful", cabne.truthful(domain)), ("solved", solved)):
            truth = cabne.certify(domain, rule, profile, epsilon=epsilon)
            padded, same = with_idle_values(domain, profile)
            found = cabne.certify(padded, rule, same)
            known = f"{truth.epsilon_lower:.4f} to {truth.epsilon:.4f} ({truth.kind})"
            share = f"{found.epsilon / truth.epsilon_lower:.0%}"
            rows.append([name, rule.name, label, known, f"{found.epsilon:.4f}", share])
    show(["auction", "rule", "profile", "true loss", "estimate", "of the least true loss"], rows)


def _first_round(goods, bidders):
    domain = cabne.get_domain("all-packages", goods=goods, bidders=bidders)
    state, began = cabne.initialize(domain, FIRST_PRICE), time.perf_counter()
    profile = cabne.dampen(state, cabne.best_respond(state)).profile
    middle = time.perf_counter()
    cabne.certify(domain, FIRST_PRICE, profile)
    times = f"{middle - began:.1f} s", f"{time.perf_counter() - middle:.1f} s"
    return [goods, 2**goods - 1, bidders, *times, f"{peak_megabytes():.0f} MB"]


def growth(_):
    rows = []
    for size in (4, 3), (5, 3), (6, 3), (4, 6), (4, 12):
        with loky.ProcessPoolExecutor(1) as process:
            rows.append(process.submit(_first_round, *size).result())
    show(["goods", "bids", "bidders", "first round", "certificate", "memory"], rows)


def main(words):
    warnings.simplefilter("ignore")
    parts = {each.__name__: each for each in (solves, misses, growth)}
    for name in [word for word in words if word in parts] or parts:
        parts[name]([word for word in words if word not in parts])


if __name__ == "__main__":
    main(sys.argv[1:])
