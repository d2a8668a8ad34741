"""Point sequences in the unit cube."""

from functools import lru_cache

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import grid_points

# The fractional parts of this number's multiples spread most evenly over the unit interval.
GOLDEN = (5**0.5 - 1) / 2
# A coordinate of a Sobol point is a whole number below this, divided by it.
_DIGITS = 2**30


@attrs.frozen
class PseudoRandom:
    """Independent uniform points."""

    def __call__(self, count: int, dimensions: int, seed: int) -> Floats:
        return np.random.default_rng(seed).random((count, dimensions))


@attrs.frozen
class Stratified:
    """An independent uniform point in each of `count` equal boxes; `count` is a power of two."""

    def __call__(self, count: int, dimensions: int, seed: int) -> Floats:
        points, numbers = PseudoRandom()(count, dimensions, seed), np.arange(count)
        for axis in range(dimensions):
            bits = (count.bit_length() - 1 + axis) // dimensions
            points[:, axis] = (points[:, axis] + (numbers & (2**bits - 1))) / 2**bits
            numbers >>= bits
        return points


@attrs.frozen
class Sobol:
    """A scrambled Sobol sequence. It is most even when the count is a power of two."""

    def __call__(self, count: int, dimensions: int, seed: int) -> Floats:
        if dimensions == 1 and count % 2 == 0:
            # In one dimension, use equal strata. A mirrored pair in each integrates a line exactly.
            offsets = PseudoRandom()(count // 2, 1, seed)
            strata = np.arange(count // 2)[:, None]
            return (strata + np.hstack([offsets, 1 - offsets])).reshape(-1, 1) / len(strata)
        from scipy.stats import qmc

        return qmc.Sobol(dimensions, rng=seed).random_base2((count - 1).bit_length())[:count]


@attrs.frozen
class ShiftedSobol:
    """The same Sobol points for every seed, which only flips their binary digits. That is as
    unbiased as scrambling them anew, and far quicker where many small samples are needed."""

    def __call__(self, count: int, dimensions: int, seed: int) -> Floats:
        if dimensions == 1:
            return Sobol()(count, dimensions, seed)
        flips = np.random.default_rng(seed).integers(_DIGITS, size=dimensions)
        return np.asarray((_sobol_digits(count, dimensions) ^ flips) / _DIGITS)


@lru_cache(maxsize=16)
def _sobol_digits(count: int, dimensions: int) -> Indices:
    return (Sobol()(count, dimensions, 0) * _DIGITS).astype(np.int64)


@attrs.frozen
class Quadrature:
    """A product rule with equally spaced nodes, for integrals of few dimensions.

    The seed shifts the nodes, so that replicates show the rule's error.
    """

    def __call__(self, count: int, dimensions: int, seed: int) -> Floats:
        nodes = max(1, int(count ** (1 / dimensions) + 1e-9))
        shifts = np.random.default_rng(seed).random(dimensions)
        return grid_points([(np.arange(nodes) + shift) / nodes for shift in shifts])
