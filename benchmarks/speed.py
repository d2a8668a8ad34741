"""One step away from the paper's cases: many bidders, more bundles, fine targets and budgets.

Arguments pick parts: locals, llg, budget.
"""

import sys

import cabne_pipeline as cabne
from benchmarks.dependence import runs, summary
from benchmarks.measuring import isolated, show
from reference.brute_force import brute, outcomes_against_one, verdict
from reference.domains import PRIORS, locals_against_one
from reference.llg_equilibria import PAPER_SETTINGS
from reference.llg_losses import local_loss

NEAREST, SEEDS = cabne.get_mechanism("vcg-nearest"), range(400, 410)


def many_locals():
    for count, allowed in ((4, 10), (8, 60), (12, 300)):
        rows = []
        for prior in PRIORS:
            problem = locals_against_one(count, prior), NEAREST
            asked = (cabne.Settings(epsilon=2e-3, seed=seed) for seed in SEEDS[:3])
            found = [isolated(*problem, each) for each in asked]
            checked = brute(found, ["L2"], 2**14, outcomes=outcomes_against_one)
            memory = f"{max(run.megabytes for run in found):.0f} MB"
            rows.append([prior, *summary(found), memory, checked])
        show(
            [f"{count} locals", "kind", "ε (2e-3)", f"s ({allowed})", "memory", "brute force"], rows
        )


def llg():
    usual, losses = [], []
    for rule, alpha, gamma in PAPER_SETTINGS:
        problem = cabne.get_domain("llg", alpha=alpha, gamma=gamma), cabne.get_mechanism(rule)
        found = runs(*problem, SEEDS, epsilon=1e-5)
        usual += found
        losses += [(local_loss(run.result.profile, rule, alpha, gamma), 0.0) for run in found]
    every = runs(cabne.get_domain("llg", all_bundles=True), NEAREST, SEEDS, epsilon=1e-3)
    first = runs(cabne.get_domain("llg"), cabne.get_mechanism("first-price"), SEEDS, epsilon=1e-4)

    rows = [
        ["16 settings, 1e-5 (0.2 s)", *summary(usual), verdict(usual, losses)],
        ["all bundles, 1e-3 (20 s)", *summary(every), brute(every, ["L2"], 2**11)],
        ["first price, 1e-4 (5 s)", *summary(first), brute(first, ["L2", "G"], 2**15)],
    ]
    show(["LLG", "kind", "ε", "s", "brute force"], rows)


def budget():
    rows, domain = [], cabne.get_domain("llllgg")
    for rule in ("vcg-nearest", "first-price"):
        for seconds in (1, 5, 15):
            asked = {"epsilon": 1e-3, "max_seconds": seconds}
            found = runs(domain, cabne.get_mechanism(rule), SEEDS[:5], **asked)
            checked = brute(found, ["L2", "G2"], 2**8)
            rows.append([rule, seconds, *summary(found), 1.25 * seconds + 2, checked])
    show(["LLLLGG to 0.001", "max_seconds", "kind", "ε", "s", "allowed", "brute force"], rows)


if __name__ == "__main__":
    for name, part in {"locals": many_locals, "llg": llg, "budget": budget}.items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            part()
