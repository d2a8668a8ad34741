"""The figures and gains that Bünz, Lubin and Seuken (2022) publish for their core rules.

Arguments pick parts: llg, llllgg.
"""

import sys

import cabne_pipeline as cabne
from benchmarks.measuring import show, timed
from reference.published import LLG, LLLLGG, MEASURES, figures, gains


def table(cases, epsilon):
    def beside(ours, theirs, form):
        return [f"{a:{form}} ({b:g})" for a, b in zip(ours, theirs, strict=True)]

    rows, settings = [], cabne.Settings(epsilon=epsilon, seed=200)
    for name, (domain, rule, published, published_gains) in cases.items():
        runs = [
            timed(domain, each, settings) for each in (cabne.get_mechanism("vcg-nearest"), rule)
        ]
        nearest, other = (figures(run.result) for run in runs)
        rows.append(
            [f"{name}, vcg-nearest", *beside(nearest, published, ".4f"), *runs[0].cells()[:3]]
        )
        gained = beside(gains(nearest, other), published_gains, ".2f")
        rows.append([f"gain of {rule.label}, %", *gained, *runs[1].cells()[:3]])
    show(["ours (published)", *MEASURES, f"ε ({epsilon})", "kind", "time"], rows)


if __name__ == "__main__":
    for name, part in {"llg": (LLG, 1e-4), "llllgg": (LLLLGG, 0.01)}.items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            table(*part)
