"""Expected outcomes under any rule: its outcome function, summed over all opposing bids."""

from functools import cached_property
from math import prod
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats
from cabne_pipeline.strategies.masses import bid_atoms
from cabne_pipeline.verify.enclosure import Enclosure, ProofProblem, allowance, around


class Factor(NamedTuple):
    """Bidders who are independent of the rest: their (m, bidders) bids, and the probabilities."""

    indices: tuple[int, ...]
    bids: Floats
    masses: Floats


@attrs.frozen(eq=False)
class AnyRule:
    """For opponents who all have finitely many bids. Some may make theirs `together`."""

    problem: ProofProblem
    together: Factor | None = None
    name = "simulation"

    @cached_property
    def _factors(self) -> list[Factor]:
        joined = [self.together] if self.together else []
        others = self.problem.others.items()
        alone = [(k, each) for k, each in others if not (joined and k in joined[0].indices)]
        return [*joined, *(Factor((k,), *bid_atoms(*each)) for k, each in alone)]

    @cached_property
    def _scenarios(self) -> tuple[Floats, Floats]:
        """(terms, bidders) bids and (terms,) probabilities."""
        scenarios = np.zeros((self.terms, len(self.problem.domain.bidders)))
        terms, weights = np.arange(self.terms), np.ones(self.terms)
        for indices, bids, masses in reversed(self._factors):
            terms, atom = np.divmod(terms, len(masses))
            scenarios[:, indices] = bids[atom]
            weights *= masses[atom]
        return scenarios, weights

    @cached_property
    def _reach(self) -> float:
        return max([self.problem.top_value, *(float(each.bids.max()) for each in self._factors)])

    @cached_property
    def terms(self) -> int:
        return prod(len(each.masses) for each in self._factors)

    @property
    def cost(self) -> float:
        return 80.0 * len(self.problem.domain.bidders) * min(self.terms, 2**100) + 500

    @property
    def jumps(self) -> Floats:
        made = (each.bids.ravel() for each in self._factors)
        levels = np.unique(np.concatenate([[0.0], self.problem.first_reserves, *made]))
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
