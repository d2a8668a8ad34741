"""A distribution function of net bids in the form that the kernels read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cabne_pipeline.checker.integrals.exact.opponents import Atoms, Spread
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.fields import Floats


class Distribution(NamedTuple):
    """A piecewise linear distribution function F of net bids, which is `absent` below 0.

    F jumps to `heights[k]` at `knots[k]` and then rises at `slopes[k]`. The first knot is 0, and
    `areas[k]` is the integral of F from 0 to knot k.
    """

    knots: Floats
    heights: Floats
    slopes: Floats
    areas: Floats
    absent: float


def _distribution(knots: Floats, heights: Floats, slopes: Floats, absent: float) -> Distribution:
    widths = np.diff(knots)
    areas = np.cumsum(widths * (heights[:-1] + slopes[:-1] * widths / 2))
    return Distribution(knots, heights, slopes, np.concatenate([[0.0], areas]), absent)


@lru_cache(maxsize=2)  # Under a mixture, the same opponent meets each of a partner's cells.
def distribution_of_atoms(atoms: Atoms) -> Distribution:
    """The distribution function of finitely many net bids."""
    knots = np.union1d([0.0], atoms.nodes(0))
    absent = float(atoms.below(np.zeros(1))[0])
    return _distribution(knots, atoms.at_most(knots), np.zeros(len(knots)), absent)


def distribution_of_uniform(spread: Spread) -> Distribution:
    """The distribution function of a truthful opponent's net bid, under a uniform prior."""
    prior = spread.prior
    knots = np.unique([0.0, max(prior.low - spread.reserve, 0.0), spread.top])
    slopes = np.zeros(len(knots))
    slopes[-2:-1] = 1 / (prior.high - prior.low)
    return _distribution(knots, spread.at_most(knots), slopes, spread.absent)


@kernel
def seek(knots: Floats, net: float, start: int) -> int:
    """The index of the last knot at or below `net`, or 0. The search begins at `start`."""
    low, high, step = start, start + 1, 1
    while low > 0 and knots[low] > net:
        low, high, step = max(low - step, 0), low, 2 * step
    while high < len(knots) and knots[high] <= net:
        low, high, step = high, min(high + step, len(knots)), 2 * step
    while high - low > 1:
        middle = (low + high) >> 1
        if knots[middle] <= net:
            low = middle
        else:
            high = middle
    return low


@kernel
def height(cdf: Distribution, net: float, knot: int) -> float:
    """F at a net bid that is not negative, given its knot."""
    return float(cdf.heights[knot] + cdf.slopes[knot] * (net - cdf.knots[knot]))


@kernel
def area(cdf: Distribution, net: float, knot: int) -> float:
    """The integral of F from 0 to a net bid that is not negative, given its knot."""
    width = net - cdf.knots[knot]
    mean = cdf.heights[knot] + cdf.slopes[knot] * width / 2
    return float(cdf.areas[knot] + width * mean)
