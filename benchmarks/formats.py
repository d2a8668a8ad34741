"""Formats beyond the XOR sale: closed forms as supplied, and solves from the default start.

Arguments choose the cases whose names contain them.
"""

import sys
import warnings

import numpy as np

import cabne_pipeline as cabne
from benchmarks.measuring import show, timed, warm_up
from reference.formats import EQUILIBRIA, WRONG, distance

SEEDS = range(3)


def supplied_loss(case, seed):
    return cabne.certify(*case.auction(), case.profile(), seed=seed).supplied_loss


def both(figures, pattern):
    return f"{np.median(figures):{pattern}} / {max(figures):{pattern}}"


def row(name, case):
    (domain, rule), solved = case.auction(), case.pinned or "pooling" not in name
    losses = [supplied_loss(case, seed) / domain.scale for seed in SEEDS if case.bids]
    cells = [name, domain.width, f"{max(losses):.1e}" if losses else ""]
    if not solved:
        return cells + [""] * 4
    runs = [timed(domain, rule, cabne.Settings(seed=seed)) for seed in SEEDS]
    certificates = [run.result.certificate for run in runs]
    sound = all(each.kind == "bound" and each.enclosed for each in certificates)
    return [
        *cells,
        both([each.epsilon / domain.scale for each in certificates], ".1e") + " *" * (not sound),
        both([distance(case, run.result.profile) for run in runs], ".2%") if case.pinned else "",
        both([run.seconds for run in runs], ".1f"),
        "{0.revenue:.4f}, {0.efficiency:.4f}".format(cabne.report(runs[0].result)),
    ]


def main():
    warnings.simplefilter("ignore")
    for name in ("two units, discriminatory, flat", "procurement, first price"):
        warm_up(*EQUILIBRIA[name].auction())
    chosen = [name for name in EQUILIBRIA if any(word in name for word in sys.argv[1:] or [""])]
    header = [
        "format",
        "bids",
        "supplied loss (< 2e-4)",
        "ε",
        "gap (≤ 1%)",
        "s",
        "paid, efficiency",
    ]
    show(header, [row(name, EQUILIBRIA[name]) for name in chosen])
    print(
        "Targets: ε of 1e-3 in 10 s with one bid, 5e-3 in 60 s with two. * not an enclosed bound\n"
    )
    rows = [[name, f"{supplied_loss(case, 0):.6f}", case.loss] for name, case in WRONG.items()]
    show(["profile", "supplied loss", "right"], rows)


if __name__ == "__main__":
    main()
