"""One bidder's decision problem."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.xor.market import bundle_reserves, market_of, wins_alone
from cabne_pipeline.auctions.xor.thresholds import Thresholds, find_thresholds
from cabne_pipeline.records.domain import Bidder, Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import Strategy
from cabne_pipeline.values.correlation import is_independent


@attrs.frozen(eq=False)
class Problem:
    """What should bidder `own` bid, if the others play their strategies in `profile`?

    His *slots* are the r bundles that he bids on. Given the others' bids, the *threshold* of a
    slot is the least bid with which it could win.
    """

    domain: Domain
    mechanism: Mechanism
    profile: StrategyProfile
    own: int

    @property
    def bidder(self) -> Bidder:
        return self.domain.bidders[self.own]

    @property
    def strategy(self) -> Strategy:
        return self.profile[self.bidder.name]

    @property
    def others(self) -> dict[int, tuple[Bidder, Strategy]]:
        """The opponents and their strategies, by index."""
        bidders = enumerate(self.domain.bidders)
        return {k: (each, self.profile[each.name]) for k, each in bidders if k != self.own}

    @property
    def slots(self) -> int:
        return len(self.bidder.bid_bundles)

    @cached_property
    def reserves(self) -> Floats:
        """Those of his own slots."""
        return bundle_reserves(self.domain, self.mechanism.reserve)[self.own, : self.slots]

    @cached_property
    def top_value(self) -> float:
        """The highest of anyone's values."""
        return max(float(each.high.max()) for each in self.domain.bidders) or 1.0

    @cached_property
    def linear(self) -> bool:
        """Is a bid's expected utility linear in his value (the paper's Lemma 1)?"""
        return self.bidder.utility is None and is_independent(self.domain, self.own)

    @property
    def pays_threshold(self) -> bool:
        """Does the mechanism declare that he pays the least bid that would have won?"""
        pricing = self.mechanism.pricing
        return pricing == "vcg" or (pricing == "core" and wins_alone(self.domain, self.own))

    @property
    def has_thresholds(self) -> bool:
        """Are his expected utilities a matter of thresholds alone?"""
        neutral = self.bidder.utility is None
        return self.mechanism.pricing == "bid" or (neutral and self.pays_threshold)

    def thresholds(
        self, bids: Floats, weights: Floats, eligible: Sequence[bool] | None = None
    ) -> Thresholds:
        """In (n, bidders, width) auctions; `eligible` slots meet their reserve, by default all."""
        flags = np.ones(self.slots, np.bool_) if eligible is None else np.array(eligible)
        market = market_of(self.domain, self.mechanism.reserve)
        return find_thresholds(market, self.own, bids, weights, flags)

    def outcomes(self, bids: Floats) -> tuple[Floats, Floats]:
        """His (n, r) chances and (n,) payments in (n, bidders, width) auctions."""
        wins, payments = checked_outcome(self.mechanism, self.domain, bids)
        return wins[:, self.own, : self.slots], payments[:, self.own]
