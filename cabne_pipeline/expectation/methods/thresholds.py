"""Rules in which winners pay their bids or their thresholds: one allocation problem a scenario."""

from collections.abc import Callable

import attrs
import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.shares import net_bids
from cabne_pipeline.auctions.xor.allocation.threshold_slopes import pay_as_bid_slopes
from cabne_pipeline.auctions.xor.allocation.threshold_sums import Offers
from cabne_pipeline.expectation.blocks import Block, pooled
from cabne_pipeline.expectation.method import Method, Regime
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import Workers

# Sums outcomes over thresholds, given which bids meet their reserves and the (m, r) net bids.
Adder = Callable[[tuple[bool, ...], Floats], tuple[Floats, Floats]]
# Opposing bids are raised by this share of the top value, so that a tie with one at the reserve
# still shows as a reason to bid more.
_HAIR = 1e-9


@attrs.define(eq=False, slots=False)
class ThresholdSums(Method):
    """Computes expected outcomes from the least bid that wins each bundle in each scenario."""

    opponents: Opponents
    name = "thresholds"
    by_thresholds = True

    @property
    def regime(self) -> Regime:
        return Regime.THRESHOLDS if self.opponents.problem.slots <= 2 else Regime.MANY_THRESHOLDS

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        def add(eligible: tuple[bool, ...], nets: Floats) -> tuple[Floats, Floats]:
            offers = self.opponents.problem.offers(nets)
            return pooled(workers, _block_sums, self.filled(only), parts, eligible, offers)

        return threshold_outcomes(self.opponents.problem, bids, add, (parts,))

    @property
    def has_slopes(self) -> bool:
        """Whether this is an XOR sale under first price. It is left out with one bid or two in a
        small auction, where a whole table of utilities is cheaper than the slopes."""
        problem = self.opponents.problem
        many = problem.slots > 2 or problem.large
        return many and problem.domain.xor_sale and problem.mechanism.pricing == "bid"

    def slopes(self, worth: Floats, bids: Floats, width: float) -> Floats:
        """The jump of utility at a reserve is left out, since a bidder who knows the worth meets
        any reserve that is affordable. Smoothing it would hold all bids a little too high."""
        problem, drawn = self.opponents.problem, [block.scenarios() for block in self.filled()]
        reserves, hair = problem.reserves * problem.private, _HAIR * problem.top_value
        others = np.vstack([each.bids[0] for each in drawn])
        thresholds = problem.least_winning_bids(others + hair * (others >= 0))
        thresholds -= 2 * width * (thresholds < reserves + hair / 2).any(axis=1, keepdims=True)
        weights = np.concatenate([each.weights[0] for each in drawn])
        eligible = np.where(bids < reserves, -MAX_BID, bids)
        return pay_as_bid_slopes(thresholds, weights, eligible, worth - bids, width)


def _block_sums(block: Block, eligible: tuple[bool, ...], offers: Offers) -> tuple[Floats, Floats]:
    return offers.sums(block.thresholds(eligible))


def threshold_outcomes(
    problem: Problem, bids: Floats, add: Adder, parts: tuple[int, ...] = ()
) -> tuple[Floats, Floats]:
    """The win probabilities and signed payments of (m, r) bids, from the sums that `add` gives. If
    those sums have leading axes of shape `parts`, so do the results."""
    wins, paid = np.zeros((*parts, *bids.shape)), np.zeros((*parts, len(bids)))
    if problem.domain.procurement:  # Prices count as negative bids, and no reserve rules one out.
        wins[...], paid[...] = add((True,) * problem.slots, -bids)
        as_bid = problem.mechanism.pricing == "bid"
        return wins, -np.einsum("...mr,mr->...m", wins, bids) if as_bid else paid
    nets = net_bids(bids, problem.reserves)
    eligible = nets >= 0
    patterns = eligible @ (np.uint64(1) << np.arange(nets.shape[1], dtype=np.uint64))
    for pattern in np.unique(patterns[patterns > 0]):
        rows = np.flatnonzero(patterns == pattern)
        wins[..., rows, :], paid[..., rows] = add(tuple(eligible[rows[0]]), nets[rows])
    if problem.mechanism.pricing == "bid":
        return wins, np.einsum("...mr,mr->...m", wins, bids)
    return wins, paid + np.einsum("...mr,r->...m", wins, problem.reserves)
