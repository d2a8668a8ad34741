"""How much can a bidder gain by lying while the others tell the truth?"""

import cabne_pipeline as cabne

domain = cabne.get_domain("llg")
for rule in ("vcg", "vcg-nearest", "nearest-bid", "proxy", "first-price"):
    certificate = cabne.certify(domain, cabne.get_mechanism(rule), cabne.truthful(domain))
    print(f"{rule:12} {certificate.supplied_loss:.4f}  {certificate.supplied_witness}")
