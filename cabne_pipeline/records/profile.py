"""A strategy for each bidder."""

from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain, check_domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, frozen_map
from cabne_pipeline.records.strategy import Mixed, Strategy


@attrs.frozen(repr=False)
class StrategyProfile(Mapping[str, Strategy]):
    """Strategies by bidder name: `profile["L1"](values)` takes (n, d) values to (n, r) bids."""

    strategies: Mapping[str, Strategy] = attrs.field(converter=frozen_map)

    def __getitem__(self, name: str) -> Strategy:
        return self.strategies[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.strategies)

    def __len__(self) -> int:
        return len(self.strategies)

    def replace(self, strategies: Mapping[str, Strategy]) -> "StrategyProfile":
        """A profile in which the named bidders play these strategies instead."""
        return StrategyProfile({**self.strategies, **strategies})

    @property
    def mixed(self) -> bool:
        return any(isinstance(strategy, Mixed) for strategy in self.values())

    def bids(
        self,
        domain: Domain,
        values: Floats,
        without: int | None = None,
        draws: Floats | None = None,
    ) -> Floats:
        """(n, bidders, width) bids for all values side by side; zeros for bidder `without`.

        Mixed strategies need (n, bidders) `draws`.
        """
        bids = np.zeros((len(values), len(domain.bidders), domain.width))
        for index, bidder in enumerate(domain.bidders):
            if index != without:
                strategy, own = self[bidder.name], values[:, domain.value_columns[index]]
                own = bidder.in_order(own)
                own = strategy(own) if draws is None else strategy(own, draws[:, index])
                bids[:, index, : own.shape[1]] = own
        return domain.nearest_allowed(bids)

    def __repr__(self) -> str:
        return f"StrategyProfile({self.strategies!r})"


def truthful(domain: Domain) -> StrategyProfile:
    """The profile in which everyone bids truthfully, as nearly as budgets and steps allow."""
    check_domain(domain)
    return StrategyProfile({bidder.name: bidder.truthful for bidder in domain.bidders})


def check_shape(bidder: Bidder, strategy: object) -> None:
    """Raise `InputError` unless this is a strategy with the bidder's numbers of values and bids."""
    if not isinstance(strategy, Strategy):
        raise InputError(f"the strategy of {bidder.name!r} must be a record, not {strategy!r}")
    if strategy.shape != bidder.shape:
        raise InputError(
            f"the strategy of {bidder.name!r} takes {strategy.shape[0]} values to "
            f"{strategy.shape[1]} bids, but he has {bidder.shape[0]} and {bidder.shape[1]}"
        )
