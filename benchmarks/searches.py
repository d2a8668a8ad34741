"""What users would miss: each special search on an auction that it is for, and `"auto"` without it.

Arguments pick the searches by name.
"""

import sys
import time
import warnings
from unittest.mock import patch

import cabne_pipeline as cabne
from benchmarks.measuring import show
from cabne_pipeline.search import schedule
from reference.dependence import copula_pair
from reference.domains import unlike_bidders

SECONDS, ENTRY_FEE = 60, cabne.get_mechanism("entry-fee", fee=0.1)
# The search, the auction in words, its domain and rule, and the target if it is not the default.
CASES = [
    ("shooting", "three unlike bidders, first price", unlike_bidders(3), "first-price", None),
    ("envelope", "one item, an entry fee", "single-item", ENTRY_FEE, None),
    ("first-order", "mineral rights, second price", "mineral-rights", "second-price", None),
    ("convolution", "LLG, first price, ε = 1e-4", "llg", "first-price", 1e-4),
    ("least-squares", "unlike bidders under a copula", copula_pair(0.5, 2), "first-price", None),
    ("dual-averaging", "one item, a budget", "single-item:budget=0.3", "first-price", None),
]


def solved(domain, rule, epsilon):
    began = time.perf_counter()
    result = cabne.solve(domain, rule, epsilon=epsilon, seed=400, max_seconds=SECONDS)
    seconds, times = (
        time.perf_counter() - began,
        result.certificate.epsilon / result.settings.epsilon,
    )
    revenue = cabne.report(result).revenue
    return f"{result.status} in {seconds:.1f} s, ε {times:.2g} targets, revenue {revenue:.4f}"


def row(name, words, domain, rule, epsilon):
    domain = cabne.get_domain(domain) if isinstance(domain, str) else domain
    auction = domain, cabne.get_mechanism(rule) if isinstance(rule, str) else rule, epsilon
    solved(*auction)  # This loads the kernels.
    with_it = solved(*auction)
    others = tuple(turn for turn in schedule.SCHEDULE if turn.search.name != name)
    with patch.object(schedule, "SCHEDULE", others):
        return [name, words, with_it, solved(*auction)]


def main(names):
    warnings.simplefilter("ignore")
    rows = [row(*case) for case in CASES if case[0] in names or not names]
    show(["search", "auction", "with it", f"without it, given {SECONDS} s"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
