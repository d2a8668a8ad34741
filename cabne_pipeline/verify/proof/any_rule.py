"""Expected outcomes under any rule: its outcome function, summed over all opposing bids."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.expectation.exact import Factor, count_terms, factor_of, terms_of
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.verify.enclosure import Enclosure, ProofProblem, allowance, around


@attrs.frozen(eq=False)
class AnyRule:
    """For opponents who all have finitely many bids. Some may make theirs `together`."""

    problem: ProofProblem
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

    @property
    def jumps(self) -> Floats:
        levels = np.unique(np.concatenate([[0.0], self.problem.first_reserves, *self._bids]))
        beside = [np.nextafter(levels, -np.inf), np.nextafter(levels, np.inf)]
        return np.concatenate([around(levels, self._reach), *beside])

    def __call__(self, bids: Floats, /) -> Enclosure:
        own, mechanism = self.problem.own, self.problem.mechanism
        scenarios, weights = self._scenarios
        batch = np.tile(scenarios, (len(bids), 1))
        batch[:, own] = np.repeat(bids, self.terms)
        won, paid = self.problem.outcomes(batch[:, :, None])
        wins = (won.reshape(len(bids), -1) * weights).sum(axis=1)
        payments = paid.reshape(len(bids), -1)
        price = np.zeros(len(bids)) if mechanism.pricing == "other" else bids
        rebates = price * wins - (payments * weights).sum(axis=1)
        reach = np.maximum(np.abs(payments).max(axis=1), np.maximum(price, self._reach))
        error = allowance(self.terms + len(self.problem.domain.bidders), reach)
        return Enclosure(bids, price, wins, wins, rebates - error, rebates + error)
