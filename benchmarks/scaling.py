"""Cost against samples, cells and bidders, and one thread against two."""

import time

import attrs

import cabne_pipeline as cabne
from benchmarks.measuring import show, timed, warm_up

FACTORS = (1, 3, 10)


def certify_seconds(domain, **settings):
    rule = cabne.get_mechanism("first-price")
    profile = cabne.certify(
        domain, rule, "truthful", cells=settings.pop("cells"), samples=64
    ).profile
    started = time.perf_counter()
    cabne.certify(domain, rule, profile, symmetric=False, **settings)
    return f"{time.perf_counter() - started:.2f} s"


def crowded_llg(copies):
    bidders = cabne.get_domain("llg").bidders
    return cabne.Domain(
        attrs.evolve(b, name=f"{b.name}-{k}") for b in bidders for k in range(copies)
    )


def main():
    llllgg = cabne.get_domain("llllgg")
    runs = {
        "samples: 131,072 in LLLLGG": lambda k: certify_seconds(
            llllgg, cells=50, samples=k * 2**17
        ),
        "cells: 2,500 in LLLLGG": lambda k: certify_seconds(
            llllgg, cells=round(50 * k**0.5), samples=2**17
        ),
        "bidders: 3 in LLG": lambda k: certify_seconds(crowded_llg(k), cells=1000, samples=2**17),
    }
    rows = [[name, *map(run, FACTORS)] for name, run in runs.items()]
    show(["first-price certificate, every bidder", *(f"× {k}" for k in FACTORS)], rows)
    rows = []
    for rule, epsilon in (("first-price", 0.0019), ("vcg-nearest", 0.005)):
        problem = llllgg, cabne.get_mechanism(rule)
        warm_up(*problem)
        one, two = (
            timed(*problem, cabne.Settings(epsilon=epsilon, workers=cabne.Threads(count))).seconds
            for count in (1, 2)
        )
        rows.append([f"{rule}, {epsilon}", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}"])
    show(["LLLLGG", "one thread", "two threads", "ratio (≥ 1.8)"], rows)


if __name__ == "__main__":
    main()
