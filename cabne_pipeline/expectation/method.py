"""The interface shared by all methods of integrating over the opponents' bids.

A *scenario* is a bid of every opponent, with a weight. Scenarios are the terms of an exact sum or
samples, and come in *blocks*. A *global bidder* is a truthful opponent without atoms who can only
win alone. That opponent's bid is left out of the scenarios and integrated over, which makes utility
smooth in the own bid.
"""

from enum import Enum, auto
from functools import cached_property
from typing import Protocol

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.expectation.blocks import Block
from cabne_pipeline.expectation.scenarios import FEW_SCENARIOS, Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import Workers

# The rough cost in nanoseconds of one auction under a plug-in, and the overhead of a table row.
AUCTION_WORK, ROW_WORK = 200.0, 500.0
# Pairs of a value and a bid or a scenario that are held in memory.
PAIRS_AT_ONCE = 2**19


class Regime(Enum):
    """The kinds of integral, by what they cost. Grids and samples are sized by this."""

    HIGHEST_BID = auto()  # one winner: exact sums over the highest opposing bid
    THRESHOLDS = auto()  # one or two bids against thresholds, all in one sweep
    MANY_THRESHOLDS = auto()  # three or four bids: a pass each, at a tenth of a core rule's cost
    CORRELATED = auto()  # one bid against thresholds that are drawn anew for each value
    SMOOTH = auto()  # a global bidder is integrated out, and little is left to sample
    BISECTED = auto()  # one bid under a plug-in: a few auctions per sample give the whole table
    PIECES = auto()  # one bid or two with breakpoints: the same, exactly, and once for all tables
    GENERAL = auto()  # every bid is run in every scenario


class BidCost(Enum):
    """What one more bid adds to the work of a table."""

    NONE = auto()  # next to nothing
    LOW = auto()  # a short exact sum, whose large jumps also call for many bids
    FULL = auto()


class Method(Protocol):
    """A way to compute a bidder's expected allocation and payment. A subclass writes `name` and
    `sums`, and overrides whichever defaults do not fit it."""

    opponents: Opponents
    saving: int = 1  # It needs this many times fewer samples than are usual in its regime.

    @property
    def name(self) -> str:
        """The name of the method in a certificate."""

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        """The (parts, m, k) win probabilities and (parts, m) signed payments of (m, r) bids, to be
        summed over the parts. They do not depend on the own value. `only` picks one block."""

    def remainder(self, values: Floats, bids: Floats, workers: Workers, only: int | None) -> Floats:
        """The (q, c) utility that `sums` leaves out, for (q, d) values and (q or 1, c, r) bids."""
        return np.zeros(())

    @property
    def has_slopes(self) -> bool:
        """Whether the method offers `slopes`."""
        return False

    def slopes(self, worth: Floats, bids: Floats, width: float) -> Floats:
        """The (q, r) gradient of expected utility at (q, r) bids, if the awards have this (q, k)
        worth. Jumps in utility are spread over the bids within `width` of them."""
        raise TypeError(f"the method {self.name!r} has no slopes")

    def best_on_grid(self, worth: Floats, amounts: Floats, played: Floats) -> Floats | None:
        """The best (q, r) bids made of the rising `amounts`, if the awards have this (q, k) worth.
        Among equally good bids it takes those nearest to the `played` ones. None if the method has
        no quick way to find them."""
        return None

    @property
    def by_thresholds(self) -> bool:
        """Whether the sums use only thresholds, the least bids that win in each scenario."""
        return False

    @property
    def smooth(self) -> bool:
        """Whether a global bidder is integrated out, which makes utility smooth in the bid."""
        return self.opponents.global_bidder is not None and not self.by_thresholds

    @property
    def sampled(self) -> bool:
        """Whether the blocks are random samples, rather than parts of an exact sum."""
        return self.opponents.exact_terms is None

    @property
    def terms(self) -> int:
        """The number of scenarios."""
        return self.opponents.exact_terms or self.opponents.sampling.samples

    @property
    def error(self) -> float:
        """How far a utility may be off, apart from sampling and rounding."""
        return self.opponents.sampling.tolerance if self.smooth else 0.0

    @property
    def caveats(self) -> list[str]:
        """The notes that a certificate must carry if it uses this method."""
        return []

    @property
    def regime(self) -> Regime:
        domain, problem = self.opponents.domain, self.opponents.problem
        cheap = self.opponents.dimensions <= 2 or problem.linear
        simple = cheap and domain.width == 1 and domain.plain
        return Regime.SMOOTH if self.smooth and simple else Regime.GENERAL

    @property
    def bid_cost(self) -> BidCost:
        if self.regime in (Regime.HIGHEST_BID, Regime.THRESHOLDS, Regime.PIECES):
            return BidCost.NONE
        short = self.opponents.problem.linear and not self.sampled and self.terms < FEW_SCENARIOS
        return BidCost.LOW if short and not self.smooth else BidCost.FULL

    @property
    def work(self) -> tuple[float, float]:
        """The rough cost in nanoseconds of starting a table, and of each bid in it."""
        return 0.0, AUCTION_WORK * self.terms + ROW_WORK

    @cached_property
    def blocks(self) -> list[Block]:
        return [Block(self.opponents, index) for index in range(self.opponents.sampling.blocks)]

    def filled(self, only: int | None = None) -> list[Block]:
        """The blocks that hold scenarios, or `only` one."""
        return self.blocks[: self.opponents.filled_blocks] if only is None else [self.blocks[only]]

    def thresholds(self, workers: Workers, whole: bool = True) -> Thresholds:
        """The thresholds of all scenarios or, if not `whole`, of just one block of samples."""
        blocks = self.filled(0 if self.sampled and not whole else None)
        eligible = [(True,) * self.opponents.problem.slots] * len(blocks)
        parts = workers.map(Block.thresholds, blocks, eligible)
        columns = zip(*(attrs.astuple(part, recurse=False) for part in parts), strict=True)
        return Thresholds(*(np.concatenate(column) for column in columns))
