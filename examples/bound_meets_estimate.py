"""The paper's section 5.4: the bound and the estimate meet as the grid grows."""

import cabne_pipeline as cabne

domain, mechanism = cabne.get_domain("llg"), cabne.get_mechanism("vcg-nearest")
# Near the equilibrium, which shades by 0.172.
profile = {name: lambda v: max(0.0, v - 0.16) for name in ("L1", "L2")} | {"G": "truthful"}

print("cells  estimate     bound")
for cells in (2, 8, 32, 128, 512, 2048):
    found = cabne.certify(
        domain, mechanism, profile, epsilon=1e-5, cells=cells, conversion="corner"
    )
    print(f"{cells:5}  {found.supplied_loss:.2e}  {found.epsilon:.2e}")
