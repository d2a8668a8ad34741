"""Solve LLG under VCG-nearest, and read the strategy and its certificate."""

import cabne_pipeline as cabne

result = cabne.solve(cabne.get_domain("llg"), cabne.get_mechanism("vcg-nearest"), epsilon=1e-5)

print(result)
for value in (0.25, 0.5, 0.75, 1.0):
    print(f"value {value:.2f}: bid {result.profile['L1']([value])[0, 0]:.4f}")
