"""Dividing bids by a factor and multiplying them back, so that rounding breaks no tie.

Under some rules only equal bids tie. A bid of 0.3 with a credit of 25% should tie with one of 0.4
and meet a reserve of 0.4, but 0.3 / 0.75 is less than 0.4 in floating point.
"""

from fractions import Fraction

import numpy as np

from cabne_pipeline.records.fields import Floats

# An amount with at most this many digits is taken to be the decimal that it prints as.
_DIGITS = 12
# The product of a quotient and its divisor is within this many floats of the amount.
_NEIGHBOURS = 2


def _digits(amounts: Floats) -> tuple[Floats, Floats]:
    """Whole numbers, and the powers of ten that divide them to give about these amounts."""
    shifts = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.maximum(amounts, 1e-200))))
    return np.round(amounts * shifts), shifts


def quotient(amounts: Floats, factor: float) -> Floats:
    """The amounts divided by the factor. Short decimals are divided exactly, and rounded once."""
    if factor == 1:
        return amounts
    above, below = Fraction(str(factor)).as_integer_ratio()
    digits, shifts = _digits(amounts)
    return np.where(digits / shifts == amounts, digits * below / (shifts * above), amounts / factor)


def product(amounts: Floats, factor: float) -> Floats:
    """The amounts times the factor, rounded so that `quotient` gives them back if any float does.
    Otherwise it gives slightly more, so that a bid which just wins still does."""
    if factor == 1:
        return amounts
    near = amounts * factor
    steps = sorted(range(-_NEIGHBOURS, _NEIGHBOURS + 2), key=abs)
    others = (np.maximum(near + step * np.spacing(near), 0) for step in steps)
    options = np.stack([np.divide(*_digits(near)), *others])
    excess = quotient(options, factor) - amounts
    best = np.where(excess < 0, np.inf, excess).argmin(axis=0)
    return np.asarray(np.take_along_axis(options, best[None], axis=0)[0])
