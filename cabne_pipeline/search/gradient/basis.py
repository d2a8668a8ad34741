"""Smooth strategies as weighted sums of fixed functions of a bidder's values."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.strategies.grids import value_grid
from cabne_pipeline.values.samplers import Sobol

# The values at which gradients are taken, and the points of the scale on which they are even.
_TRAINING_VALUES, _SCALE_POINTS = 2**13, 257
# The S-shaped functions for each value, and their slope across the whole of that scale.
_CURVES, _STEEPNESS = 24, 3.5
# A pattern of bids moves ever more slowly once its variance is below this share of the largest.
# Ripples are such patterns, and steps along them would be unstable.
_SMOOTHING = 1e-4


@attrs.frozen(eq=False)
class Basis:
    """A constant, the values themselves, and S-shaped curves in directions that the `seed` picks.

    A strategy is a (functions, r) array of *coefficients*. It can be any affine function of the
    values, as truthful bidding is, and come near any smooth one.
    """

    bidder: Bidder
    seed: int

    @cached_property
    def _scales(self) -> list[Floats]:
        """For each value, amounts that are spaced half by probability and half by distance."""
        return [value_grid(prior, _SCALE_POINTS) for prior in self.bidder.values]

    @cached_property
    def training_values(self) -> Floats:
        """The values at which gradients are taken. Rare values are over-represented, since ε covers
        them too. Each batch whose length is a power of two is evenly spread."""
        count = len(self._scales)
        points = Sobol()(_TRAINING_VALUES, count + 1, self.seed)[:, :count]
        pairs = zip(self.bidder.in_order(points).T, self._scales, strict=True)
        return np.column_stack([np.interp(x, np.linspace(0, 1, len(s)), s) for x, s in pairs])

    def _positions(self, values: Floats) -> Floats:
        pairs = zip(values.T, self._scales, strict=True)
        return np.column_stack([np.interp(v, s, np.linspace(0, 1, len(s))) for v, s in pairs])

    @cached_property
    def _curves(self) -> tuple[Floats, Floats]:
        """The curves' directions, and offsets that centre each on one of the training values."""
        count = len(self._scales)
        directions = np.random.default_rng(self.seed).normal(size=(count, _CURVES * count))
        directions *= _STEEPNESS / np.linalg.norm(directions, axis=0)
        centres = self._positions(self.training_values[: _CURVES * count])
        return directions, -np.einsum("cd,dc->c", centres, directions)

    def __call__(self, values: Floats) -> Floats:
        """The (n, functions) heights at (n, d) values."""
        (directions, offsets), low, high = self._curves, self.bidder.low, self.bidder.high
        shares = (values - low) / np.where(high > low, high - low, 1)
        curves = np.tanh(self._positions(values) @ directions + offsets)
        return np.column_stack([np.ones(len(values)), shares, curves])

    @cached_property
    def at_training_values(self) -> Floats:
        return self(self.training_values)

    @cached_property
    def preconditioner(self) -> Floats:
        """Turns a gradient into the change of coefficients that moves bids along it. Affine
        changes pass in full, and the others are smoothed."""
        heights, affine = self.at_training_values, len(self._scales) + 1
        moments = heights.T @ heights / len(heights)
        inverse = np.linalg.pinv(moments[:affine, :affine], hermitian=True)
        bends = np.vstack([-inverse @ moments[:affine, affine:], np.eye(len(moments) - affine)])
        variances = bends.T @ moments @ bends
        ridge = _SMOOTHING * np.linalg.norm(variances, 2) + 1e-9
        smoothed = bends @ np.linalg.solve(variances + ridge * np.eye(len(variances)), bends.T)
        smoothed[:affine, :affine] += inverse
        return np.asarray(smoothed)

    def fitted(self, bids: Floats) -> Floats:
        """The coefficients of a smooth strategy near these bids at the training values."""
        heights = self.at_training_values
        return np.asarray(self.preconditioner @ (heights.T @ bids) / len(heights))
