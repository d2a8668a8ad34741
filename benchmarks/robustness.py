"""The paper's section 6.2: 50 seeds on each of the 16 LLG settings. Then any correlation."""

import numpy as np

import cabne_pipeline as cabne
from benchmarks.measuring import show
from reference.llg_equilibria import PAPER_SETTINGS, distance

EPSILON, SEEDS = 1e-5, range(50)


def measure(rule, alpha, gamma):
    """The spread from the search holds the verification's seed fixed, and the other way round."""
    problem = cabne.get_domain("llg", alpha=alpha, gamma=gamma), cabne.get_mechanism(rule)
    results = [cabne.solve(*problem, epsilon=EPSILON, seed=seed) for seed in SEEDS]

    def verified(result, seed):
        return cabne.certify(*problem, result.profile, epsilon=EPSILON, seed=seed).epsilon

    return [
        f"{rule}, α={alpha}, γ={gamma}",
        sum(result.status == "converged" for result in results),
        f"{max(result.certificate.epsilon for result in results):.1e}",
        f"{np.std([verified(result, 0) for result in results], ddof=1):.0e}",
        f"{np.std([verified(results[0], seed) for seed in SEEDS], ddof=1):.0e}",
        f"{max(distance(result.profile, rule, alpha, gamma) for result in results):.4f}",
    ]


def across_correlations(rule, alpha):
    def gap(gamma, seed):
        problem = cabne.get_domain("llg", alpha=alpha, gamma=gamma), cabne.get_mechanism(rule)
        found = cabne.solve(*problem, epsilon=EPSILON, seed=seed)
        return distance(found.profile, rule, alpha, gamma)

    gaps = [gap(gamma, seed) for gamma in np.arange(10) / 10 for seed in SEEDS[:3]]
    return [f"{rule}, α={alpha}", f"{np.median(gaps):.4f}", f"{max(gaps):.4f}"]


if __name__ == "__main__":
    spreads = ["spread from search", "from verification"]
    header = ["setting", f"converged of {len(SEEDS)}", "largest ε", *spreads, "distance (≤ 0.002)"]
    show(header, [measure(*setting) for setting in PAPER_SETTINGS])
    rules = dict.fromkeys(setting[:2] for setting in PAPER_SETTINGS)
    header = ["γ from 0 to 0.9", "median distance", "largest (≤ 0.002)"]
    show(header, [across_correlations(*rule) for rule in rules])
