"""From a spreadsheet of past tenders to the effect of a 5% preference for the local firm.

The domain file recovers the firms' costs from their past bids. The errors below are those of the
solver, and take these costs as given.
"""

from pathlib import Path

import cabne_pipeline as cabne

domain = cabne.get_domain(Path(__file__).with_name("past-tenders.toml"))
costs = domain.bidders[0].values[0]
print(f"The recovered costs run from {costs.low:.1f} to {costs.high:.1f}.\n")

print(f"{'preference':12}{'cost to the buyer':20}{'local firm wins':20}its price at a cost of 100")
for share in (0, 0.05):
    rule = cabne.get_mechanism("first-price", preferences={"local": share})
    result = cabne.solve(domain, rule)
    figures, advice = cabne.report(result), cabne.advise(domain, rule, result, "local", [100])
    cost, wins = figures.shown("revenue"), figures.shown("win_probability", "local")
    print(f"{share:<12.0%}{cost:20}{wins:20}{advice.bids[0, 0]:.1f}")
