"""Priors on finitely many values.

SciPy's discrete distributions are rebuilt from their pmf, because between the integers some of
their cdfs interpolate and others are NaN.
"""

from functools import partial
from typing import Any

import numpy as np

from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import Prior

MAX_ATOMS = 1_000_000


def _cdf(atoms: Floats, running: Floats, values: Floats) -> Floats:
    return running[np.searchsorted(atoms, values, side="right")]


def _quantile(atoms: Floats, running: Floats, shares: Floats) -> Floats:
    return atoms[np.searchsorted(running[1:-1], shares, side="right")]


def from_atoms(name: str, parameters: dict[str, Any], atoms: Floats, weights: Floats) -> Prior:
    """The prior on these rising `atoms`, with probabilities proportional to their `weights`."""
    running = np.concatenate([[0.0], np.cumsum(weights)])
    steps = atoms, running / running[-1]
    low, high = float(atoms[0]), float(atoms[-1])
    return Prior(
        name, parameters, low, high, partial(_cdf, *steps), partial(_quantile, *steps), atoms
    )


def is_discrete(frozen: Any) -> bool:
    """Whether a SciPy distribution is discrete. In the new interface every distribution has a pmf
    and a pdf, so the test goes by the name of a private base class."""
    new_style = any(kind.__name__ == "DiscreteDistribution" for kind in type(frozen).__mro__)
    return new_style or (hasattr(frozen, "pmf") and not hasattr(frozen, "pdf"))


def stepped_cdf(frozen: Any, low: float, values: Floats) -> Any:
    """The cdf of a distribution on `low`, `low` + 1, … that has too many values to list."""
    return frozen.cdf(low + np.floor(values - low))


def _unshifted(frozen: Any) -> tuple[Any, float, Floats | None]:
    """The distribution without its `loc`, the `loc` itself, and its values if it lists them. The
    shift is kept apart because subtracting it from a value again could round."""
    family, shift = getattr(frozen, "dist", frozen), 0.0
    if family is not frozen:  # The old style.
        shapes = {key: value for key, value in frozen.kwds.items() if key != "loc"}
        shift = float((*frozen.args[family.numargs :], frozen.kwds.get("loc", 0.0))[0])
        frozen = family(*frozen.args[: family.numargs], **shapes)
    return frozen, shift, np.asarray(family.xk, float) if hasattr(family, "xk") else None


def whole_step_below(frozen: Any, value: float) -> float:
    """A point at which the cdf is sure to give P(V < value)."""
    _, shift, listed = _unshifted(frozen)
    if listed is not None:
        return float(np.nextafter(value, -np.inf))
    steps = np.floor(value - shift) + np.array([-1, 0, 1]) + shift
    return float(steps[steps < value].max())


def from_pmf(name: str, parameters: dict[str, Any], frozen: Any, low: float, high: float) -> Prior:
    """The prior on a discrete SciPy distribution's values from `low` to `high`."""
    support = tuple(map(float, frozen.support()))
    frozen, shift, listed = _unshifted(frozen)
    if listed is None and high - low >= MAX_ATOMS:
        raise TooLargeError(
            f"distribution {name!r} has {high - low + 1:,.0f} values from {low:g} to {high:g}; "
            f"the limit for one that is cut is {MAX_ATOMS:,}, so give a lower high"
        )
    points = np.arange(np.floor(low - shift), high - shift + 1) if listed is None else listed
    points = points[(points + shift >= low) & (points + shift <= high)]
    masses = np.asarray(frozen.pmf(points), dtype=np.float64)
    least = 1 - 1e-6 if (low, high) == support else np.finfo(float).tiny
    if not ((masses >= 0).all() and least <= masses.sum() <= 1 + 1e-6):
        raise InputError(
            f"distribution {name!r}: the pmf must give probabilities that sum to 1, "
            f"but its least is {masses.min(initial=1):g} and its sum {masses.sum():g}"
        )
    # A computed mass of zero may be an underflow, but a listed one is meant.
    possible = (masses > 0) | (listed is None)
    return from_atoms(name, parameters, points[possible] + shift, masses[possible])
