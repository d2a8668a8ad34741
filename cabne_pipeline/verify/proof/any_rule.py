"""Expected outcomes under any rule: its outcome function, summed over all opposing bids."""

from functools import cached_property
from math import prod

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.strategies.masses import bid_atoms
from cabne_pipeline.verify.enclosure import Enclosure, ProofProblem, allowance, around


@attrs.frozen(eq=False)
class AnyRule:
    """For opponents who all have finitely many bids."""

    problem: ProofProblem
    name = "simulation"

    @cached_property
    def _atoms(self) -> list[tuple[Floats, Floats]]:
        """Each bidder's bids and their probabilities, with a placeholder for the own."""
        atoms = [bid_atoms(*each) for each in self.problem.others.values()]
        atoms.insert(self.problem.own, (np.zeros((1, 1)), np.ones(1)))
        return [(bids[:, 0], masses) for bids, masses in atoms]

    @cached_property
    def _scenarios(self) -> tuple[Floats, Floats]:
        """(terms, bidders) bids and (terms,) probabilities."""
        varied = [
            k for k, (bids, _) in enumerate(self._atoms) if k == self.problem.own or bids[1:].size
        ]
        scenarios = np.tile([bids[0] for bids, _ in self._atoms], (self.terms, 1))
        scenarios[:, varied] = grid_points([self._atoms[k][0] for k in varied])
        return scenarios, grid_points([self._atoms[k][1] for k in varied]).prod(axis=1)

    @cached_property
    def _reach(self) -> float:
        return max(self.problem.top_value, *(float(bids[-1]) for bids, _ in self._atoms))

    @cached_property
    def terms(self) -> int:
        return prod(len(masses) for _, masses in self._atoms)

    @property
    def cost(self) -> float:
        return 80.0 * len(self._atoms) * min(self.terms, 2**100) + 500

    @property
    def jumps(self) -> Floats:
        levels = np.unique(
            np.concatenate([self.problem.first_reserves, *(b for b, _ in self._atoms)])
        )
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
        error = allowance(self.terms + len(self._atoms), reach)
        return Enclosure(bids, price, wins, wins, rebates - error, rebates + error)
