"""The solves of the README's table, on few seeds and without the checks by brute force."""

import cabne_pipeline as cabne
from benchmarks.dependence import runs, summary
from benchmarks.measuring import isolated, show
from reference.llg_equilibria import PAPER_SETTINGS

# The domain, the rule, the target if it is not the default, and the number of seeds.
SOLVES = [
    ("llllgg", "first-price", 0.0019, 3),
    ("llllgg", "vcg-nearest", 0.00185, 1),
    ("all-packages:goods=5", "first-price", None, 1),
]


def main():
    found = []
    for rule, alpha, gamma in PAPER_SETTINGS:
        auction = cabne.get_domain("llg", alpha=alpha, gamma=gamma), cabne.get_mechanism(rule)
        found += runs(*auction, range(400, 403), epsilon=1e-5)
    rows = [["llg", "16 settings", *summary(found)]]
    for name, rule, epsilon, seeds in SOLVES:
        auction = cabne.get_domain(name), cabne.get_mechanism(rule)
        asked = (cabne.Settings(epsilon=epsilon, seed=400 + seed) for seed in range(seeds))
        rows.append([name, rule, *summary([isolated(*auction, each) for each in asked])])
    show(["domain", "rule", "kind", "ε, median / worst", "seconds"], rows)


if __name__ == "__main__":
    main()
