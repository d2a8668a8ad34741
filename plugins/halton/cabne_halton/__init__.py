"""A Halton sampler."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Halton:
    """A scrambled Halton sequence, which is evenly spread at any count."""

    def __call__(self, count: int, dimensions: int, seed: int) -> np.ndarray:
        # Imported here, because `cabne list` loads every plug-in and scipy.stats is slow to load.
        from scipy.stats import qmc

        return qmc.Halton(dimensions, scramble=True, rng=seed).random(count)
