"""Compare first price, VCG and VCG-nearest when three bidders bid on all packages of three goods.

Each bidder has three values and seven bids. The loose target keeps this quick; without it, each
run also waits for its revenue to settle.
"""

import cabne_pipeline as cabne

domain = cabne.get_domain("all-packages", goods=3, bidders=3, synergy=0.2)
coarse = cabne.CertifySettings(cells=16, samples=4096)

for name in ("first-price", "vcg", "vcg-nearest"):
    result = cabne.solve(domain, cabne.get_mechanism(name), epsilon=0.05, certification=coarse)
    figures, certificate = cabne.report(result, samples=2**14), result.certificate
    revenue, efficiency = figures.shown("revenue"), figures.shown("efficiency")
    epsilon = f"{certificate.epsilon:.3f} ({certificate.kind})"
    print(f"{name:12} revenue {revenue:16} efficiency {efficiency:16} ε = {epsilon}")
