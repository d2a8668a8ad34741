"""Solve an auction that is described in a file."""

from pathlib import Path

import cabne_pipeline as cabne

domain = cabne.get_domain(Path(__file__).with_name("two-regions.toml"))
result = cabne.solve(domain, cabne.get_mechanism("vcg-nearest"), epsilon=0.02)

print(result)
print("national bids", result.profile["national"]([0.5, 1.5])[0], "at values [0.5 1.5]")
