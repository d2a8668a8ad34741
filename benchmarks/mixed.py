"""Mixed equilibria with default settings: textbook ones, and random discrete priors."""

import time

import numpy as np

import cabne_pipeline as cabne
from benchmarks.answers import discrete_revenue
from benchmarks.measuring import show
from benchmarks.other_rules import ALL_PAY
from benchmarks.single_item import auction

FIRST_PRICE = cabne.get_mechanism("first-price")
SEEDS = 20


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


def figures(domain, rule, revenue):
    """ε over the range, the relative error of the revenue, and seconds."""
    started = time.perf_counter()
    result = cabne.solve(domain, rule, mixed=True)
    seconds, error = time.perf_counter() - started, cabne.report(result).revenue / revenue - 1
    return result.certificate.epsilon / domain.scale, abs(error), seconds


def main():
    figures(*known_values(1, 1)), figures(*drawn(0))
    rows = [[name, *map("{:.2g}".format, figures(*case))] for name, case in textbook().items()]
    for rule in (FIRST_PRICE, ALL_PAY):
        runs = np.array([figures(*drawn(seed, rule)) for seed in range(SEEDS)])
        both = zip(np.median(runs, axis=0), runs.max(axis=0), strict=True)
        rows.append(
            [f"{rule.name}, {SEEDS} random priors", *(f"{m:.2g} / {w:.2g}" for m, w in both)]
        )
    show(["median / worst", "ε / range (≤ 1e-3)", "revenue off by (≤ 0.003)", "s (≤ 10)"], rows)


if __name__ == "__main__":
    main()
