"""One bidder, and the bidder who takes that place in the equivalent auction."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.instruments.amounts import product, quotient
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.utility import CARA, CRRA, ROI, Utility
from cabne_pipeline.values.transformed import affine_image

# A counted bid within this share of an allowed one differs from it only by rounding.
_ROUNDING = 1e-14


@attrs.frozen
class _OfRealMoney:
    """A user's utility function, for payoffs that are counted in units of `factor`."""

    utility: Utility
    factor: float

    def __call__(self, payoff: Floats) -> Floats:
        return np.asarray(self.utility(self.factor * payoff)) / self.factor


@attrs.frozen(eq=False)
class Counterpart:
    """How the bidder at `index` of the user's `domain` appears in the equivalent auction.

    Attributes:
        factor: the money that changes hands for each unit that the rule counts.
        barred: the goods that are set aside for others.
    """

    domain: Domain
    index: int
    factor: float
    barred: set[str]

    @property
    def stated(self) -> Bidder:
        return self.domain.bidders[self.index]

    @cached_property
    def awards(self) -> list[int]:
        """The awards that the bidder may still win. With none, the bidder is left out."""
        return [k for k, bundle in enumerate(self.stated.awards) if self.barred.isdisjoint(bundle)]

    @cached_property
    def slots(self) -> list[int]:
        """The bids that still count."""
        if self.stated.bids is None:
            return self.awards
        return [k for k, name in enumerate(self.stated.bids) if name not in self.barred]

    @cached_property
    def value_factor(self) -> float:
        """What the bidder's values are divided by.

        A bidder as in the paper gets larger values, and so keeps the solver's fastest methods. Any
        other bidder keeps the values and gets a larger worth, so that no atom is moved by rounding.
        """
        bidder, domain = self.stated, self.domain
        simple = bidder.plain and domain.private and domain.model is None
        whole = len(self.awards) == len(bidder.awards)
        return self.factor if simple and whole and all(p.continuous for p in bidder.values) else 1.0

    @cached_property
    def bidder(self) -> Bidder:
        """The bidder of the equivalent auction."""
        stated, factor = self.stated, self.factor
        if factor == 1 and len(self.awards) == len(stated.awards):
            return stated
        if self.value_factor != 1:
            priors = [affine_image(prior, 1 / factor) for prior in stated.values]
            return attrs.evolve(stated, values=priors, utility=self._utility)
        bids = [*(stated.bids or {}).items()]
        return attrs.evolve(
            stated,
            bundles=[stated.awards[k] for k in self.awards],
            extra_bundles=(),
            value_names=stated.value_labels,
            worth=[f"({stated.worth_texts[k]})/{factor!r}" for k in self.awards],
            bids={bids[k][0]: f"({bids[k][1]})/{factor!r}" for k in self.slots} if bids else None,
            budget=stated.budget and float(quotient(np.array(stated.budget), factor)),
            step=stated.step and float(quotient(np.array(stated.step), factor)),
            utility=self._utility,
        )

    @property
    def _utility(self) -> Utility | None:
        utility = self.stated.utility
        if utility is None or isinstance(utility, CRRA | ROI):  # A scale only multiplies these.
            return utility
        if type(utility) is CARA:
            return CARA(utility.aversion * self.factor)
        return _OfRealMoney(utility, self.factor)

    def counted(self, bids: Floats) -> Floats:
        """What the rule makes of the bidder's (…, r) bids. A multiple of the step stays one."""
        counted = quotient(bids[..., self.slots], self.factor)
        allowed = self.bidder.allowed.nearest(counted)
        return np.where(np.abs(allowed - counted) <= _ROUNDING * counted, allowed, counted)

    @cached_property
    def spreading(self) -> Floats:
        """(counted bids, r): which counted bid each of the bidder's bids follows. A bid on a barred
        bundle is as low as it can be: zero, or the next bid if bids must be in falling order."""
        places, slots = np.arange(self.stated.shape[1]), np.array(self.slots)[:, None]
        follows = np.searchsorted(self.slots, places) == np.arange(len(slots))[:, None]
        return np.asarray(follows if self.stated.allowed.sorted else slots == places, np.float64)

    def submitted(self, counted: Floats) -> Floats:
        """The bids that count as these."""
        return self.stated.allowed.nearest(product(counted, self.factor) @ self.spreading)

    def utility_factor(self, equivalent: Domain) -> float:
        """The bidder's utility in the user's auction, over that in the `equivalent` one."""
        utility, ranges = self.stated.utility, self.domain.scale / equivalent.scale
        if isinstance(utility, CRRA):
            return float(self.factor**utility.rho * ranges ** (1 - utility.rho))
        return ranges if isinstance(utility, ROI) else self.factor
