"""The built-in priors, and any bounded distribution of scipy.stats."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats, flag, number, positive
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.registry import describe
from cabne_pipeline.values.discrete_priors import (
    MAX_ATOMS,
    from_atoms,
    from_pmf,
    is_discrete,
    stepped_cdf,
)

MAX_OBSERVATIONS = 1_000_000
# The distribution of a prior that no name and parameters can build again.
CUSTOM = "custom"


def prior(distribution: Any = "uniform", **parameters: Any) -> Prior:
    """A prior by name, or from a frozen scipy.stats distribution.

    Names: uniform(low, high), power(alpha, low, high), beta(a, b, low, high),
    truncated-normal(mean, std, low, high), sample(values, interpolate), or the name of a bounded
    scipy.stats distribution with that distribution's parameters.
    """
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
    """`prior`, without trying its cdf against its quantiles."""
    if not isinstance(distribution, str):
        return _from_frozen(distribution)
    if distribution in ("uniform", "beta") and {"loc", "scale"} & parameters.keys():
        return _from_scipy_name(distribution, parameters)
    build = _BUILDERS.get(distribution)
    if build is None:
        return _from_scipy_name(distribution, parameters)
    signature = inspect.signature(build)
    try:
        signature.bind(**parameters)
    except TypeError as error:
        takes = ", ".join(signature.parameters)
        raise InputError(f"distribution {distribution!r}: {error}; it takes {takes}") from None
    return build(**parameters)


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
    return _wrap("beta", shape | support, frozen, low, high)


def _truncated_normal(mean: float, std: float, low: float = 0.0, high: float = 1.0) -> Prior:
    from scipy import stats

    shape, support = (
        {"mean": number("mean", mean), "std": positive("std", std)},
        _support(low, high),
    )
    frozen = stats.truncnorm((low - mean) / std, (high - mean) / std, loc=mean, scale=std)
    return _wrap("truncated-normal", shape | support, frozen, low, high)


def _sample_cdf(ordered: Floats, values: Floats) -> Floats:
    # At a repeated observation np.interp takes the last, which makes the cdf right-continuous.
    return np.asarray(np.interp(values, ordered, np.linspace(0, 1, len(ordered)), 0.0, 1.0))


def _sample_quantile(ordered: Floats, shares: Floats) -> Floats:
    return np.asarray(np.interp(shares, np.linspace(0, 1, len(ordered)), ordered))


def _sample(values: Sequence[float], interpolate: bool = True) -> Prior:
    if not isinstance(values, Sequence | np.ndarray) or isinstance(values, str) or not len(values):
        raise InputError("a sample needs a list of one or more observed values")
    if len(values) > MAX_OBSERVATIONS:
        raise TooLargeError(
            f"a sample of {len(values):,} values; the limit is {MAX_OBSERVATIONS:,}"
        )
    observed = sorted(number(f"values[{k}]", value, 0) for k, value in enumerate(values))
    ordered, parameters = (
        np.array(observed),
        {"values": tuple(observed), "interpolate": interpolate},
    )
    if not flag("interpolate", interpolate) or observed[0] == observed[-1]:
        atoms, counts = np.unique(ordered, return_counts=True)
        return from_atoms("sample", parameters, atoms, counts.astype(np.float64))
    cdf, quantile = partial(_sample_cdf, ordered), partial(_sample_quantile, ordered)
    return Prior("sample", parameters, observed[0], observed[-1], cdf, quantile)


def _scipy_family(name: str) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def _from_scipy_name(name: str, parameters: dict[str, Any]) -> Prior:
    family = _scipy_family(name)
    if family is None:
        known = ", ".join(_BUILDERS)
        raise InputError(f"unknown distribution {name!r}; use {known}, or a name in scipy.stats")
    numbers = {key: number(key, value) for key, value in parameters.items()}
    try:
        frozen = family(**numbers)
    except TypeError:
        takes = ", ".join(_parameter_names(family))
        raise InputError(f"distribution {name!r} takes {takes}, not {sorted(numbers)}") from None
    low, high = _bounded_support(name, frozen)
    return _uniform(low, high) if name == "uniform" else _wrap(name, numbers, frozen, low, high)


def _parameter_names(family: Any) -> list[str]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", "scale"] if hasattr(family, "pdf") else [*shapes, "loc"]


def _from_frozen(frozen: Any) -> Prior:
    if not (hasattr(frozen, "cdf") and hasattr(frozen, "support")):
        raise InputError(f"expected a distribution's name or a scipy.stats one, not {frozen!r}")
    family: Any = getattr(frozen, "dist", None)
    if family is not None and type(family) is type(_scipy_family(str(family.name))):
        given = dict(zip(_parameter_names(family), frozen.args, strict=False)) | frozen.kwds
        if family.name != "poisson_binom":  # Its one parameter is a list.
            return _from_scipy_name(family.name, {"loc": 0.0} | given)
    # The object itself is the parameter, so that two different ones never pass as symmetric.
    return _wrap(CUSTOM, {"object": frozen}, frozen, *_bounded_support(CUSTOM, frozen))


def _bounded_support(name: str, frozen: Any) -> tuple[float, float]:
    low, high = map(float, frozen.support())
    if np.isnan(low) or np.isnan(high):
        raise InputError(f"distribution {name!r}: scipy.stats rejects these parameters")
    if low < 0 or np.isinf(high):
        raise InputError(
            f"distribution {name!r} has support [{low:g}, {high:g}]; "
            "values must be bounded and not negative"
        )
    return low, high


def _clipped(function: Callable[[Floats], Any], low: float, high: float, at: Floats) -> Floats:
    return np.clip(np.asarray(function(at), dtype=np.float64), low, high)


def _wrap(name: str, parameters: dict[str, Any], frozen: Any, low: float, high: float) -> Prior:
    low, high = float(low), float(high)
    discrete = is_discrete(frozen)
    if discrete and (high - low < MAX_ATOMS or hasattr(getattr(frozen, "dist", frozen), "xk")):
        return from_pmf(name, parameters, frozen)
    inverse = getattr(frozen, "ppf", None) or getattr(frozen, "icdf", None)
    if inverse is None:
        raise InputError(f"distribution {name!r} needs a quantile function, named ppf or icdf")
    cdf = partial(_clipped, stepped_cdf(frozen, low) if discrete else frozen.cdf, 0.0, 1.0)
    quantile = partial(_clipped, inverse, low, high)
    return Prior(name, parameters, low, high, cdf, quantile)


_BUILDERS: dict[str, Callable[..., Prior]] = {
    "uniform": _uniform,
    "power": _power,
    "beta": _beta,
    "truncated-normal": _truncated_normal,
    "sample": _sample,
}
