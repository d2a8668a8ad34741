"""Mixed equilibria with default settings: textbook ones, and random discrete priors."""

import time

import numpy as np

import cabne_pipeline as cabne
from benchmarks.measuring import show
from reference.mixed import FIRST_PRICE, drawn, known_values, textbook
from reference.other_rules import ALL_PAY

SEEDS = 20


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
