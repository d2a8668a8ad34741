"""The study of 366 `core` rules on LLG as one sweep; and two one-thread workers against one."""

import tempfile
import time
from pathlib import Path

import attrs

import cabne_pipeline as cabne
from benchmarks.measuring import show
from cabne_pipeline.analysis.study_file import read_study

STUDY = Path(__file__).parents[1] / "examples" / "core-study.toml"
SEEDS, PART = range(301, 304), 7


def timed(study, jobs):
    """Wall time, with the start of the workers and the writing of the results."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        return cabne.sweep(study, out, jobs=jobs), time.perf_counter() - began


def main():
    study = attrs.evolve(read_study(STUDY), seeds=SEEDS[:1])
    rules = list(study.rules.items())
    timed(attrs.evolve(study, rules=dict(rules[:1])), 1)  # Compiles the kernels.
    rows = []
    for seed in SEEDS:
        done, seconds = timed(attrs.evolve(study, seeds=[seed]), 2)
        missed = [row for row in done.rows if row.status != "converged"]
        for row in missed:
            print(f"{row.labels.rule}: {row.status}, {row.error or f'ε = {row.epsilon:.2g}'}")
        slowest = max(row.seconds or 0 for row in done.rows)
        rows.append([seed, len(rules) - len(missed), f"{seconds:.0f} s", f"{slowest:.0f} s"])
    show(["seed", f"reach 1e-4, of {len(rules)}", "time (≤ 300 s)", "the slowest rule"], rows)
    part = attrs.evolve(study, rules=dict(rules[::PART]))
    one, two = (timed(part, jobs)[1] for jobs in (1, 2))
    print(f"two workers against one, on {len(part.rules)} rules: {one / two:.2f} times (≥ 1.7)")


if __name__ == "__main__":
    main()
