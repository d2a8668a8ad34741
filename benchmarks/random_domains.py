"""Default settings on seeded random small domains: how many reach 0.5% of the value range?"""

import sys
import time
from functools import partial
from itertools import combinations

import loky
import numpy as np

import cabne_pipeline as cabne
from benchmarks.measuring import show

GOAL, SEEDS = 0.005, range(50)


def random_domain(seed):
    """2 to 5 bidders, 2 to 5 goods, one or two bundles each; larger bundles are worth more."""
    rng = np.random.default_rng(seed)
    goods = "ABCDE"[: rng.integers(2, 6)]
    bundles = [list(b) for size in range(1, len(goods) + 1) for b in combinations(goods, size)]
    odds = np.array([1 / len(bundle) for bundle in bundles])
    bidders = []
    for index in range(rng.integers(2, 6)):
        picks = rng.choice(len(bundles), rng.integers(1, 3), replace=False, p=odds / odds.sum())
        own = [bundles[pick] for pick in picks]
        priors = [random_prior(rng, len(bundle) * rng.uniform(0.5, 1.5)) for bundle in own]
        bidders.append(cabne.Bidder(f"B{index + 1}", own, priors))
    return cabne.Domain(bidders, name=f"random-{seed}")


def random_prior(rng, high):
    match rng.integers(5):
        case 0:
            return cabne.prior("power", alpha=2, high=high)
        case 1:
            return cabne.prior(low=high * rng.uniform(0, 0.5), high=high)
    return cabne.prior(high=high)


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
