"""The 111 `core` rules on LLG as one sweep, and two one-thread workers against one.

Run as: python -m benchmarks.sweep [--every N]
"""

import argparse
import tempfile
import time
from pathlib import Path

import attrs

import cabne_pipeline as cabne
from cabne_pipeline.analysis.study_file import read_study

STUDY = Path(__file__).parents[1] / "examples" / "core-study.toml"
TARGET_SECONDS, TARGET_SPEEDUP = 180, 1.7


def timed(study: cabne.Study, jobs: int) -> tuple[cabne.Sweep, float]:
    """Wall time, with the start of the workers and the writing of the results."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        return cabne.sweep(study, out, jobs=jobs), time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth rule")
    whole = read_study(STUDY)
    rules = list(whole.rules.items())
    study = attrs.evolve(whole, rules=dict(rules[:: parser.parse_args().every]))
    timed(attrs.evolve(whole, rules=dict(rules[:1])), 1)  # Compiles the kernels.

    done, two = timed(study, 2)
    missed = [row for row in done.rows if row.status != "converged"]
    count = len(done.rows)
    print(f"rules that reach ε = 1e-4: {count - len(missed)} of {count} (target: all)")
    for row in missed:
        print(f"  {row.labels.rule}: {row.status}, {row.error or f'ε = {row.epsilon:.2g}'}")
    print(f"two workers: {two:.1f} s (target: at most {TARGET_SECONDS} s for {len(rules)} rules)")
    _, one = timed(study, 1)
    print(f"one worker: {one:.1f} s")
    print(f"two against one: {one / two:.2f} times (target: at least {TARGET_SPEEDUP})")


if __name__ == "__main__":
    main()
