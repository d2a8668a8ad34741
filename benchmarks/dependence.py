"""Mixtures, risk, common values, copulas and stated confidence, each beside its target.

Arguments pick parts: mixtures, risk, common, copulas, coverage, llllgg.
"""

import sys
from statistics import median

import attrs
import numpy as np

import cabne_pipeline as cabne
from benchmarks.measuring import isolated, show, timed
from reference.dependence import CLOSED_FORMS, copula_pair, coverage_case, distance

FIRST_PRICE, SEEDS = cabne.get_mechanism("first-price"), (11, 12, 13)


def runs(domain, rule, seeds=SEEDS, **settings):
    """After one run that loads the kernels."""
    proof = cabne.CertifySettings(proof=settings.pop("proof", False))
    made = [cabne.Settings(seed=seed, certification=proof, **settings) for seed in (0, *seeds)]
    return [timed(domain, rule, each) for each in made][1:]


def summary(found):
    """The kinds and statuses, and the median and the worst of ε and of the time."""
    kinds = {f"{run.result.certificate.kind}, {run.result.status}" for run in found}
    epsilons, seconds = (
        [run.result.certificate.epsilon for run in found],
        [run.seconds for run in found],
    )
    return [
        "; ".join(sorted(kinds)),
        f"{median(epsilons):.1e} / {max(epsilons):.1e}",
        f"{median(seconds):.2f} / {max(seconds):.2f}",
    ]


def mixtures():
    settings = [
        (cabne.get_domain("llg", alpha=alpha, gamma=gamma), cabne.get_mechanism(rule))
        for rule in ("vcg-nearest", "nearest-bid", "proxy", "proportional")
        for alpha in (1, 2)
        for gamma in (0, 0.5)
    ]
    bounds = [run for each in settings for run in runs(*each, epsilon=1e-5)]
    runs(*settings[1], seeds=(), epsilon=1e-2, proof=True)
    proved = cabne.Settings(
        epsilon=1e-5, seed=SEEDS[0], certification=cabne.CertifySettings(proof=True)
    )
    proofs = [timed(*each, proved) for each in settings]
    rows = [["a bound (median 0.5 s)", *summary(bounds)], ["a proof (15 s)", *summary(proofs)]]
    show(["LLG's 16 settings, to 1e-5", "kind", "ε", "s"], rows)


def risk():
    names = ["crra=0.5", "crra=0.2,bidders=3", "crra=0.8,bidders=5", "cara=2", "cara=10,bidders=3"]
    domains = {name: cabne.get_domain(f"single-item:{name}") for name in names}
    rows = [
        [name, *summary(runs(each, FIRST_PRICE, epsilon=5e-4))] for name, each in domains.items()
    ]
    show(["first price", "kind", "ε (5e-4)", "s (5)"], rows)


def common():
    rows = []
    for (name, rule), (bid, revenue) in CLOSED_FORMS.items():
        found = runs(cabne.get_domain(name), cabne.get_mechanism(rule))
        worst = max(distance(run.result, bid) for run in found)
        off = max(abs(cabne.report(run.result).revenue - revenue) for run in found)
        rows.append([f"{name}, {rule}", *summary(found), f"{worst:.4f}", f"{off:.4f}"])
    show(["model", "kind", "ε", "s (5)", "worst RMS (0.005)", "revenue off by"], rows)


def copulas():
    copula = cabne.GaussianCopula([[1, 0, 0.5], [0, 1, 0.5], [0.5, 0.5, 1]])
    llg, nearest = (
        attrs.evolve(cabne.get_domain("llg"), correlation=copula),
        cabne.get_mechanism("vcg-nearest"),
    )
    cases = {
        "first price, copula 0.5": (copula_pair(0.5), FIRST_PRICE, 1e-3),
        "the same, U[0,2] against U[0,1]": (copula_pair(0.5, high=2), FIRST_PRICE, 2e-3),
        "LLG vcg-nearest, copula 0.5": (llg, nearest, 1e-4),
        "LLG first price, γ = 0.5": (cabne.get_domain("llg", gamma=0.5), FIRST_PRICE, 1e-3),
    }
    rows = []
    for name, (domain, rule, epsilon) in cases.items():
        found = runs(domain, rule, epsilon=epsilon)
        reports = [cabne.report(run.result) for run in found]
        measures = ("revenue", "revenue_ratio", "efficiency", "incentives")
        figures = ", ".join(f"{median(getattr(r, each) for r in reports):.4f}" for each in measures)
        rows.append([name, epsilon, *summary(found), figures])
    show(
        ["auction", "target", "kind", "ε", "s (20)", "revenue, ratio, efficiency, incentives"], rows
    )


def coverage():
    domain, profile, loss = coverage_case(FIRST_PRICE)
    settings = {
        "confidence": 0.9,
        "samples": 32,
        "replicates": 2,
        "epsilon": 0.1,
        "fixed": domain.names[1:],
    }
    found = [
        cabne.certify(domain, FIRST_PRICE, profile, seed=seed, **settings) for seed in range(1000)
    ]
    assert all(each.confidence == 0.9 and each.sampling_error for each in found)
    short = np.mean([[each.epsilon < loss, each.epsilon_lower < loss] for each in found], axis=0)
    row = [
        f"{loss:.4f}",
        f"{median(each.epsilon for each in found):.4f}",
        *(f"{s:.1%}" for s in short),
    ]
    show(["loss", "median ε", "ε too small (10%)", "the sampled gain too small"], [row])


def llllgg():
    sure = cabne.CertifySettings(confidence=0.999999)
    for seed in SEEDS:
        settings = cabne.Settings(epsilon=0.0019, seed=seed, certification=sure)
        run = isolated(cabne.get_domain("llllgg"), FIRST_PRICE, settings)
        found = run.result.certificate
        row = [seed, *run.cells(), found.confidence, f"{found.bidders['G1'].samples:,}"]
        show(
            [
                "seed",
                "ε (0.0019)",
                "kind",
                "time (600 s)",
                "memory (4 GB)",
                "confidence",
                "scenarios",
            ],
            [row],
        )


if __name__ == "__main__":
    for part in (mixtures, risk, common, copulas, coverage, llllgg):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
