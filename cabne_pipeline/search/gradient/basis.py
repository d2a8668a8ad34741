"""Smooth strategies as weighted sums of fixed functions of a bidder's values."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.records.bidder import GRID_VALUES, Bidder
from cabne_pipeline.records.features import Features
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.strategies.grids import value_grid
from cabne_pipeline.values.samplers import Sobol

# The values at which gradients are taken, and the points of the scale on which they are even.
_TRAINING_VALUES, _SCALE_POINTS = 2**13, 257
# The S-shaped functions for each value, and their slope across the whole of that scale.
_CURVES, _STEEPNESS = 24, 3.5
# Where there are many values or bids, this many further curves lie along each truthful bid.
_ALONG_A_BID = 2
# A pattern of bids moves ever more slowly once its variance is below this share of the largest.
# Ripples are such patterns, and steps along them would be unstable.
_SMOOTHING = 1e-4


@attrs.frozen(eq=False)
class Basis:
    """A constant, the values themselves, and S-shaped curves in directions that the `seed` picks.

    A strategy is a (functions, r) array of *coefficients*. It can be any affine function of the
    values, as truthful bidding is, and come near any smooth one. In a `stiff` basis even the
    broadest bend moves slowly.
    """

    bidder: Bidder
    seed: int
    stiff: bool = False

    @cached_property
    def _linear(self) -> Features:
        """The features without curves. Scales are spaced half by probability and half by
        distance."""
        grids = (value_grid(prior, _SCALE_POINTS) for prior in self.bidder.values)
        steps, count = np.linspace(0, 1, _SCALE_POINTS), len(self.bidder.values)
        scales = np.array([np.interp(steps, np.linspace(0, 1, len(each)), each) for each in grids])
        return Features(scales, np.zeros((count, 0)), np.zeros(0), self.bidder.sorted_values)

    @cached_property
    def training_values(self) -> Floats:
        """The values at which gradients are taken. Rare values are over-represented, since ε covers
        them too. Each batch whose length is a power of two is evenly spread."""
        points = Sobol()(_TRAINING_VALUES, len(self.bidder.values) + 1, self.seed)
        positions, together = points[:, :-1], 2 * points[:, -1:] - 1
        if len(self.bidder.values) > GRID_VALUES:
            # Many independent values are hardly ever all low or all high, or near any corner.
            positions = np.clip(positions + together**2 * (2 * positions - 1) + together**5, 0, 1)
        return self._linear.values_at(positions)

    @cached_property
    def features(self) -> Features:
        """Each curve is centred on one of the training values."""
        count, rng = len(self.bidder.values), np.random.default_rng(self.seed)
        directions = rng.normal(size=(count, _CURVES * count))
        directions *= _STEEPNESS / np.linalg.norm(directions, axis=0)
        if not self.bidder.fits_grids:
            # A bid depends most on its truthful amount, and among many values, random directions
            # seldom come near that.
            truthful = self.bidder.truthful.worth * (self.bidder.high - self.bidder.low)
            along = np.vstack(
                [np.tile(truthful.sum(axis=0), (_CURVES // 2, 1))] + [truthful] * _ALONG_A_BID
            ).T
            along = along[:, along.any(axis=0)]
            directions = np.hstack([directions, _STEEPNESS * along / np.linalg.norm(along, axis=0)])
        centres = self._linear.positions(self.training_values[: directions.shape[1]])
        offsets = -np.einsum("cd,dc->c", centres, directions)
        return attrs.evolve(self._linear, directions=directions, offsets=offsets)

    @cached_property
    def at_training_values(self) -> Floats:
        return self.features(self.training_values)

    @cached_property
    def preconditioner(self) -> Floats:
        """Turns a gradient into the change of coefficients that moves bids along it. Affine
        changes pass in full, and the others are smoothed."""
        heights, affine = self.at_training_values, len(self.bidder.values) + 1
        moments = heights.T @ heights / len(heights)
        inverse = np.linalg.pinv(moments[:affine, :affine], hermitian=True)
        bends = np.vstack([-inverse @ moments[:affine, affine:], np.eye(len(moments) - affine)])
        variances = bends.T @ moments @ bends
        ridge = (1 if self.stiff else _SMOOTHING) * np.linalg.norm(variances, 2) + 1e-9
        smoothed = bends @ np.linalg.solve(variances + ridge * np.eye(len(variances)), bends.T)
        smoothed[:affine, :affine] += inverse
        return np.asarray(smoothed)

    def fitted(self, bids: Floats) -> Floats:
        """The coefficients of a smooth strategy near these bids at the training values."""
        heights = self.at_training_values
        return np.asarray(self.preconditioner @ (heights.T @ bids) / len(heights))
