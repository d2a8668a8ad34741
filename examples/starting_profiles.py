"""Does the equilibrium depend on where the search starts?"""

import cabne_pipeline as cabne

domain, mechanism = cabne.get_domain("llg"), cabne.get_mechanism("vcg-nearest")
STARTS = {
    "truthful": "truthful",
    "timid": {"L1": lambda v: v / 4, "L2": lambda v: v / 4, "G": "truthful"},
    "lopsided": {"L1": lambda v: 0.0, "L2": lambda v: 2 * v, "G": "truthful"},
}

for label, start in STARTS.items():
    result = cabne.solve(domain, mechanism, epsilon=1e-4, start=start)
    bids = [f"{result.profile[name]([0.8])[0, 0]:.3f}" for name in ("L1", "L2")]
    print(f"{label:9} {result.status}; at value 0.8 the locals bid {' and '.join(bids)}")
