"""The built-in priors, and the function that makes any prior."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats, flag, number, positive
from cabne_pipeline.records.prior import OBSERVED, Prior
from cabne_pipeline.registry import describe
from cabne_pipeline.values.discrete_priors import from_atoms
from cabne_pipeline.values.scipy_priors import (
    family_named,
    from_family,
    from_frozen,
    parameter_names,
    uncut,
)

MAX_OBSERVATIONS = 1_000_000


def prior(distribution: Any = "uniform", **parameters: Any) -> Prior:
    """A checked prior from a name or a SciPy distribution. The public `prior` also reads files."""
    made = unchecked_prior(distribution, **parameters)
    try:
        with np.errstate(all="ignore"):
            fault = made.fault()
    except Exception as error:
        fault = f"its cdf or quantile function raised {describe(error)}"
    if fault:
        raise InputError(f"distribution {made.distribution!r}: {fault}")
    return made


def unchecked_prior(distribution: Any, **parameters: Any) -> Prior:
    """Build a prior without checking that its cdf and its quantile function agree."""
    if not isinstance(distribution, str):
        return _from_scipy(from_frozen(distribution, parameters))
    build = _BUILDERS.get(distribution)
    if build is None or (build in (_uniform, _beta) and {"loc", "scale"} & parameters.keys()):
        if family_named(distribution) is None:
            known = ", ".join(_BUILDERS)
            raise InputError(
                f"unknown distribution {distribution!r}; use {known}, or a name in scipy.stats "
                "as it is spelled there, such as 'norm', 'lognorm' or 'expon'"
            )
        return _from_scipy(from_family(distribution, parameters))
    signature = inspect.signature(build)
    try:
        signature.bind(**parameters)
    except TypeError as error:
        takes = ", ".join(signature.parameters)
        raise InputError(f"distribution {distribution!r}: {error}; it takes {takes}") from None
    return build(**parameters)


def parameter_spellings(distribution: str) -> list[str]:
    """The distribution's parameter names that contain capital letters."""
    family = None if distribution in _BUILDERS else family_named(distribution)
    return [name for name in parameter_names(family) if not name.islower()] if family else []


def _support(low: float, high: float) -> dict[str, float]:
    low = number("low", low, 0)
    if number("high", high) <= low:
        raise InputError(f"high must be above low, but they are {high:g} and {low:g}")
    return {"low": low, "high": float(high)}


def _power_cdf(alpha: float, low: float, high: float, values: Floats) -> Floats:
    return np.asarray(np.clip((values - low) / (high - low), 0, 1) ** alpha)


def _power_quantile(alpha: float, low: float, high: float, shares: Floats) -> Floats:
    return np.asarray(low + (high - low) * (shares if alpha == 1 else shares ** (1 / alpha)))


def _power(alpha: float, low: float = 0.0, high: float = 1.0) -> Prior:
    alpha, support = positive("alpha", alpha), _support(low, high)
    shape = (alpha, support["low"], support["high"])
    name, parameters = (
        ("uniform", support) if alpha == 1 else ("power", {"alpha": alpha, **support})
    )
    return Prior(
        name, parameters, *shape[1:], partial(_power_cdf, *shape), partial(_power_quantile, *shape)
    )


def _uniform(low: float = 0.0, high: float = 1.0) -> Prior:
    return _power(1.0, low, high)


def _beta(a: float, b: float, low: float = 0.0, high: float = 1.0) -> Prior:
    from scipy import stats

    shape, support = {"a": positive("a", a), "b": positive("b", b)}, _support(low, high)
    frozen = stats.beta(a, b, loc=low, scale=high - low)
    return uncut("beta", shape | support, frozen, low, high)


def _truncated_normal(mean: float, std: float, low: float = 0.0, high: float = 1.0) -> Prior:
    from scipy import stats

    shape = {"mean": number("mean", mean), "std": positive("std", std)}
    support = _support(low, high)
    frozen = stats.truncnorm((low - mean) / std, (high - mean) / std, loc=mean, scale=std)
    return uncut("truncated-normal", shape | support, frozen, low, high)


def _listed(given: Any) -> Any:
    """Arrays, and pandas' series and frames, as lists."""
    return np.asarray(given).tolist() if hasattr(given, "__array__") else given


def _numbers(name: str, given: Sequence[float]) -> Floats:
    given = _listed(given)
    if not isinstance(given, Sequence) or isinstance(given, str) or not len(given):
        raise InputError(f"{name} must be a list of one or more numbers")
    if len(given) > MAX_OBSERVATIONS:
        raise TooLargeError(f"a list of {len(given):,} {name}; the limit is {MAX_OBSERVATIONS:,}")
    return np.array([number(f"{name}[{k}]", value, 0) for k, value in enumerate(given)])


def _sample(values: Sequence[float], interpolate: bool = True, rounded: bool = True) -> Prior:
    """The prior of a sample. If `rounded`, repeated observations are spread out towards their
    neighbours; otherwise they become atoms beside the continuous part."""
    ordered = np.sort(_numbers("values", values))
    observed = ordered.tolist()
    parameters = {"values": tuple(observed), "interpolate": interpolate}
    if not flag("interpolate", interpolate) or observed[0] == observed[-1]:
        atoms, counts = np.unique(ordered, return_counts=True)
        return from_atoms("sample", parameters, atoms, counts.astype(np.float64))
    shares = np.linspace(0, 1, len(ordered))
    if flag("rounded", rounded):
        ordered, first, counts = np.unique(ordered, return_index=True, return_counts=True)
        shares = (shares[first] + shares[first + counts - 1]) / 2
        shares[[0, -1]] = 0, 1
    else:
        parameters["rounded"] = False
    # At a repeated observation np.interp takes the last, which makes the cdf right-continuous.
    cdf: Callable[[Floats], Any] = partial(np.interp, xp=ordered, fp=shares, left=0.0, right=1.0)
    quantile: Callable[[Floats], Any] = partial(np.interp, xp=shares, fp=ordered)
    return Prior("sample", parameters, observed[0], observed[-1], cdf, quantile)


def _discrete(values: Sequence[float], weights: Sequence[float] | None = None) -> Prior:
    listed = _numbers("values", values)
    shares = np.ones(len(listed)) if weights is None else _numbers("weights", weights)
    if len(shares) != len(listed):
        raise InputError(f"there are {len(listed)} values but {len(shares)} weights")
    if not 0 < shares.sum() < np.inf:
        raise InputError(f"the weights must have a positive sum, not {shares.sum():g}")
    atoms, inverse = np.unique(listed[shares > 0], return_inverse=True)
    masses = np.bincount(inverse, shares[shares > 0]).astype(np.float64)
    parameters = {"values": tuple(atoms.tolist()), "weights": tuple(masses.tolist())}
    return from_atoms("discrete", parameters, atoms, masses)


def observed(rows: Any, weights: Sequence[float] | None = None) -> tuple[Prior, ...]:
    """The priors of a bidder whose values are one of these (n, d) rows, drawn by `weights`."""
    listed = _listed(rows)
    if not (isinstance(listed, list | tuple) and listed):
        raise InputError("rows must be a list of one or more rows of values")
    for place, row in enumerate(listed):
        if not isinstance(row, list | tuple | np.ndarray) or not 0 < len(row) == len(listed[0]):
            raise InputError(f"rows[{place}] must be a list of values, as long as the other rows")
    priors = []
    for place, column in enumerate(zip(*listed, strict=True)):
        try:
            priors.append(prior(OBSERVED, values=column, weights=weights))
        except InputError as error:
            raise type(error)(f"column {place + 1} of the rows: {error}") from None
    return tuple(priors)


def _observed(values: Sequence[float], weights: Sequence[float] | None = None) -> Prior:
    """The prior of one column of observed rows. Its parameters keep the order of the rows."""
    marginal = _discrete(values, weights)
    shares = None if weights is None else tuple(map(float, weights))
    parameters = {"values": tuple(map(float, values)), "weights": shares}
    return attrs.evolve(marginal, distribution=OBSERVED, parameters=parameters)


def _product_cdf(high: float, values: Floats) -> Floats:
    shares = np.clip(values / high, np.finfo(float).tiny, 1)
    return np.asarray(shares * (1 - np.log(shares)) * (values > 0))


def _product_quantile(high: float, shares: Floats) -> Floats:
    from scipy.special import gammainccinv

    return np.asarray(high * np.exp(-gammainccinv(2, shares)))


def _uniform_product(high: float = 1.0) -> Prior:
    """`high` times the product of two uniform numbers."""
    high = positive("high", high)
    cdf, quantile = partial(_product_cdf, high), partial(_product_quantile, high)
    return Prior("uniform-product", {"high": high}, 0.0, high, cdf, quantile)


def _from_scipy(made: Prior) -> Prior:
    """Replace SciPy's uniform prior by the built-in one, which has a faster integral."""
    if made.distribution != "uniform":
        return made
    return attrs.evolve(_uniform(made.low, made.high), left_out=made.left_out)


_BUILDERS: dict[str, Callable[..., Prior]] = {
    "uniform": _uniform,
    "power": _power,
    "beta": _beta,
    "truncated-normal": _truncated_normal,
    "sample": _sample,
    "discrete": _discrete,
    "uniform-product": _uniform_product,
    OBSERVED: _observed,
}
