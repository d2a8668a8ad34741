"""Default settings on seeded random small domains: how many reach 0.5% of the value range?"""

import sys
import time
from functools import partial

import loky
import numpy as np

import cabne_pipeline as cabne
from benchmarks.measuring import show
from reference.domains import random_domain

GOAL, SEEDS = 0.005, range(50)


def solve(rule, seed):
    domain, started = random_domain(seed), time.perf_counter()
    result = cabne.solve(domain, cabne.get_mechanism(rule), workers=cabne.Threads(1))
    share, seconds = result.certificate.epsilon / domain.scale, time.perf_counter() - started
    searches = ", ".join(dict.fromkeys(step.search for step in result.history))
    print(f"{rule} {seed}: {share:.2%} in {seconds:.0f} s by {searches}", file=sys.stderr)
    return share, seconds


def main():
    rows = []
    for rule in ("vcg-nearest", "first-price"):
        with loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1"}) as processes:
            shares, seconds = zip(*processes.map(partial(solve, rule), SEEDS), strict=True)
        reached = f"{sum(share <= GOAL for share in shares)} of {len(shares)}"
        times = f"{np.median(seconds):.1f} s", f"{max(seconds):.0f} s"
        rows.append([rule, reached, f"{max(shares):.3%}", *times])
    show(["rule", "reach 0.5% (≥ 95%)", "worst ε / range", "median, one thread", "longest"], rows)


if __name__ == "__main__":
    main()
