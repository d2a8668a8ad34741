"""Distributions of values, and how they depend on each other."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import (
    Floats,
    array_field,
    checked,
    frozen_map,
    names,
    number,
    read_only,
)

# The quantile levels at which a prior is read. Their number is prime, so that they do not line up
# with a distribution's round numbers.
_SHARES = read_only((np.arange(509) + 0.5) / 509)
# The error in probability that a numerical cdf or quantile function is allowed.
_NOISE = 1e-6
# `spread` is this multiple of the mean distance between two draws. Three would give a uniform prior
# its whole range; four does so also for priors that are nearly uniform.
_PER_MEAN_DIFFERENCE = 4
OBSERVED = "observed"


@attrs.frozen
class Prior:
    """The bounded distribution of one value. `prior(distribution, **parameters)` builds it.

    `atoms` lists the possible values in rising order, if there are finitely many. `left_out` is
    the probability that the distribution had below `low` and above `high` before it was cut.
    """

    distribution: str
    parameters: Mapping[str, Any] = attrs.field(converter=frozen_map)
    low: float
    high: float
    cdf: Callable[[Floats], Floats] = attrs.field(eq=False, repr=False)
    quantile: Callable[[Floats], Floats] = attrs.field(eq=False, repr=False)
    atoms: Floats | None = attrs.field(
        default=None, converter=attrs.converters.optional(read_only), eq=False, repr=False
    )
    left_out: tuple[float, float] = attrs.field(default=(0.0, 0.0), eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        number("high", self.high, number("low", self.low, 0))

    def mass_below(self, values: Floats) -> Floats:
        """P(V < v), which differs from the cdf at an atom."""
        below = self.cdf(before := np.nextafter(values, -np.inf))
        if self.atoms is not None:
            return below
        # Far from zero, a steep density has mass that matters between two neighbouring floats.
        step = np.maximum(below - self.cdf(np.nextafter(before, -np.inf)), 0)
        return np.asarray(np.minimum(below + step, self.cdf(values)))

    @cached_property
    def typical(self) -> Floats:
        """About 500 equally likely values, at evenly spaced quantiles."""
        return self.quantile(_SHARES.copy())

    @cached_property
    def spread(self) -> float:
        """The width of the range in which values typically lie, ignoring thin tails."""
        values, width = self.typical - self.low, self.high - self.low
        mean_difference = 2 * float(np.mean(values * (2 * _SHARES - 1)))
        return min(_PER_MEAN_DIFFERENCE * mean_difference, width) if np.ptp(values) else width

    @property
    def long_tailed(self) -> bool:
        """Whether an even grid would waste most of its points on values that hardly occur."""
        return self.spread < (self.high - self.low) / 2

    @cached_property
    def mass_points(self) -> Floats:
        """The prior's atoms. Beside a continuous part, an atom of under 0.2% may be missed."""
        if self.atoms is not None:
            return self.atoms
        values = np.unique(self.typical)
        return read_only(values[self.cdf(values) - self.mass_below(values) >= _NOISE])

    @property
    def continuous(self) -> bool:
        return not self.mass_points.size

    def fault(self) -> str | None:
        """Why the cdf and the quantile function do not describe one distribution, or None."""
        shares, values = _SHARES, self.typical
        slack = 1e-9 * (self.high - self.low) + 4 * np.spacing(self.high)
        if np.shape(values) != shares.shape or not np.isfinite(values).all():
            return "the quantile function must give one finite value for each share"
        if (np.diff(values) < -slack).any():
            return f"the quantile function falls at {shares[np.diff(values).argmin()]:g}"
        if values.min() < self.low - slack or values.max() > self.high + slack:
            return f"quantiles lie outside the support [{self.low:g}, {self.high:g}]"
        ends = [self.low - slack, self.high]
        even = np.linspace(self.low, self.high, len(shares) + 1)
        points = np.unique(np.concatenate([ends, even, values - slack, values + slack]))
        cdf = self.cdf(points)
        if np.shape(cdf) != points.shape:
            return "the cdf must give one probability for each value"
        for k in np.flatnonzero(~np.isfinite(cdf)):
            return f"the cdf at {points[k]:g} is {cdf[k]}"
        for k in np.flatnonzero(cdf < np.maximum.accumulate(cdf) - _NOISE):
            return f"the cdf falls to {cdf[k]:g} at {points[k]:g}"
        first, last = np.interp(ends, points, cdf)
        if abs(first) > _NOISE or abs(last - 1) > _NOISE:
            return f"the cdf runs from {first:g} to {last:g} over the support, not from 0 to 1"
        below, up_to = (cdf[np.searchsorted(points, values + step)] for step in (-slack, slack))
        for k in np.flatnonzero((shares < below - _NOISE) | (shares > up_to + _NOISE)):
            return f"quantile({shares[k]:g}) is {values[k]:g}, but the cdf there is {up_to[k]:g}"
        return None


class Rows(NamedTuple):
    """The distinct (n, d) values that a bidder can have, and their probabilities."""

    values: Floats
    masses: Floats


def joint_rows(priors: Sequence[Prior]) -> Rows | None:
    """The joint distribution of a bidder's `observed` values, or None if there are under two."""
    columns = [each.parameters for each in priors if each.distribution == OBSERVED]
    if len(columns) < 2:
        return None
    if len(columns) < len(priors) or any(c["weights"] != columns[0]["weights"] for c in columns):
        raise InputError("observed values must all come from one call of cabne.observed")
    if len({len(column["values"]) for column in columns}) > 1:
        raise InputError("the columns of observed values must be equally long")
    table = np.array([column["values"] for column in columns], np.float64).T
    values, inverse = np.unique(table, axis=0, return_inverse=True)
    masses = np.bincount(inverse.ravel(), columns[0]["weights"])
    return Rows(read_only(values[masses > 0]), read_only(masses[masses > 0] / masses.sum()))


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
