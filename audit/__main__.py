"""`make audit`: certificates against enumeration."""

import argparse
import os
import sys
from collections import Counter

import loky
from hypothesis import HealthCheck, Phase, given, seed, settings

from audit.cases import cases
from audit.dependence import dependent_cases
from audit.formats import formats
from audit.judging import judge, judge_dependent, judge_format

BATCH = 250
FAMILIES = {
    "XOR sales": (cases, judge),
    "other formats": (formats, judge_format),
    "dependence and risk": (dependent_cases, judge_dependent),
}
ONE_THREAD = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def run_cases(family, count, first_seed):
    """The verdicts, and a report on each case that fails."""
    (drawn, verdict_on), verdicts, failures = FAMILIES[family], [], []

    @seed(first_seed)
    @settings(
        max_examples=count,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(drawn())
    def examine(case):
        try:
            verdicts.append(verdict_on(case))
        except Exception as error:
            failures.append(f"{type(error).__name__}: {error}\n{case!r}")

    examine()
    return verdicts, failures


def audit_cases(pool, family, count, first_seed):
    print(family)
    sizes = [min(BATCH, count - start) for start in range(0, count, BATCH)]
    seeds = [first_seed * 10**6 + batch for batch in range(len(sizes))]
    verdicts, failed = [], 0
    for passed, failures in pool.map(run_cases, [family] * len(sizes), sizes, seeds):
        verdicts, failed = verdicts + passed, failed + len(failures)
        print(*failures, f"{len(verdicts):,} cases pass, {failed} fail", sep="\n", flush=True)
    for (kind, enclosed), number in sorted(Counter(each[:2] for each in verdicts).items()):
        alike = [each for each in verdicts if each[:2] == (kind, enclosed)]
        least, most = min(each.least for each in alike), max(each.most for each in alike)
        bids = "enclosed" if enclosed else "searched"
        print(f"{kind}, {bids}: {number:,} cases; ε − loss from {least:.2g} to {most:.2g} targets")
    return not failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=5000, help="of XOR sales")
    parser.add_argument("--formats", type=int, default=3000, help="cases of other formats")
    parser.add_argument("--dependent", type=int, default=500, help="cases of dependence and risk")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with loky.ProcessPoolExecutor(os.cpu_count(), env=ONE_THREAD) as pool:
        sound = audit_cases(pool, "XOR sales", options.cases, options.seed)
        sound &= audit_cases(pool, "other formats", options.formats, options.seed)
        sound &= audit_cases(pool, "dependence and risk", options.dependent, options.seed)
        return not sound


if __name__ == "__main__":
    sys.exit(main())
