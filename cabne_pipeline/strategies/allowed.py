"""Strategies and the bids that a bidder is allowed."""

from collections.abc import Callable, Collection

import attrs
import numpy as np

from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import Cellwise, PiecewiseLinear, Strategy, lotteries_of
from cabne_pipeline.strategies.cells import cell_ranges
from cabne_pipeline.strategies.inspection import possible_values, probed_values

# A bid within this share of the stakes of an allowed bid differs from it only by rounding.
_ROUNDING = 1e-9


def with_allowed_bids(bidder: Bidder, strategy: Strategy) -> Strategy:
    """The strategy with its listed bids rounded to allowed ones, but not the interpolated bids."""
    if bidder.allowed is ANY_BID or not isinstance(strategy, Cellwise | PiecewiseLinear):
        return strategy
    bids = bidder.allowed.nearest(strategy.bids)
    return strategy if np.array_equal(bids, strategy.bids) else attrs.evolve(strategy, bids=bids)


def rounded_to_allowed(domain: Domain, profile: StrategyProfile) -> StrategyProfile:
    """The profile with each strategy's listed bids rounded to allowed ones."""
    return profile.replace({b.name: with_allowed_bids(b, profile[b.name]) for b in domain.bidders})


def check_bids(domain: Domain, bidder: Bidder, bids: Floats, place: Callable[[int], str]) -> None:
    """Refuses the first of (n, r) bids that is not allowed; `place` describes its row."""
    errors = np.abs(bidder.allowed.nearest(bids) - bids).max(axis=1)
    for row in np.flatnonzero(
        errors > _ROUNDING * domain.stakes + 8 * np.spacing(bids.max(axis=1))
    )[:1]:
        raise InputError(f"{place(row)}, but the bids of {bidder.name!r} must {bidder.allowed}")


def check_allowed(
    domain: Domain, profile: StrategyProfile, names: Collection[str] | None = None
) -> None:
    """Raise `InputError` if a bidder in `names`, or any bidder, is seen to make a forbidden bid."""
    for bidder in domain.bidders:
        if bidder.allowed is not ANY_BID and (names is None or bidder.name in names):
            _check_strategy(domain, bidder, profile[bidder.name])


def _check_strategy(domain: Domain, bidder: Bidder, strategy: Strategy) -> None:
    if isinstance(strategy, Cellwise):
        first, _, occupied = cell_ranges(bidder, strategy.partition)
        plays = lotteries_of(strategy).take(np.flatnonzero(occupied))
        values, bids = first[occupied][plays.owners], plays.bids
    else:
        values = possible_values(bidder, probed_values(bidder, strategy))
        bids = strategy(values)
    kind = "linearly interpolated " * isinstance(strategy, PiecewiseLinear)

    def place(row: int) -> str:
        return f"the {kind}strategy bids {bids[row].tolist()} at {values[row].tolist()}"

    check_bids(domain, bidder, bids, place)
