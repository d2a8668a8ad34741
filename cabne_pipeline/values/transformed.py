"""Priors that are made from another prior."""

from functools import partial

import numpy as np

from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.values import priors


def affine_image(prior: Prior, slope: float, start: float = 0.0) -> Prior:
    """The distribution of start + slope · v, where v has a `prior` without atoms."""
    low, high = sorted(max(start + slope * end, 0.0) for end in (prior.low, prior.high))
    if prior.distribution == "uniform":  # The solver has faster integrals for it.
        return priors.prior(low=low, high=high)
    parameters = {"of": prior, "slope": slope, "start": start}
    cdf, quantile = (partial(each, prior, start, slope) for each in (_cdf, _quantile))
    return Prior("affine image", parameters, low, high, cdf, quantile)


def _cdf(prior: Prior, start: float, slope: float, values: Floats) -> Floats:
    shares = prior.cdf(np.clip((values - start) / slope, prior.low, prior.high))
    return shares if slope > 0 else 1 - shares


def _quantile(prior: Prior, start: float, slope: float, shares: Floats) -> Floats:
    return np.maximum(start + slope * prior.quantile(shares if slope > 0 else 1 - shares), 0)


def or_else_zero(prior: Prior, chance: float) -> Prior:
    """The distribution of a value that has this `prior` with some `chance`, and is otherwise 0."""
    if chance == 1:
        return prior
    cdf, quantile = (partial(each, prior, chance) for each in (_cdf_or_zero, _quantile_or_zero))
    return Prior("or else zero", {"of": prior, "chance": chance}, 0.0, prior.high, cdf, quantile)


def _cdf_or_zero(prior: Prior, chance: float, values: Floats) -> Floats:
    return np.asarray((1 - chance) * (values >= 0) + chance * prior.cdf(values))


def _quantile_or_zero(prior: Prior, chance: float, shares: Floats) -> Floats:
    rest = (shares - (1 - chance)) / chance
    return np.where(rest > 0, prior.quantile(np.clip(rest, 0, 1)), 0.0)
