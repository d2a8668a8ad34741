"""What every exact sum offers."""

from typing import Any, Protocol

import attrs

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.market import bundle_reserves
from cabne_pipeline.checker.integrals.outcomes import Outcomes
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import Strategy


class Sums(Protocol):
    """The expected outcomes of one bidder's single bids, against the others' strategies."""

    @property
    def name(self) -> str:
        """What a certificate calls it."""

    @property
    def terms(self) -> int:
        """How many terms are summed for one bid."""

    @property
    def cost(self) -> float:
        """The work for one bid, in nanoseconds or so."""

    def __call__(self, bids: Floats, /) -> Outcomes: ...


@attrs.frozen(eq=False)
class ExactProblem(Problem):
    """`slack` is the error that is worth resolving. A `proof` may not rest on quadrature.

    Problems that differ in a few strategies share `known`: what was made of the rest.
    """

    slack: float
    proof: bool
    known: dict[int, tuple[Strategy, Any]] = attrs.field(factory=dict)

    @classmethod
    def of(cls, given: Problem, slack: float, proof: bool) -> "ExactProblem":
        return cls(given.domain, given.mechanism, given.profile, given.own, slack, proof)

    @property
    def first_reserves(self) -> Floats:
        """That of each bidder's first bundle."""
        return bundle_reserves(self.domain, self.mechanism.reserve)[:, 0]
