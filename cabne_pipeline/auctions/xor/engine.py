"""One interface to the engines that run a built-in rule."""

from contextlib import suppress

import attrs
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import checked_bids
from cabne_pipeline.auctions.formats.listed import Listed
from cabne_pipeline.auctions.formats.units import Price, UnitSale
from cabne_pipeline.auctions.xor.allocation.market import is_listed, market_of
from cabne_pipeline.auctions.xor.allocation.subsets import choices_of, run_by_subsets
from cabne_pipeline.auctions.xor.core.payments import Charge, Rule
from cabne_pipeline.auctions.xor.enumerated import run_auctions
from cabne_pipeline.auctions.xor.tabulation import tabulate
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Reserve, Scenarios


@attrs.frozen
class Engine:
    """Runs a built-in rule: from a list of all allocations or over sets of goods, whichever is
    quicker, or else by integer programs.

    First price and VCG also work in domains that are not XOR sales; see `beyond_xor_sales`.
    """

    rule: Rule
    reserve: Reserve

    def __call__(self, domain: Domain, bids: ArrayLike) -> tuple[Floats, Floats]:
        if other := self.beyond_xor_sales(domain):
            return other(domain, bids)
        bids = checked_bids(domain, bids)
        with suppress(TooLargeError):
            if self.needs_no_core and _sets_are_quicker(domain):
                return run_by_subsets(domain, self.reserve, bids, self.rule.charge == Charge.VCG)
        if is_listed(domain):
            return run_auctions(market_of(domain, self.reserve), self.rule, bids)
        from cabne_pipeline.auctions.xor.core.constraint_generation import run_large_auctions

        return run_large_auctions(domain, self.reserve, self.rule, bids)

    @property
    def needs_no_core(self) -> bool:
        """Whether the rule is first price or VCG, whose payments follow from best welfares."""
        return self.rule.charge in (Charge.BID, Charge.VCG)

    def beyond_xor_sales(self, domain: Domain) -> Listed | UnitSale | None:
        """The rule to run if the domain is not an XOR sale, else None. Raises if none fits."""
        if domain.xor_sale:
            return None
        vcg = self.rule.charge == Charge.VCG
        if not domain.xor and vcg and len(domain.goods) == 1:
            return UnitSale(Price.OTHERS_LOSING, self.reserve)
        if not domain.xor:
            fitting = "'simultaneous'" if len(domain.goods) > 1 else "'discriminatory'"
            raise InputError(
                f"the rule needs one bid for each bundle, which {domain.name!r} does not have; "
                f"name a rule for its bids, such as {fitting}"
            )
        if not self.needs_no_core:
            raise InputError(
                f"core rules are for sales of one unit of each good; in {domain.name!r}, "
                "name another rule, such as 'first-price' or 'vcg'"
            )
        if self.reserve:
            instead = "; a procurement has a cap" * domain.procurement
            raise InputError(f"the rule takes no reserve in {domain.name!r}{instead}")
        return Listed(vcg)

    def tabulate(
        self, domain: Domain, bidder: int, scenarios: Scenarios, bids: Floats
    ) -> tuple[Floats, Floats]:
        return tabulate(market_of(domain, self.reserve), self.rule, bidder, scenarios, bids)


def _sets_are_quicker(domain: Domain) -> bool:
    """Whether a pass over sets of goods takes fewer steps than one over all allocations. Where
    goods are alike, thousands of allocations tie, and the list would price each of them."""
    return not is_listed(domain) or len(choices_of(domain).slot) < len(market_of(domain, 0).parent)
