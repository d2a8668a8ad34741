"""The units of work that go to threads or to a cluster."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.expectation.pieces import Pieces, pieces_of
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.records.parts import Workers

# Computes win probabilities and payments for these scenarios and (groups, m, r) own bids.
Outcomes = Callable[[Opponents, Scenarios, Floats], tuple[Floats, Floats]]


@attrs.define(eq=False)
class Block:
    """One part of the scenarios. It caches its draws, and redraws them in another process."""

    opponents: Opponents
    index: int
    _scenarios: Scenarios | None = None
    _thresholds: dict[tuple[bool, ...], Thresholds] = attrs.field(factory=dict)
    _pieces: Pieces | None = None
    by_threshold: dict[bytes, Floats] = attrs.field(factory=dict)  # by the own value

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.opponents, self.index)

    def scenarios(self) -> Scenarios:
        if self._scenarios is None:
            self._scenarios = self.opponents.shared(self.index)
        return self._scenarios

    def thresholds(self, eligible: tuple[bool, ...]) -> Thresholds:
        if eligible not in self._thresholds:
            drawn, problem = self.opponents.shared(self.index), self.opponents.problem
            self._thresholds[eligible] = problem.thresholds(
                drawn.bids[0], drawn.weights[0], eligible
            )
        return self._thresholds[eligible]

    def pieces(self) -> Pieces:
        if self._pieces is None:
            self._pieces = pieces_of(self.opponents.problem, self.scenarios())
        return self._pieces

    def sums(self, outcomes: Outcomes, bids: Floats) -> tuple[Floats, Floats]:
        wins, payments = outcomes(self.opponents, self.scenarios(), bids[None])
        return wins[0], payments[0]


def pooled(
    workers: Workers, work: Callable[..., Any], blocks: list[Block], parts: int, *shared: object
) -> tuple[Floats, Floats]:
    """Run `work` on each block, and add the results in a fixed order into `parts` sums."""
    sums = workers.map(work, blocks, *([each] * len(blocks) for each in shared))
    wins, paid = zip(*sums, strict=True)
    return (
        np.array([reduce(np.add, wins[part::parts]) for part in range(parts)]),
        np.array([reduce(np.add, paid[part::parts]) for part in range(parts)]),
    )
