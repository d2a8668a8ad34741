"""Textbook single-item auctions with default settings, against their closed forms."""

import time

import cabne_pipeline as cabne
from benchmarks.measuring import show
from reference.single_item import (
    cases,
    distance,
)


def main():
    cabne.solve(cabne.get_domain("single-item"), cabne.get_mechanism("first-price"))
    rows = []
    for name, (domain, reserve, forms) in cases().items():
        started = time.perf_counter()
        result = cabne.solve(domain, cabne.get_mechanism("first-price", reserve=reserve))
        seconds, certificate = time.perf_counter() - started, result.certificate
        gap = f"{distance(result, forms, reserve) / domain.scale:.2%}" if forms else ""
        epsilon = f"{certificate.epsilon / domain.scale:.1e}"
        rows.append([name, result.status, certificate.kind, epsilon, gap, f"{seconds:.1f} s"])
    show(
        ["first price", "status", "kind", "ε / range (≤ 1e-3)", "gap (≤ 1%)", "time (≤ 10 s)"], rows
    )


if __name__ == "__main__":
    main()
