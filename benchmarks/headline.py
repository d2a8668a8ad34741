"""`make bench`: the headline table beside the paper's method, then how the cost scales."""

import sys

import numpy as np

import cabne_pipeline as cabne
from benchmarks import scaling, start_up
from benchmarks.closed_forms import PAPER_SETTINGS
from benchmarks.llllgg import ROWS
from benchmarks.measuring import isolated, show, timed, warm_up


def pointwise(epsilon, budget, cells, **sizes):
    """The paper's configuration on our kernels: pattern search at each control point."""
    verification = cabne.CertifySettings(
        conversion="corner", cells=cells, samples=2 * sizes["samples"], integration="importance"
    )
    return cabne.Settings(
        epsilon=epsilon,
        search="best-response",
        integration="importance",
        optimizer=cabne.PatternSearch(step=0.05, budget=budget),
        dampening=cabne.AdaptiveDampening(),
        certification=verification,
        **sizes,
    )


def llg_baseline(problem, epsilon):
    """A tenth of the paper's samples, half its control points and a quarter of its cells."""
    sizes = {"samples": 1_000, "control_points": 20, "outer_points": 20, "max_iterations": 6}
    warm_up(*problem)
    return timed(*problem, pointwise(epsilon, 12, 250, placement=cabne.AdaptivePoints(), **sizes))


# The paper's coarse runs; under VCG-nearest with a tenth of its samples, so as to finish.
LLLLGG_BASELINES = {
    "first-price": pointwise(
        0.01, 8, 25, samples=20_000, control_points=15, outer_points=20, max_iterations=6
    ),
    "vcg-nearest": pointwise(
        0.01, 8, 16, samples=2_000, control_points=8, outer_points=12, max_iterations=4
    ),
}


def main():
    rows, llg_seconds = [], []

    def add(label, problem, epsilon, target, baseline, published):
        run = isolated(*problem, cabne.Settings(epsilon=epsilon))
        theirs = f"{baseline.result.certificate.epsilon:.2g} in {baseline.seconds:.3g} s"
        rows.append([label, epsilon, *run.cells(), target, theirs, published])
        print(*rows[-1], file=sys.stderr)
        return run.seconds

    for rule, alpha, gamma in PAPER_SETTINGS:
        problem = cabne.get_domain("llg", alpha=alpha, gamma=gamma), cabne.get_mechanism(rule)
        label, baseline = (
            f"LLG {rule}, α={alpha}, γ={gamma}",
            llg_baseline(problem, 1e-5),
        )
        llg_seconds.append(add(label, problem, 1e-5, "", baseline, ""))
    median = f"{np.median(llg_seconds):.3g} s"
    rows.append(["LLG, median of the 16", 1e-5, "", "", median, "", "0.3 s", "", "1e-5 in 107 s"])
    problem = cabne.get_domain("llg"), cabne.get_mechanism("first-price")
    add("LLG first-price", problem, 5e-4, "10 s", llg_baseline(problem, 5e-4), "")
    for rule, settings in LLLLGG_BASELINES.items():
        problem = cabne.get_domain("llllgg"), cabne.get_mechanism(rule)
        baseline = isolated(*problem, settings)
        for row_rule, epsilon, allowed, published in ROWS:
            if row_rule == rule and published:
                add(f"LLLLGG {rule}", problem, epsilon, f"{allowed} s", baseline, published)
    header = ["auction", "target", "ε", "kind", "time", "memory", "time allowed"]
    show([*header, "baseline: pointwise, reduced size", "published"], rows)
    scaling.main()
    start_up.main()


if __name__ == "__main__":
    main()
