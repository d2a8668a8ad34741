"""One bid under rules that the solver knows only by their outcomes, against closed forms."""

import time

from benchmarks.measuring import show
from reference.other_rules import (
    cases,
    solved,
)


def main():
    solved(*cases()["all-pay, 2 U[0,1]"])
    rows = []
    for name, case in cases().items():
        started = time.perf_counter()
        result, gap = solved(*case)
        epsilon, seconds = result.certificate.epsilon, time.perf_counter() - started
        rows.append([name, result.status, f"{epsilon:.1e}", f"{gap:.3%}", f"{seconds:.1f} s"])
    show(["auction", "status", "ε", "gap (≤ 0.5%)", "time"], rows)


if __name__ == "__main__":
    main()
