"""One bidder's decision problem."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.formats.simultaneous import Simultaneous
from cabne_pipeline.auctions.formats.units import UnitSale
from cabne_pipeline.auctions.guard import call_plugin, checked_breakpoints, checked_outcome
from cabne_pipeline.auctions.limits import is_large
from cabne_pipeline.auctions.xor.allocation.market import (
    bundle_reserves,
    good_reserves,
    is_listed,
    market_of,
    wins_alone,
)
from cabne_pipeline.auctions.xor.allocation.subsets import best_welfare, find_thresholds_by_subsets
from cabne_pipeline.auctions.xor.allocation.threshold_sums import Offers
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds, find_thresholds
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import Strategy
from cabne_pipeline.records.utility import ROI
from cabne_pipeline.values.correlation import is_independent


@attrs.frozen(eq=False)
class Problem:
    """What should bidder `own` bid, if the others play their strategies in `profile`?

    The bidder's r bids are called *slots*. With XOR bids, the *threshold* of a slot is the least
    bid with which it could win, given the others' bids. Worth, payments and thresholds are
    *signed*: in a procurement they are the negatives of costs and prices. Bids themselves are never
    negated.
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
        return self.bidder.shape[1]

    @property
    def awards(self) -> int:
        return len(self.bidder.awards)

    def worth_at(self, values: Floats) -> Floats:
        """The (…, k) signed worth that the bidder states for each award, at (…, d) values."""
        worth = self.bidder.worth_at(values)
        return -worth if self.domain.procurement else worth

    @cached_property
    def reserves(self) -> Floats:
        """The reserve of each slot. A bid not named after a good gets the awards' lowest one."""
        reserve, named = self.mechanism.reserve, self.bidder.bids
        own = bundle_reserves(self.domain, reserve)[self.own, : self.awards]
        if named is None:
            return own
        prices = good_reserves(self.domain, reserve)
        return np.array([prices.get(name, own.min()) for name in named])

    @cached_property
    def top_value(self) -> float:
        """The highest worth of any award to any bidder, or 1 if that is zero."""
        stated = (each.top_worth for each in self.domain.bidders)
        return max(float(tops.max()) for tops in (*stated, *self.domain.top_worths)) or 1.0

    @cached_property
    def top_reserve(self) -> float:
        """The highest reserve price of any bidder's bundle."""
        reserves = bundle_reserves(self.domain, self.mechanism.reserve)
        return float(reserves[np.isfinite(reserves)].max())

    @cached_property
    def large(self) -> bool:
        """Whether the auction is too large for grids and for the checker; see `is_large`."""
        return is_large(self.domain, self.mechanism)

    @cached_property
    def private(self) -> bool:
        """Whether the bidder has private values, and so knows what each award is worth."""
        return not self.domain.is_interdependent(self.own)

    @cached_property
    def linear(self) -> bool:
        """Whether a bid's expected utility is linear in the own value (the paper's Lemma 1)."""
        affine = self.bidder.utility is None and not self.domain.modelled_worth
        return affine and is_independent(self.domain, self.own)

    @cached_property
    def _rule(self) -> object:
        outcome = self.mechanism.outcome
        other = outcome.beyond_xor_sales(self.domain) if isinstance(outcome, Engine) else None
        return other or outcome

    @property
    def unit_sale(self) -> UnitSale | None:
        """The rule, if it is a built-in sale of several units of one good."""
        return self._rule if isinstance(self._rule, UnitSale) else None

    @property
    def pays_threshold(self) -> bool:
        """Whether the rule declares that the bidder pays the least XOR bid that would have won."""
        pricing = self.mechanism.pricing
        alone = pricing == "core" and wins_alone(self.domain, self.own)
        return self.domain.xor and (pricing == "vcg" or alone)

    @property
    def pays_within_bids(self) -> bool:
        """Whether the bidder is known to pay only when winning, and between zero and the bids."""
        ours = isinstance(self._rule, UnitSale | Simultaneous)
        return ours or (self.mechanism.pricing != "other" and self.domain.xor)

    @property
    def may_lower_to_worth(self) -> bool:
        """Whether the bidder pays as bid and never loses by lowering a bid to its bundle's top
        worth. Lowering can hurt if it drags later bids down or wins another bundle of unknown
        worth."""
        harmless = self.slots == 1 or (self.private and not self.bidder.allowed.sorted)
        return self.mechanism.pricing == "bid" and self.domain.xor and harmless

    @cached_property
    def truth_is_best(self) -> bool:
        """Whether the rule's claims imply that no bid ever beats the bidder's truthful one."""
        if not self.bidder.may_bid_truthfully:
            return False
        if not self.private:  # With interdependent values, winning is news about the worth.
            return False
        if isinstance(self.bidder.utility, ROI) and self.awards > 1:
            return False  # The award with the largest payoff need not have the best return.
        rule, name = self._rule, self.mechanism.name
        claim = rule.dominant if isinstance(rule, UnitSale) else self.mechanism.dominant
        if claim is not None and call_plugin(name, claim, self.domain, self.own):
            return True
        return self.pays_threshold

    @property
    def has_thresholds(self) -> bool:
        """Whether the bidder's expected utilities can be computed from thresholds alone."""
        neutral = self.bidder.utility is None
        certain = self.mechanism.pricing == "bid" and (neutral or self.private)
        return certain or (neutral and self.pays_threshold)

    def thresholds(
        self, bids: Floats, weights: Floats, eligible: Sequence[bool] | None = None
    ) -> Thresholds:
        """The bidder's thresholds in (n, bidders, width) auctions. `eligible` says which slots meet
        their reserve; by default all do."""
        if isinstance(self._rule, Listed):
            return self._rule.thresholds(self.domain, self.own, bids, weights)
        flags = np.ones(self.slots, np.bool_) if eligible is None else np.array(eligible)
        if not is_listed(self.domain):
            reserve = self.mechanism.reserve
            return find_thresholds_by_subsets(self.domain, reserve, self.own, bids, weights, flags)
        market = market_of(self.domain, self.mechanism.reserve)
        return find_thresholds(market, self.own, bids, weights, flags, self.top_value)

    def least_winning_bids(self, bids: Floats) -> Floats:
        """The (n, r) amounts at which each bid ties with losing, in an XOR sale. This is quicker
        than `thresholds`, since it does not count tied allocations."""
        try:
            welfare = best_welfare(self.domain, self.mechanism.reserve, self.own, bids)
        except TooLargeError:
            welfare = self.thresholds(bids, np.ones(len(bids))).welfare
        return welfare[:, :1] - welfare[:, 1:] + self.reserves

    def offers(self, nets: Floats, ranked: bool = True) -> Offers:
        """The bidder's (m, r) bids net of reserves, prepared for sums over `thresholds`."""
        return Offers(nets, self.reserves, isinstance(self._rule, Listed), ranked)

    @property
    def has_breakpoints(self) -> bool:
        return isinstance(self._rule, UnitSale) or self.mechanism.breakpoints is not None

    def breakpoints(self, bids: Floats) -> Floats:
        """The (n, r, any) own bids at which the outcome can change its form; see `Breakpoints`."""
        claim = self.mechanism.breakpoints or getattr(self._rule, "breakpoints")  # noqa: B009
        return checked_breakpoints(self.mechanism.name, claim, self.domain, self.own, bids)

    def outcomes(self, bids: Floats) -> tuple[Floats, Floats]:
        """The bidder's (n, k) chances and (n,) signed payments in (n, bidders, width) auctions."""
        wins, payments = checked_outcome(self.mechanism, self.domain, bids)
        paid = payments[:, self.own]
        return wins[:, self.own, : self.awards], -paid if self.domain.procurement else paid
