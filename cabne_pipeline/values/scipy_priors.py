"""Priors from the distributions of scipy.stats, cut to a bounded range of values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, number
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.values.discrete_priors import (
    MAX_ATOMS,
    from_pmf,
    is_discrete,
    stepped_cdf,
    whole_step_below,
)

# The name given to a prior that cannot be rebuilt from a name and parameters.
CUSTOM = "custom"
# An unbounded tail is cut where this much probability is left, but within this many interquartile
# ranges of the median: the width of a tie grows with the highest value.
_TAIL, _FARTHEST = 1e-9, 1e5
# Negative values are cut off unasked only if they have no more than this probability.
_NEGATIVE = 0.01
_CUTS = ("low", "high")


def family_named(name: str) -> Any:
    """The family of distributions with this name in scipy.stats, or None."""
    from scipy import stats

    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def parameter_names(family: Any) -> list[str]:
    """The names of a SciPy family's parameters, in the order in which it takes them."""
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", "scale"] if hasattr(family, "pdf") else [*shapes, "loc"]


def _numbers(parameters: dict[str, Any]) -> dict[str, float]:
    """The parameters as floats. Infinity is allowed, since truncnorm uses it for an open end."""
    return {
        key: float(value) if isinstance(value, float) and np.isinf(value) else number(key, value)
        for key, value in parameters.items()
    }


def from_family(name: str, parameters: dict[str, Any]) -> Prior:
    """The prior from a named SciPy family, truncated to `low` and `high` unless those are the
    family's own parameters, as in randint."""
    family = family_named(name)
    own, numbers = parameter_names(family), _numbers(parameters)
    cuts = {key: numbers.pop(key) for key in _CUTS if key in numbers and key not in own}
    try:
        frozen = family(**numbers)
    except TypeError:
        takes = ", ".join(dict.fromkeys([*own, *_CUTS]))
        raise InputError(f"distribution {name!r} takes {takes}, not {sorted(parameters)}") from None
    return _cut(name, numbers, frozen, cuts)


def from_frozen(frozen: Any, parameters: dict[str, Any]) -> Prior:
    """The prior from a SciPy distribution object, truncated to `low` and `high` if given."""
    if not (hasattr(frozen, "cdf") and hasattr(frozen, "support")):
        raise InputError(f"expected a distribution's name or a scipy.stats one, not {frozen!r}")
    if unknown := sorted(parameters.keys() - set(_CUTS)):
        raise InputError(f"a frozen distribution takes only low and high, not {unknown}")
    cuts = _numbers(parameters)
    family: Any = getattr(frozen, "dist", None)
    if family is not None and type(family) is type(family_named(str(family.name))):
        given = dict(zip(parameter_names(family), frozen.args, strict=False)) | frozen.kwds
        # The one parameter of poisson_binom is a list.
        if family.name != "poisson_binom" and not given.keys() & cuts.keys():
            return from_family(family.name, {"loc": 0.0} | given | cuts)
    # The object itself is the parameter, so that two different ones never pass as symmetric.
    return _cut(CUSTOM, {"object": frozen}, frozen, cuts)


@attrs.frozen
class _Tails:
    """A distribution's cdf, survival function and inverses, in either of SciPy's interfaces."""

    frozen: Any

    def _function(self, *names: str) -> Any:
        return next(filter(None, (getattr(self.frozen, name, None) for name in names)), None)

    def below(self, values: Any) -> Any:
        return self.frozen.cdf(values)

    def above(self, values: Any) -> Any:
        direct = self._function("sf", "ccdf")
        return direct(values) if direct else 1 - self.frozen.cdf(values)

    def with_below(self, shares: Any) -> Any:
        inverse = self._function("ppf", "icdf")
        if inverse is None:
            raise InputError(
                f"distribution {CUSTOM!r} needs a quantile function, named ppf or icdf"
            )
        return inverse(shares)

    def with_above(self, shares: Any) -> Any:
        direct = self._function("isf", "iccdf")
        return direct(shares) if direct else self.with_below(1 - shares)


def _cut(name: str, parameters: dict[str, Any], frozen: Any, cuts: dict[str, float]) -> Prior:
    try:
        first, last = map(float, frozen.support())
    except TypeError:
        raise InputError(
            f"distribution {name!r} must be that of one number, with all of its parameters given, "
            "as in scipy.stats.beta(2, 3)"
        ) from None
    if np.isnan(first) or np.isnan(last):
        raise InputError(f"distribution {name!r}: scipy.stats rejects these parameters")
    tails, discrete = _Tails(frozen), is_discrete(frozen)
    low = max(number("low", cuts.get("low", 0.0), 0), first)
    high = min(cuts.get("high", np.inf), last)
    if low > high or (low == high and not discrete):
        raise InputError(
            f"distribution {name!r} has support [{first:g}, {last:g}], "
            f"and no values from {cuts.get('low', 0):g} to {cuts.get('high', np.inf):g}"
        )
    if (low, high) == (first, last) and high < np.inf:
        return uncut(name, parameters, frozen, low, high)
    with np.errstate(all="ignore"):
        # Between whole numbers, some discrete cdfs interpolate.
        before = whole_step_below(frozen, low) if discrete else low
        below = float(tails.below(before)) if low > first else 0.0
        if below > _NEGATIVE and "low" not in cuts:
            raise InputError(
                f"distribution {name!r} gives negative values a probability of {below:.3g}; "
                "values must not be negative, so give low=0 to cut them off"
            )
        rest = float(tails.above(before)) if low > first else 1.0
        high = high if high < np.inf else _far_out(name, tails, rest)
        end = whole_step_below(frozen, np.nextafter(high, np.inf)) if discrete else high
        above = float(tails.above(end)) if high < last else 0.0
    if not (rest > above or float(tails.below(end)) > below):
        raise InputError(f"distribution {name!r} has no probability from {low:g} to {high:g}")
    ends = {"low": low} if low > first else {}
    parameters = parameters | ends | ({"high": high} if high < last else {})
    if discrete:
        made = from_pmf(name, parameters, frozen, low, high)
    else:
        made = Prior(name, parameters, low, high, *_conditional(tails, low, high))
    return attrs.evolve(made, left_out=(below, above))


def _far_out(name: str, tails: _Tails, rest: float) -> float:
    """Where to cut the upper tail, given the probability `rest` above the lower cut."""
    lower, median, upper = (float(tails.with_above(rest * each)) for each in (0.75, 0.5, 0.25))
    farthest = median + _FARTHEST * (upper - lower or 1.0)
    if not np.isfinite(farthest):
        raise InputError(f"distribution {name!r} is unbounded; give high to cut it")
    # Ask for the quantile only if it is near, since for a heavy tail the search may never end.
    if tails.above(farthest) > _TAIL * rest:
        return farthest
    return float(np.fmin(tails.with_above(_TAIL * rest), farthest))


def _conditional(tails: _Tails, low: float, high: float) -> tuple[Any, Any]:
    """The cdf and the quantiles between the cuts, from whichever tail keeps more digits."""
    far = tails.below(low) > 0.5
    level, inverse = (tails.above, tails.with_above) if far else (tails.below, tails.with_below)
    ends = float(level(low)), float(level(high))
    return partial(_cut_cdf, level, ends, low, high), partial(
        _cut_quantile, inverse, ends, low, high
    )


def _cut_cdf(
    level: Callable[[Floats], Any], ends: tuple[float, float], low: float, high: float, at: Floats
) -> Floats:
    shares = (level(np.clip(at, low, high)) - ends[0]) / (ends[1] - ends[0])
    return np.where(at >= high, 1.0, np.clip(shares, 0, 1) * (at > low))


def _cut_quantile(
    inverse: Callable[[Floats], Any], ends: tuple[float, float], low: float, high: float, at: Floats
) -> Floats:
    values = np.clip(inverse(ends[0] + at * (ends[1] - ends[0])), low, high)
    return np.where(at >= 1, high, np.where(at <= 0, low, values))


def _clipped(function: Callable[[Floats], Any], low: float, high: float, at: Floats) -> Floats:
    return np.clip(np.asarray(function(at), dtype=np.float64), low, high)


def uncut(name: str, parameters: dict[str, Any], frozen: Any, low: float, high: float) -> Prior:
    """The prior of a SciPy distribution whose support is [low, high], without truncation."""
    low, high = float(low), float(high)
    discrete = is_discrete(frozen)
    if discrete and (high - low < MAX_ATOMS or hasattr(getattr(frozen, "dist", frozen), "xk")):
        return from_pmf(name, parameters, frozen, low, high)
    cdf = partial(_clipped, partial(stepped_cdf, frozen, low) if discrete else frozen.cdf, 0.0, 1.0)
    inverse = getattr(frozen, "ppf", None) or _Tails(frozen).with_below
    return Prior(name, parameters, low, high, cdf, partial(_clipped, inverse, low, high))
