"""Checks of point samplers and value samplers. All seeds are fixed, so a verdict never wavers."""

from itertools import combinations

import attrs
import numpy as np

from cabne_pipeline.auctions.domains import llg
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import Sampler, ValueSampler
from cabne_pipeline.testing.report import Finding, finding
from cabne_pipeline.values.correlation import is_independent, joint_dimensions, joint_states
from cabne_pipeline.values.samplers import Sobol

_STANDARD_ERRORS = 5
_LARGEST_SEED = 2**63 - 1


def _bias(estimates: Floats, truths: Floats) -> str | None:
    """Describes an event whose (replicates, events) estimates miss its true probability, if any."""
    means, errors = estimates.mean(axis=0), estimates.std(axis=0) / np.sqrt(len(estimates))
    for event in np.flatnonzero(np.abs(means - truths) > _STANDARD_ERRORS * errors + 1e-3):
        return f"an event of probability {truths[event]:.3f} gets {means[event]:.3f}"
    return None


@attrs.frozen
class _Cube:
    sampler: Sampler
    dimensions: int

    def __str__(self) -> str:
        return f"in {self.dimensions} dimensions"

    def points(self, count: int, seed: int) -> Floats:
        return np.array(self.sampler(count, self.dimensions, seed), dtype=np.float64)

    def misshapen(self) -> str | None:
        for count, seed in ((1, 0), (1000, 1), (4096, _LARGEST_SEED)):
            points = self.points(count, seed)
            if points.shape[1:] != (self.dimensions,) or not 1 <= len(points) <= 2 * count:
                return f"shape {points.shape} for {count} points"
            if not (points.min() >= 0 and points.max() <= 1):
                return f"points from {points.min()} to {points.max()}, outside the unit cube"
        return None

    def unrepeatable(self) -> str | None:
        first, other, again = (self.points(256, seed) for seed in (1, 2, 1))
        if not np.array_equal(first, again):
            return "the same seed gives different points"
        return "the seed is ignored" if np.array_equal(first, other) else None

    def uneven(self) -> str | None:
        corners = np.random.default_rng(0).random((24, self.dimensions)) ** (1 / self.dimensions)
        volumes = corners.prod(axis=1)

        def shares(count: int, seed: int) -> Floats:
            return np.asarray((self.points(count, seed)[:, None] < corners).all(axis=2).mean(0))

        if self.dimensions <= 3 and (error := np.abs(shares(4096, 0) - volumes).mean()) > 0.05:
            return f"4,096 points misjudge the volume of a box by {error:.2f} on average"
        return _bias(np.array([shares(128, seed) for seed in range(200)]), volumes)


def check_point_sampler(sampler: Sampler) -> tuple[Finding, ...]:
    """Checks that a sampler's points lie in the unit cube, follow the seed, and are uniform."""
    cubes = [_Cube(sampler, dimensions) for dimensions in (1, 2, 3, 10)]
    shapes = finding("shapes", "points of the unit cube", _Cube.misshapen, cubes)
    if not shapes.passed:
        return (shapes,)
    return (
        shapes,
        finding("determinism", "the seed decides the points", _Cube.unrepeatable, cubes),
        finding("uniformity", "even, and unbiased over seeds", _Cube.uneven, cubes),
    )


@attrs.frozen
class _Draws:
    sampler: ValueSampler
    domain: Domain
    bidder: int

    def __str__(self) -> str:
        return f"{self.domain.name}, bidder {self.domain.names[self.bidder]!r}"

    def joint(self, count: int) -> Floats:
        return joint_states(self.domain, Sobol()(count, joint_dimensions(self.domain), 0))

    def draw(self, joint: Floats, count: int, seed: int) -> tuple[Floats, Floats]:
        """Draws the opponents' values and weights, given the bidder's own values in `joint`. The
        bidder's own columns are filled with those values."""
        own = self.domain.value_columns[self.bidder]
        value = None if is_independent(self.domain, self.bidder) else joint[own].copy()
        drawn = self.sampler.draw_values(self.domain, self.bidder, value, count, seed)
        values, weights = (np.array(part, dtype=np.float64) for part in drawn)
        if values.shape != (count, len(joint)) or weights.shape != (count,):
            wanted = f"{(count, len(joint))} and {(count,)}"
            raise ValueError(f"shapes {values.shape} and {weights.shape}, not {wanted}")
        values[:, own] = joint[own]
        return values, weights

    def declined(self) -> bool:
        try:
            self.draw(self.joint(1)[0], 8, 0)
        except Exception as error:
            return isinstance(error, InputError)
        return False

    def misshapen(self) -> str | None:
        values, weights = self.draw(self.joint(1)[0], 1000, _LARGEST_SEED)
        low = np.concatenate([bidder.low for bidder in self.domain.bidders])
        high = np.concatenate([bidder.high for bidder in self.domain.bidders])
        if not ((values >= low) & (values <= high)).all():
            return "values lie outside their priors' supports"
        return None if (np.isfinite(weights) & (weights >= 0)).all() else "weights must be ≥ 0"

    def unrepeatable(self) -> str | None:
        first, again = (self.draw(self.joint(1)[0], 64, 1) for _ in range(2))
        return None if all(map(np.array_equal, first, again)) else "the same seed gives other draws"

    def biased(self) -> str | None:
        """Tests that own values from the prior, with sampled opponents', have the joint law."""
        reference = self.joint(2**16)
        levels = np.quantile(reference, [0.1, 0.5, 0.9, 1.0], axis=0)
        first, second = np.array([(0, 0), *combinations(range(reference.shape[1]), 2)][:100]).T

        def events(values: Floats) -> Floats:
            below = values <= levels[:, None]
            return np.hstack([*below, below[1][:, first] & below[1][:, second]], dtype=np.float64)

        draws = [self.draw(joint, 16, seed) for seed, joint in enumerate(reference[:1024])]
        estimates = np.array([weights @ events(values) / 16 for values, weights in draws])
        return _bias(estimates, events(reference).mean(axis=0))


def check_value_sampler(sampler: ValueSampler, domain: Domain | None) -> tuple[Finding, ...]:
    """Checks that a sampler's weighted draws are in range, repeatable and rightly distributed."""
    domains = (llg(), llg(alpha=2, gamma=0.5)) if domain is None else (domain,)
    offered = (_Draws(sampler, each, k) for each in domains for k in range(len(each.bidders)))
    cases = [each for each in offered if not each.declined()]
    if not cases:
        return (Finding("shapes", False, "it declines every domain that was tried; name one"),)
    shapes = finding("shapes", "values in range, and weights", _Draws.misshapen, cases)
    if not shapes.passed:
        return (shapes,)
    return (
        shapes,
        finding("determinism", "the seed decides the draws", _Draws.unrepeatable, cases),
        finding("distribution", "weighted draws follow the priors", _Draws.biased, cases),
    )
