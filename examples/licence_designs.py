"""A regulator compares rules, a reserve, credits and a set-aside for three licences.

The last table says which designs really differ from plain VCG: those whose difference is more than
twice its error. The loose target keeps this quick. Without it, the errors under VCG-nearest shrink.
"""

from math import hypot
from pathlib import Path

import cabne_pipeline as cabne

domain = cabne.get_domain(Path(__file__).with_name("three-licences.toml"))
entrants = ["EN", "EC", "ES"]

best = cabne.optimize(domain, "vcg", reserve=(0, 0.8), points=5)
print(best, end="\n\n")

designs = {
    "VCG": cabne.get_mechanism("vcg"),
    "VCG-nearest": cabne.get_mechanism("vcg-nearest"),
    "VCG, best reserve": best.result.mechanism,
    "VCG, 25% credits": cabne.get_mechanism("vcg", credits=dict.fromkeys(entrants, 0.25)),
    "VCG, N set aside": cabne.get_mechanism("vcg", set_aside={"N": entrants}),
}
reports = {
    name: cabne.report(cabne.solve(domain, rule, epsilon=0.03)) for name, rule in designs.items()
}

print(f"{'design':20}{'revenue':19}{'efficiency':21}licences won by entrants")
for name, figures in reports.items():
    won = sum(figures.bidders[each].win_probability for each in entrants)
    print(f"{name:20}{figures.shown('revenue'):19}{figures.shown('efficiency'):21}{won:.2f}")


def against(plain, figures, measure):
    difference = getattr(figures, measure) - getattr(plain, measure)
    error = hypot(getattr(figures, f"{measure}_error"), getattr(plain, f"{measure}_error"))
    return f"{difference:+.3f}, {'real' if abs(difference) > 2 * error else 'within error'}"


plain = reports.pop("VCG")
print(f"\n{'against VCG':20}{'revenue':24}efficiency")
for name, figures in reports.items():
    revenue, efficiency = (against(plain, figures, each) for each in ("revenue", "efficiency"))
    print(f"{name:20}{revenue:24}{efficiency}")
