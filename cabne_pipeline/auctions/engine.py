"""One interface to the engines that run a built-in rule."""

import attrs

from cabne_pipeline.auctions.enumerated import run_auctions
from cabne_pipeline.auctions.market import market_of
from cabne_pipeline.auctions.payments import Rule
from cabne_pipeline.auctions.tabulation import tabulate
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Reserve, Scenarios


@attrs.frozen
class Engine:
    """Runs a built-in rule."""

    rule: Rule
    reserve: Reserve

    def __call__(self, domain: Domain, bids: Floats) -> tuple[Floats, Floats]:
        return run_auctions(market_of(domain, self.reserve), self.rule, bids)

    def tabulate(
        self, domain: Domain, bidder: int, scenarios: Scenarios, bids: Floats
    ) -> tuple[Floats, Floats]:
        return tabulate(market_of(domain, self.reserve), self.rule, bidder, scenarios, bids)
