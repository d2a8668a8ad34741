"""Distributions of values, and how they depend on each other."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, array_field, checked, frozen_map, names, number


@attrs.frozen
class Prior:
    """The bounded distribution of one value. `prior(distribution, **parameters)` builds it."""

    distribution: str
    parameters: Mapping[str, Any] = attrs.field(converter=frozen_map)
    low: float
    high: float
    cdf: Callable[[Floats], Floats] = attrs.field(eq=False, repr=False)
    quantile: Callable[[Floats], Floats] = attrs.field(eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        number("high", self.high, number("low", self.low, 0))

    def mass_below(self, values: Floats) -> Floats:
        """P(V < v), which differs from the cdf at an atom."""
        return self.cdf(np.nextafter(values, -np.inf))


@attrs.frozen
class Mixture:
    """With `probability` these bidders share their value quantiles; else they are independent."""

    bidders: tuple[str, ...] = attrs.field(converter=names)
    probability: float = attrs.field(validator=checked(number, 0, 1))


@attrs.frozen
class GaussianCopula:
    """A correlation matrix over all values: bidder by bidder, then bundle by bundle."""

    matrix: Floats = array_field()

    def __attrs_post_init__(self) -> None:
        matrix = self.matrix
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
            raise InputError("the copula's matrix must be square and finite")
        if not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
            raise InputError("the copula's matrix must be symmetric, with ones on its diagonal")
        if np.linalg.eigvalsh(matrix).min() < 1e-10:
            raise InputError("the copula's matrix must be positive definite")
