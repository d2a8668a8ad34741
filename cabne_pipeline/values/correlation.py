"""From points of the unit cube to the bidders' values, jointly or given one bidder's own."""

import numpy as np

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import GaussianCopula, Mixture

# How far into its tail a value at the very end of its support is taken to be.
_TAIL = 1e-6


def joint_dimensions(domain: Domain) -> int:
    """One for each value, and one for a mixture's coin."""
    return int(domain.value_columns[-1].stop) + isinstance(domain.correlation, Mixture)


def values_at(domain: Domain, quantiles: Floats) -> Floats:
    priors = [prior for bidder in domain.bidders for prior in bidder.values]
    return np.stack([prior.quantile(quantiles[..., k]) for k, prior in enumerate(priors)], axis=-1)


def joint_values(domain: Domain, points: Floats) -> Floats:
    """All values side by side, from (n, joint_dimensions) points."""
    quantiles = points.copy()
    match domain.correlation:
        case Mixture(bidders=group, probability=probability):
            first, *rest = (domain.value_columns[domain.index(name)] for name in group)
            shared = points[:, -1] < probability
            for columns in rest:
                quantiles[shared, columns] = points[shared, first]
        case GaussianCopula(matrix=matrix):
            from scipy.special import ndtr

            quantiles = ndtr(_normal(points, 1e-15) @ np.linalg.cholesky(matrix).T)
    for bidder, columns in zip(domain.bidders, domain.value_columns, strict=True):
        quantiles[:, columns] = bidder.in_order(quantiles[:, columns])
    return values_at(domain, quantiles)


def _normal(quantiles: Floats, tail: float) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(np.clip(quantiles, tail, 1 - tail)))


def is_independent(domain: Domain, bidder: int) -> bool:
    """Do this bidder's values say nothing about the others'?"""
    match domain.correlation:
        case Mixture(bidders=group, probability=probability):
            return probability == 0 or domain.names[bidder] not in group
        case GaussianCopula(matrix=matrix):
            own = domain.value_columns[bidder]
            return not np.delete(matrix[own], own, axis=1).any()
    return True


def own_quantiles(domain: Domain, bidder: int, values: Floats) -> Floats:
    """The quantiles of (q, d) values; the middle of the range for an atom."""
    priors = domain.bidders[bidder].values
    return np.stack(
        [(p.cdf(v) + p.mass_below(v)) / 2 for p, v in zip(priors, values.T, strict=True)], axis=1
    )


def copula_values(
    domain: Domain, matrix: Floats, bidder: int, values: Floats, points: Floats
) -> Floats:
    """(q, n, total) values given each of the bidder's (q, d), from (n, total − d) points."""
    from scipy.special import ndtr

    own = np.arange(len(matrix))[domain.value_columns[bidder]]
    rest = np.delete(np.arange(len(matrix)), own)
    slopes = np.linalg.solve(matrix[np.ix_(own, own)], matrix[np.ix_(own, rest)])
    spread = np.linalg.cholesky(matrix[np.ix_(rest, rest)] - matrix[np.ix_(rest, own)] @ slopes)
    means = _normal(own_quantiles(domain, bidder, values), _TAIL) @ slopes
    quantiles = np.zeros((len(values), len(points), len(matrix)))
    quantiles[..., rest] = ndtr(means[:, None] + _normal(points, 1e-15) @ spread.T)
    return values_at(domain, quantiles)
