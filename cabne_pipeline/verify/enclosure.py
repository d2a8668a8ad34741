"""Two-sided bounds on what a bid earns, and what every way of computing them offers."""

from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE, bundle_reserves
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import Strategy

# Sixteen times the relative error of one floating-point operation.
ROUNDING = 2.0**-49
# The work allowed for one bidder, in steps of roughly a nanosecond.
MOST_WORK = 3e10


class Enclosure(NamedTuple):
    """A bid earns (value − price)·win + rebate. All arrays run over the bids.

    `price` is the least that a higher bid pays for any chance to win that it adds: the bid itself
    if winners pay at least what it takes to win, and otherwise zero.
    """

    bids: Floats
    price: Floats
    least_win: Floats
    most_win: Floats
    least_rebate: Floats
    most_rebate: Floats

    def take(self, index: np.ndarray) -> "Enclosure":
        return Enclosure(*(column[index] for column in self))

    def least_utility(self, values: Floats) -> Floats:
        surplus = values - self.price
        return np.minimum(surplus * self.least_win, surplus * self.most_win) + self.least_rebate

    def most_utility(self, values: Floats) -> Floats:
        surplus = values - self.price
        return np.maximum(surplus * self.least_win, surplus * self.most_win) + self.most_rebate


class Sums(Protocol):
    """One bidder's expected outcomes against the others' strategies."""

    @property
    def name(self) -> str:
        """What a certificate calls it."""

    @property
    def terms(self) -> int:
        """How many terms are summed for one bid."""

    @property
    def cost(self) -> float:
        """The work for one bid."""

    @property
    def jumps(self) -> Floats:
        """Bids worth trying first, on either side of likely jumps. They affect only speed."""

    def __call__(self, bids: Floats, /) -> Enclosure: ...


@attrs.frozen(eq=False)
class ProofProblem(Problem):
    """`slack` is the error that is worth resolving.

    Problems that differ in a few strategies share `known`: what was made of the rest.
    """

    slack: float
    known: dict[int, tuple[Strategy, Any]] = attrs.field(factory=dict)

    @classmethod
    def of(cls, given: Problem, slack: float) -> "ProofProblem":
        return cls(given.domain, given.mechanism, given.profile, given.own, slack)

    @property
    def first_reserves(self) -> Floats:
        """That of each bidder's first bundle."""
        return bundle_reserves(self.domain, self.mechanism.reserve)[:, 0]


def around(bids: Floats, reach: float) -> Floats:
    """The bids, and bids just outside their ties on both sides."""
    step = 4 * TIE_TOLERANCE * reach
    return np.concatenate([bids - step, bids, bids + step])


def allowance(terms: float, reach: Floats) -> Floats:
    """What rounding in a sum of `terms` terms, and the tie tolerance, can do to a utility when no
    value, bid or reserve exceeds `reach`."""
    return ((terms + 256) * ROUNDING + 16 * TIE_TOLERANCE) * reach
