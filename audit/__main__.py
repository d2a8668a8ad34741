"""`make audit`: certificates against enumeration, then the tests against deliberate faults."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import loky
from hypothesis import HealthCheck, Phase, given, seed, settings

from audit.cases import cases
from audit.dependence import dependent_cases
from audit.faults import FAULTS
from audit.formats import formats
from audit.judging import judge, judge_dependent, judge_format

ROOT = Path(__file__).parents[1]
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


def run_tests(fault):
    """Pytest's exit status on a copy of the project that has the fault."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("cabne_pipeline", "audit", "benchmarks", "tests", "property_tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        module = Path(folder, "cabne_pipeline", fault.module)
        source = module.read_text(encoding="utf-8")
        module.write_text(source.replace(fault.right, fault.wrong), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", "-x", "-q", fault.tests]
        return subprocess.run(command, cwd=folder, capture_output=True).returncode


def audit_faults(pool, faults):
    # The run in place also compiles the kernels, which the copies then inherit.
    tests = sorted({fault.tests for fault in faults})
    if subprocess.run([sys.executable, "-m", "pytest", "-q", *tests], cwd=ROOT).returncode:
        print("The tests fail without any fault.")
        return False
    caught = 0
    statuses = pool.map(run_tests, faults)
    for fault, status in zip(faults, statuses, strict=True):
        caught += status == 1  # Any other status means that no test failed, or none could run.
        print("caught" if status == 1 else "MISSED", fault.name, flush=True)
    print(f"{caught} of {len(faults)} faults are caught")
    return caught == len(faults)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=5000, help="of XOR sales")
    parser.add_argument("--formats", type=int, default=3000, help="cases of other formats")
    parser.add_argument("--dependent", type=int, default=500, help="cases of dependence and risk")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", default="", help="only those whose name has this text")
    options = parser.parse_args()
    faults = [fault for fault in FAULTS if options.faults in fault.name]
    with loky.ProcessPoolExecutor(os.cpu_count(), env=ONE_THREAD) as pool:
        sound = audit_cases(pool, "XOR sales", options.cases, options.seed)
        sound &= audit_cases(pool, "other formats", options.formats, options.seed)
        sound &= audit_cases(pool, "dependence and risk", options.dependent, options.seed)
        return not ((not faults or audit_faults(pool, faults)) and sound)


if __name__ == "__main__":
    sys.exit(main())
