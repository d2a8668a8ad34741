"""Expected outcomes under any rule: its outcome function, summed over all opposing bids."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.checker.integrals.exact.sums import ExactProblem, Sums
from cabne_pipeline.checker.integrals.outcomes import Outcomes, rounding_allowance
from cabne_pipeline.expectation.exact import (
    Factor,
    count_terms,
    dependent_case,
    factor_of,
    terms_of,
)
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import Mixture


@attrs.frozen(eq=False)
class AnyRule:
    """Sums the outcome function over all combinations of opposing bids, which must be finitely
    many. `together` is the joint distribution of any opponents whose bids are correlated."""

    problem: ExactProblem
    together: Factor | None = None
    name = "simulation"

    @cached_property
    def _factors(self) -> list[Factor]:
        joined = [self.together] if self.together else []
        alone = [k for k in self.problem.others if not (joined and k in joined[0].bids)]
        return [*joined, *(factor_of(self.problem, k) for k in alone)]

    @property
    def _bids(self) -> list[Floats]:
        return [bids.ravel() for each in self._factors for bids in each.bids.values()]

    @cached_property
    def _scenarios(self) -> tuple[Floats, Floats]:
        """(terms, bidders) bids and (terms,) probabilities."""
        scenarios = np.zeros((self.terms, len(self.problem.domain.bidders)))
        terms = terms_of(self._factors[::-1], np.arange(self.terms))
        for index, bids in terms.bids.items():
            scenarios[:, index] = bids[:, 0]
        return scenarios, terms.masses

    @cached_property
    def _reach(self) -> float:
        return max([self.problem.top_value, *(float(bids.max()) for bids in self._bids)])

    @cached_property
    def terms(self) -> int:
        return count_terms(self._factors)

    @property
    def cost(self) -> float:
        return 80.0 * len(self.problem.domain.bidders) * min(self.terms, 2**100) + 500

    def __call__(self, bids: Floats, /) -> Outcomes:
        own, (scenarios, weights) = self.problem.own, self._scenarios
        batch = np.tile(scenarios, (len(bids), 1))
        batch[:, own] = np.repeat(bids, self.terms)
        won, paid = self.problem.outcomes(batch[:, :, None])
        wins = (won.reshape(len(bids), -1) * weights).sum(axis=1)
        payments = paid.reshape(len(bids), -1)
        reach = np.maximum(np.abs(payments).max(axis=1), self._reach)
        # The bound on a box then subtracts the bid, whose rounding counts too.
        if self.problem.mechanism.pricing != "other":
            reach = np.maximum(reach, bids)
        error = rounding_allowance(self.terms + len(self.problem.domain.bidders), reach)
        return Outcomes(wins[:, None], (payments * weights).sum(axis=1), 0 * wins, error)


@attrs.frozen(eq=False)
class Onlooker:
    """Exact sums for a bidder outside a mixture, whose members must be piecewise constant.

    The dependent case is a sum over the ranges of quantiles on which every member stays in one
    cell.
    """

    problem: ExactProblem
    mixture: Mixture
    apart: Sums

    @cached_property
    def _together(self) -> AnyRule:
        return AnyRule(self.problem, dependent_case(self.problem, self.mixture))

    @property
    def name(self) -> str:
        return f"{self.apart.name} and {self._together.name}"

    @property
    def terms(self) -> int:
        return self.apart.terms + self._together.terms

    @property
    def cost(self) -> float:
        return self.apart.cost + self._together.cost

    def __call__(self, bids: Floats, /) -> Outcomes:
        return self.apart(bids).blended(self._together(bids), self.mixture.probability)
