"""A payment rule in NumPy: start from VCG, and share what is missing equally among winners."""

import numpy as np

import cabne_pipeline as cabne


def equal_shares(winners: cabne.Winners) -> np.ndarray:
    shortfalls = winners.needs - winners.vcg @ winners.sets.T
    surcharge = (shortfalls / winners.sets.sum(axis=1)).max(axis=1, keepdims=True)
    return np.minimum(winners.vcg + surcharge, winners.bids)


mechanism = cabne.payment_rule("equal-shares", equal_shares)
print(cabne.solve(cabne.get_domain("llg"), mechanism, epsilon=1e-4))
