"""A distribution function of net bids in the form that the kernels read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cabne_pipeline.checker.integrals.exact.opponents import Atoms, Spread
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.fields import Floats


class Ladder(NamedTuple):
    """F jumps to `heights[k]` at `rungs[k]` and then rises at `slopes[k]`. The first rung is 0.

    `areas[k]` is the integral of F from 0 to the rung, and F is `absent` below 0.
    """

    rungs: Floats
    heights: Floats
    slopes: Floats
    areas: Floats
    absent: float


def _ladder(rungs: Floats, heights: Floats, slopes: Floats, absent: float) -> Ladder:
    widths = np.diff(rungs)
    areas = np.cumsum(widths * (heights[:-1] + slopes[:-1] * widths / 2))
    return Ladder(rungs, heights, slopes, np.concatenate([[0.0], areas]), absent)


@lru_cache(maxsize=2)  # Under a mixture, the same opponent meets each of a partner's cells.
def ladder_of_atoms(atoms: Atoms) -> Ladder:
    rungs = np.union1d([0.0], atoms.nodes(0))
    absent = float(atoms.below(np.zeros(1))[0])
    return _ladder(rungs, atoms.at_most(rungs), np.zeros(len(rungs)), absent)


def ladder_of_uniform(spread: Spread) -> Ladder:
    prior = spread.prior
    rungs = np.unique([0.0, max(prior.low - spread.reserve, 0.0), spread.top])
    slopes = np.zeros(len(rungs))
    slopes[-2:-1] = 1 / (prior.high - prior.low)
    return _ladder(rungs, spread.at_most(rungs), slopes, spread.absent)


@kernel
def seek(rungs: Floats, net: float, start: int) -> int:
    """The last rung at or below `net`, or the first; fast if it is near `start`."""
    low, high, step = start, start + 1, 1
    while low > 0 and rungs[low] > net:
        low, high, step = max(low - step, 0), low, 2 * step
    while high < len(rungs) and rungs[high] <= net:
        low, high, step = high, min(high + step, len(rungs)), 2 * step
    while high - low > 1:
        middle = (low + high) >> 1
        if rungs[middle] <= net:
            low = middle
        else:
            high = middle
    return low


@kernel
def height(ladder: Ladder, net: float, rung: int) -> float:
    """F at a net bid that is not negative, given its rung."""
    return float(ladder.heights[rung] + ladder.slopes[rung] * (net - ladder.rungs[rung]))


@kernel
def area(ladder: Ladder, net: float, rung: int) -> float:
    """The integral of F from 0 to a net bid that is not negative, given its rung."""
    width = net - ladder.rungs[rung]
    mean = ladder.heights[rung] + ladder.slopes[rung] * width / 2
    return float(ladder.areas[rung] + width * mean)
