"""One bidder's steps along the gradient of expected utility."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.slopes import slopes
from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.allowed import pooled_into_order
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import BidLimits, Parametric, PiecewiseLinear
from cabne_pipeline.search.gradient.basis import Basis

# Under first price the gradients of successive steps rotate around the equilibrium. Adding so many
# times the latest change of direction damps that (optimistic gradient ascent).
_OPTIMISM = 4.0
# That change is measured over a path of at least this length. Over one step alone, the damping
# would fade as steps shrink, and the revenue could come to rest at the turning point of a swing.
_LOOK_BACK = 5e-3
# Each combination of the bids moves by its gradient, divided by that gradient's running mean size.
# In that mean, earlier steps fade by _FADING a step. No variance counts as less than
# _LEAST_VARIANCE times the largest.
_FADING, _LEAST_VARIANCE = 0.95, 1e-3
# The gradient comes from the pairs of a value and a scenario that nearly tie. The smoothing stays
# wide enough for about this many such pairs in a step.
_PAIRS_NEAR_A_TIE = 40
# The density of the own bids is read from this many values, and is taken to be at least this.
_DENSITY_VALUES, _LEAST_DENSITY = 2**12, 0.1
# The chance to win costs more to find, so it is read from fewer values. It is raised by this much.
_CHANCE_VALUES, _LEAST_CHANCE = 2**9, 0.01


@attrs.define(eq=False)
class Ascent:
    """A bidder's state during one round. The bids are the weighted `basis`, cut to their `limits`.

    Attributes:
        payoffs: says how expected utilities are computed. Each step draws new scenarios.
        batch: the number of values at which a step takes the gradient.
        axes: the grid on which the other bidders see the strategy; none in a large auction.
    """

    payoffs: Payoffs
    basis: Basis
    limits: BidLimits
    batch: int
    axes: tuple[Floats, ...]
    rng: np.random.Generator
    coefficients: Floats
    _noises: Floats | None = attrs.field(default=None, init=False)
    _steps: int = attrs.field(default=0, init=False)
    _moments: Floats | float = attrs.field(default=0.0, init=False)
    _direction: Floats | float = attrs.field(default=0.0, init=False)

    @property
    def unit(self) -> float:
        """The amount of which widths and step lengths are shares."""
        return self.payoffs.bidder.spread or self.payoffs.problem.domain.stakes

    @cached_property
    def _on_the_grid(self) -> tuple[Floats, Floats]:
        points = self.payoffs.bidder.in_order(grid_points(self.axes))
        return self.basis.features(points), self.limits(points)

    @cached_property
    def _training_limits(self) -> Floats:
        return self.limits(self.basis.training_values)

    def _noise(self, payoffs: Payoffs) -> Floats:
        """The square root of the chance to win, at each training value. The gradient's noise is
        about proportional to it. Dividing by it speeds up the bids that seldom win, whose errors
        would otherwise spread to the bids of higher values."""
        heights, rows = self.basis.at_training_values, slice(_CHANCE_VALUES)
        bids = self.limits.cut(heights[rows] @ self.coefficients, self._training_limits[:, rows])
        roots = np.sqrt(payoffs.table(bids).wins.sum(axis=1, keepdims=True) + _LEAST_CHANCE)
        smooth = heights @ np.linalg.lstsq(heights[rows], roots, rcond=1e-4)[0]
        return np.asarray(smooth.clip(roots.min(), roots.max()))

    def strategy(self, coefficients: Floats) -> PiecewiseLinear | Parametric:
        if not self.axes:
            return Parametric(self.basis.features, self.limits, coefficients)
        heights, limits = self._on_the_grid
        bids = self.payoffs.bidder.allowed.nearest(self.limits.cut(heights @ coefficients, limits))
        return PiecewiseLinear(self.axes, bids.reshape(*map(len, self.axes), -1))

    def step(self, profile: StrategyProfile, threads: Threads, width: float, length: float) -> None:
        """Moves the bids by about `length`, along the gradient of the utility against `profile`
        when that utility is smoothed over bids within about `width`."""
        # A step that leaps across the smoothing misses where the gradient turns. Where many values
        # bid nearly alike, such steps outbid each other, and the bids come to rest too high.
        width = max(width, (1 + _OPTIMISM) * length)
        width = max(width, _PAIRS_NEAR_A_TIE / (self.batch * self.payoffs.sampling.samples))
        payoffs = attrs.evolve(self.payoffs.against(profile, self.rng), workers=threads)
        gradient = self._gradient(payoffs, width * self.unit)
        change = self.basis.preconditioner @ gradient
        self._steps += 1
        self._moments += (1 - _FADING) * (gradient.T @ change - self._moments)
        variances, axes = np.linalg.eigh(self._moments / (1 - _FADING**self._steps))
        sizes = np.sqrt(np.maximum(variances, max(_LEAST_VARIANCE * variances[-1], 1e-300)))
        direction = change @ (axes / sizes) @ axes.T
        move = direction + _OPTIMISM * (direction - self._direction) * (self._steps > 1)
        self.coefficients = self.coefficients + length * self.unit * move
        self._direction += (direction - self._direction) * min(length / _LOOK_BACK, 1)

    def _gradient(self, payoffs: Payoffs, width: float) -> Floats:
        """The gradient in the coefficients, from a batch of values."""
        first = self._steps * self.batch % len(self.basis.training_values)
        rows = slice(first, first + self.batch)
        heights, limits = self.basis.at_training_values[rows], self._training_limits[:, rows]
        uncut = heights @ self.coefficients
        bids = self.limits.cut(uncut, limits)
        values = self.basis.training_values[rows]
        rises = slopes(payoffs, values, bids, width, limits, self.rng)
        if self.limits.pooled:  # Equal bids that would cross move together.
            uncut = pooled_into_order(uncut)
            rises = (pooled_into_order(bids + width * rises) - bids) / width
        rises *= (uncut - bids) * rises <= 0  # A bid at its limit is not pushed further out.
        # Where bids spread over many dimensions, a chance or a density says little about any one
        # of them, and dividing by it slows the rare high values, at which losses are largest.
        if min(values.shape[1], bids.shape[1]) <= 2:
            if self._noises is None:
                self._noises = self._noise(payoffs)
            rises /= self._noises[rows] * np.sqrt(self._crowding(bids, width))
        return np.asarray(heights.T @ rises)

    def _crowding(self, bids: Floats, width: float) -> Floats:
        """The density of the bidder's own distribution of bids, at each of these bids.

        Utility is more curved where many values make nearly the same bid, so steps there must be
        shorter. The gradient is divided by the square root of this density. Dividing by the density
        itself would slow those bids so much that they could not come back from being too high.
        Several bids share their mean density, since separate ones would bend their joint move.
        """
        rows, width = slice(_DENSITY_VALUES), max(width, 4 * self.unit / _DENSITY_VALUES)
        made = self.basis.at_training_values[rows] @ self.coefficients
        made = np.sort(np.clip(made, *self._training_limits[:, rows]).T)
        counts = [
            np.searchsorted(known, own + width) - np.searchsorted(known, own - width)
            for known, own in zip(made, bids.T, strict=True)
        ]
        shares = np.mean(counts, axis=0)[:, None] / _DENSITY_VALUES
        return np.asarray(shares * self.unit / (2 * width) + _LEAST_DENSITY)
