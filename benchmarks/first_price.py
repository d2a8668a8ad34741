"""Single-item first price with default settings: revenue against independent answers."""

import time

import numpy as np

import cabne_pipeline as cabne
from benchmarks.measuring import show
from reference.first_price import FINE, cases
from reference.revenues import highest_bid_revenue


def main():
    cabne.solve(cabne.get_domain("single-item"), cabne.get_mechanism("first-price"))
    rows, errors, times, reached = [], [], [], []
    for name, case in cases().items():
        started = time.perf_counter()
        result = case.solve()
        times.append(time.perf_counter() - started)
        errors.append(abs(highest_bid_revenue(result, case.reserve) / case.answer() - 1))
        fine = ""
        if case.bounded:
            started, scale = time.perf_counter(), result.domain.scale
            epsilon = case.solve(epsilon=FINE * scale).certificate.epsilon / scale
            reached.append(epsilon <= FINE)
            fine = f"{epsilon:.1e} in {time.perf_counter() - started:.1f} s"
        rows.append([name, result.status, f"{errors[-1]:.1e}", f"{times[-1]:.2f} s", fine])
    show(["first price", "status", "revenue off by", "time", f"ε / range, asked {FINE:g}"], rows)
    print(f"{len(rows)} cases; {sum(reached)} of {len(reached)} bounded ones reach {FINE:g}")
    print(f"revenue: median {np.median(errors):.1e}, worst {max(errors):.1e}")
    print(f"time: median {np.median(times):.2f} s, worst {max(times):.2f} s")


if __name__ == "__main__":
    main()
