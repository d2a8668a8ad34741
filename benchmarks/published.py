"""The figures and gains that Bünz, Lubin and Seuken (2022) publish for their core rules.

Arguments pick parts: llg, llllgg.
"""

import sys

import attrs

import cabne_pipeline as cabne
from benchmarks.measuring import show, timed

MEASURES = ("efficiency", "incentives", "revenue_ratio")


def with_strong_locals(name, global_high):
    """The locals' values follow beta(3, 1/3)."""
    domain, strong = cabne.get_domain(name), cabne.prior("beta", a=3, b=1 / 3)
    priors = {"L": strong, "G": cabne.prior(high=global_high)}
    bidders = [attrs.evolve(b, values=[priors[b.name[0]]] * len(b.values)) for b in domain.bidders]
    return attrs.evolve(domain, bidders=bidders)


def core(reference, weights, amplification=1):
    parameters = {"reference": reference, "weights": weights, "amplification": amplification}
    return cabne.get_mechanism("core", **parameters)


# A domain, a rule, vcg-nearest's published figures, and the rule's published gains in per cent.
LLG = {
    "LLG": (
        cabne.get_domain("llg"),
        core("shapley", "vcg-payoff", 10),
        (0.9803, 0.32, 0.9130),
        (0.29, 2.69, 1.43),
    ),
    "LLG, strong locals": (
        with_strong_locals("llg", 3.6),
        core("vcg", "inverse-vcg-payoff", 3),
        (0.9779, 0.59, 0.8824),
        (1.19, 21.0, 14.7),
    ),
}
LLLLGG = {
    "LLLLGG, strong locals": (
        with_strong_locals("llllgg", 2),
        core("zero", "equal"),
        (0.971, 2.170, 1.373),
        (2.1, 36.4, 4.0),
    ),
}


def gains(before, after):
    """In per cent; lower incentives are a gain."""
    signs = (1, -1, 1)
    return [100 * s * (b / a - 1) for s, a, b in zip(signs, before, after, strict=True)]


def figures(result):
    report = cabne.report(result)
    return [getattr(report, measure) for measure in MEASURES]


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
