"""Certifying supplied profiles: truthful bidding, and any LLLLGG first-price files named."""

import sys
import time

import cabne_pipeline as cabne
from benchmarks.measuring import show, warm_up

ROWS = [
    ("llg", "vcg-nearest", "truthful", "loss 1/64 = 0.015625"),
    ("single-item", "first-price", "truthful", "loss 1/4"),
    ("llllgg", "vcg", "truthful", "loss 0"),
    ("llllgg", "vcg-nearest", "truthful", "loss + 0.004 in 60 s"),
]


def main(paths):
    rows = []
    for name, rule, profile, target in (
        *ROWS,
        *(("llllgg", "first-price", p, "20 s") for p in paths),
    ):
        problem = cabne.get_domain(name), cabne.get_mechanism(rule)
        warm_up(*problem)
        started = time.perf_counter()
        found = cabne.certify(*problem, profile, epsilon=0.004 if name == "llllgg" else None)
        figures = f"{found.supplied_loss:.6f}", f"{found.epsilon:.6f}", found.kind + found.subject
        rows.append(
            [name, rule, profile, *figures, f"{time.perf_counter() - started:.1f} s", target]
        )
    show(["domain", "rule", "profile", "supplied loss", "ε", "kind", "time", "target"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
