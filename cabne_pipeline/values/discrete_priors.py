"""Priors on finitely many values.

SciPy's discrete distributions are rebuilt from their pmf, because between the integers some of
their cdfs interpolate and others are NaN.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import Prior

MAX_ATOMS = 1_000_000


def _cdf(atoms: Floats, running: Floats, values: Floats) -> Floats:
    return running[np.searchsorted(atoms, values, side="right")]


def _quantile(atoms: Floats, running: Floats, shares: Floats) -> Floats:
    return atoms[np.searchsorted(running[1:-1], shares, side="right")]


def from_atoms(name: str, parameters: dict[str, Any], atoms: Floats, weights: Floats) -> Prior:
    """For rising `atoms`, with probabilities in the ratio of their `weights`."""
    running = np.concatenate([[0.0], np.cumsum(weights)])
    steps = atoms, running / running[-1]
    low, high = float(atoms[0]), float(atoms[-1])
    return Prior(
        name, parameters, low, high, partial(_cdf, *steps), partial(_quantile, *steps), atoms
    )


def is_discrete(frozen: Any) -> bool:
    """In the new style every distribution has a pmf and a pdf, and the base class is private."""
    new_style = any(kind.__name__ == "DiscreteDistribution" for kind in type(frozen).__mro__)
    return new_style or (hasattr(frozen, "pmf") and not hasattr(frozen, "pdf"))


def _stepped(cdf: Callable[[Floats], Floats], low: float, values: Floats) -> Floats:
    return cdf(low + np.floor(values - low))


def stepped_cdf(frozen: Any, low: float) -> Callable[[Floats], Floats]:
    """For a support of more whole steps from `low` than can be listed."""
    return partial(_stepped, frozen.cdf, low)


def from_pmf(name: str, parameters: dict[str, Any], frozen: Any) -> Prior:
    family, shift = getattr(frozen, "dist", frozen), 0.0
    if family is not frozen:  # The old style; taking `loc` off a value again could round.
        shapes = {key: value for key, value in frozen.kwds.items() if key != "loc"}
        shift = float((*frozen.args[family.numargs :], frozen.kwds.get("loc", 0.0))[0])
        frozen = family(*frozen.args[: family.numargs], **shapes)
    low, high = frozen.support()
    points = np.asarray(family.xk if hasattr(family, "xk") else np.arange(low, high + 1), float)
    masses = np.asarray(frozen.pmf(points), dtype=np.float64)
    if not ((masses >= 0).all() and abs(masses.sum() - 1) <= 1e-6):
        raise InputError(
            f"distribution {name!r}: the pmf must give probabilities that sum to 1, "
            f"but its least is {masses.min():g} and its sum {masses.sum():g}"
        )
    # A computed mass of zero may be an underflow, but a listed one is meant.
    possible = (masses > 0) | (not hasattr(family, "xk"))
    return from_atoms(name, parameters, points[possible] + shift, masses[possible])
