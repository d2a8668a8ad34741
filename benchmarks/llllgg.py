"""LLLLGG on ten seeds, confirmed by brute force; and three bundles.

Arguments such as `first-price:0.0019` or `three-bundles` pick rows.
"""

import sys

import cabne_pipeline as cabne
from benchmarks.measuring import isolated, show
from reference.brute_force import best_deviation
from reference.domains import THREE_BUNDLES, free_riding, overbidding

# A rule, ε and the median seconds allowed.
ROWS = [
    ("first-price", 0.0019, 20),
    ("first-price", 0.001, 120),
    ("vcg-nearest", 0.00185, 90),
]
SEEDS = range(400, 410)


def row(domain, rule, epsilon, allowed, seed, suspects):
    run = isolated(domain, cabne.get_mechanism(rule), cabne.Settings(epsilon=epsilon, seed=seed))
    samples, replicates = (2**13, 128) if rule == "first-price" else (2**11, 8)
    gain, error = max(
        best_deviation(run.result, n, samples, replicates=replicates) for n in suspects
    )
    line = [
        rule,
        epsilon,
        seed,
        *run.cells(),
        f"{allowed} s" if allowed else "",
        f"{gain:.5f} ± {error:.5f}",
    ]
    print(*line, file=sys.stderr)
    return run.result, line


def main(rows, seeds):
    header = [
        "rule",
        "target",
        "seed",
        "ε",
        "kind",
        "time",
        "memory",
        "median allowed",
        "brute force",
    ]
    lines = []
    for rule, epsilon, allowed in rows:
        for seed in seeds:
            # Symmetric copies, so that the certificate's use of symmetry is put to the test too.
            suspects = (f"L{2 + seed % 3}", "G2")
            result, line = row(cabne.get_domain("llllgg"), rule, epsilon, allowed, seed, suspects)
            shares = f"{free_riding(result.profile):.0%}", f"{overbidding(result.profile):+.2f}"
            lines.append([*line, *shares])
    show([*header, "locals free-ride", "globals overbid"], lines)


def three_bundles():
    header = ["three bundles", "target", "seed", "ε", "kind", "time", "memory", "", "brute force"]
    rules = ("first-price", "vcg-nearest")
    show(header, [row(THREE_BUNDLES, rule, 0.02, "", 0, ["flexible"])[1] for rule in rules])


if __name__ == "__main__":
    wanted = sys.argv[1:]
    main([each for each in ROWS if not wanted or f"{each[0]}:{each[1]}" in wanted], SEEDS)
    if not wanted or "three-bundles" in wanted:
        three_bundles()
