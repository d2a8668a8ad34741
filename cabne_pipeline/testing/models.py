"""Checks of a domain's signal model."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.testing.report import Finding, finding
from cabne_pipeline.values.correlation import (
    given_dimensions,
    joint_dimensions,
    joint_states,
    own_values,
    states_given,
)
from cabne_pipeline.values.models import sampled_states, worth_in
from cabne_pipeline.values.samplers import Sobol

_DRAWS, _SHARES = 2**15, np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
# About five standard errors of a probability, were the draws independent.
_TOLERANCE = 0.015


@attrs.frozen(eq=False)
class _Seen:
    """The model, from one bidder's point of view."""

    domain: Domain
    bidder: int

    def __str__(self) -> str:
        return f"bidder {self.domain.names[self.bidder]!r}"

    def _at_the_ends(self) -> Floats:
        """States given a range of own signals, including the two ends that a certificate checks."""
        own = self.domain.bidders[self.bidder]
        shares = np.repeat(_SHARES[:, None], len(own.values), axis=1)
        signals = np.vstack([own.low, own_values(own, shares), own.high])
        points = Sobol()(256, max(given_dimensions(self.domain, self.bidder), 1), 0)
        points = np.vstack([points, np.zeros_like(points[:1]), np.ones_like(points[:1])])
        return states_given(self.domain, self.bidder, signals, points)

    def unrepeatable(self) -> str | None:
        if np.array_equal(self._at_the_ends(), self._at_the_ends()):
            return None
        return "the same points give other states; take all randomness from the points"

    def unfit_worth(self) -> str | None:
        states = self._at_the_ends()
        first, again = (worth_in(self.domain, self.bidder, states) for _ in range(2))
        return None if np.array_equal(first, again) else "the same states give another worth"

    @cached_property
    def states(self) -> Floats:
        """States with the bidder's signals drawn from the priors, and the rest by the sampler."""
        own = self.domain.bidders[self.bidder]
        points, size = Sobol()(_DRAWS, joint_dimensions(self.domain), 1), len(own.values)
        signals = own_values(own, points[:, :size])
        return sampled_states(self.domain, self.bidder, signals, points[:, size:])

    def off_the_priors(self) -> str | None:
        priors = [(each.name, prior) for each in self.domain.bidders for prior in each.values]
        for (name, prior), drawn in zip(priors, self.states.T, strict=False):
            levels = prior.quantile(_SHARES.copy())
            found, due = (drawn[:, None] <= levels).mean(axis=0), prior.cdf(levels)
            if np.abs(found - due)[worst := np.abs(found - due).argmax()] > _TOLERANCE:
                return (
                    f"a signal of {name!r} is at most {levels[worst]:.3g} with probability "
                    f"{found[worst]:.3f}, but {due[worst]:.3f} by its prior"
                )
        return None

    def inconsistent(self) -> str | None:
        reference = joint_states(self.domain, Sobol()(_DRAWS, joint_dimensions(self.domain), 2))
        for levels in np.quantile(reference, [0.25, 0.5, 0.75], axis=0):
            mine, first = (1.0 * (each <= levels) for each in (self.states, reference))
            errors = np.abs(mine.T @ mine - first.T @ first) / _DRAWS
            if errors.max() > _TOLERANCE:
                columns = sorted({int(k) for k in np.unravel_index(errors.argmax(), errors.shape)})
                return (
                    f"columns {columns} of his states have another distribution than those of "
                    f"{self.domain.names[0]!r}: a probability differs by {errors.max():.3f}"
                )
        return None


def check_model(domain: Domain) -> list[Finding]:
    """Checks that a signal model is repeatable, and that its sampler agrees with the priors."""
    if domain.model is None:
        return []
    views = [_Seen(domain, index) for index in range(len(domain.bidders))]
    found = [finding("states", "in range, and decided by the points", _Seen.unrepeatable, views)]
    if found[0].passed and domain.model.worth is not None:
        found.append(finding("worth", "between 0 and high", _Seen.unfit_worth, views))
    if found[0].passed and domain.model.sampler is not None:
        found.append(finding("marginals", "signals follow the priors", _Seen.off_the_priors, views))
        found.append(finding("consistency", "one joint distribution", _Seen.inconsistent, views))
    return found
