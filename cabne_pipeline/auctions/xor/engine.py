"""One interface to the engines that run a built-in rule."""

import attrs
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import checked_bids
from cabne_pipeline.auctions.xor.enumerated import run_auctions
from cabne_pipeline.auctions.xor.market import market_of
from cabne_pipeline.auctions.xor.payments import Rule
from cabne_pipeline.auctions.xor.tabulation import tabulate
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Reserve, Scenarios


@attrs.frozen
class Engine:
    """Runs a built-in rule: compiled if the allocations can be enumerated, else by cvxpy."""

    rule: Rule
    reserve: Reserve

    def __call__(self, domain: Domain, bids: ArrayLike) -> tuple[Floats, Floats]:
        bids = checked_bids(domain, bids)
        try:
            market = market_of(domain, self.reserve)
        except TooLargeError:
            from cabne_pipeline.auctions.xor.constraint_generation import run_large_auctions

            return run_large_auctions(domain, self.reserve, self.rule, bids)
        return run_auctions(market, self.rule, bids)

    def tabulate(
        self, domain: Domain, bidder: int, scenarios: Scenarios, bids: Floats
    ) -> tuple[Floats, Floats]:
        return tabulate(market_of(domain, self.reserve), self.rule, bidder, scenarios, bids)
