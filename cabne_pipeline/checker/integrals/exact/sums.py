"""The interface of the exact sums, and the problem that they are given."""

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
        """The name of this method of integration in a certificate."""

    @property
    def terms(self) -> int:
        """How many terms are summed for one bid."""

    @property
    def cost(self) -> float:
        """The work for one bid, in nanoseconds or so."""

    def __call__(self, bids: Floats, /) -> Outcomes: ...


@attrs.frozen(eq=False)
class ExactProblem(Problem):
    """A bidder's problem, with the `slack`, which is the error that is worth resolving.

    A `proof` may not rest on quadrature. `known` caches the opponents' distributions of bids, and
    is shared by problems that differ in only a few strategies.
    """

    slack: float
    proof: bool
    known: dict[int, tuple[Strategy, Any]] = attrs.field(factory=dict)

    @classmethod
    def of(cls, given: Problem, slack: float, proof: bool) -> "ExactProblem":
        """The `given` problem with this slack, and an empty cache."""
        return cls(given.domain, given.mechanism, given.profile, given.own, slack, proof)

    @property
    def first_reserves(self) -> Floats:
        """The reserve price of each bidder's first bundle."""
        return bundle_reserves(self.domain, self.mechanism.reserve)[:, 0]
