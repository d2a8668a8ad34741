"""Varied starting profiles, each of which suggests another way for bidders to coordinate."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.profile import StrategyProfile, truthful
from cabne_pipeline.records.strategy import Formula

# Common prices are tried at these shares of the way from the least to the greatest worth of a good.
_PRICES = (0.25, 0.5, 0.75)


def rough_starts(domain: Domain) -> dict[str, StrategyProfile]:
    """Profiles from which a search may reach different equilibria, by a short description."""
    starts = {"truthful": truthful(domain), "shaded": _profile(domain, partial(_shaded, domain))}
    if any(np.ptp(_sizes(bidder)) for bidder in domain.bidders):
        starts["largest bundles only"] = _profile(domain, partial(_largest_only, domain))
    return starts


def conventions(domain: Domain) -> dict[str, StrategyProfile]:
    """Profiles in which all bidders keep to one price for each good, by a short description.

    A search would blur the jumps of such a profile, so it is only tested as it stands.
    """
    ends = [b.truthful(np.stack([b.low, b.high])) / _sizes(b) for b in domain.bidders]
    low, high = min(each.min() for each in ends), max(each.max() for each in ends)
    ways: dict[str, Callable[[Bidder, Floats], Floats]] = {}
    for price in low + np.array(_PRICES) * (high - low):
        ways[f"take or leave {price:.4g}"] = partial(_posted, domain, price)
        ways[f"pooling at {price:.4g}"] = partial(_pooling, price)
    return {name: _profile(domain, way) for name, way in ways.items()}


def _profile(domain: Domain, way: Callable[[Bidder, Floats], Floats]) -> StrategyProfile:
    return StrategyProfile(
        {b.name: Formula(partial(_allowed, way, b), b.shape, b.name) for b in domain.bidders}
    )


def _allowed(way: Callable[[Bidder, Floats], Floats], bidder: Bidder, values: Floats) -> Floats:
    return bidder.allowed.nearest(way(bidder, bidder.truthful(values)))


def _sizes(bidder: Bidder) -> Floats:
    """The number of goods that each bid is for."""
    if bidder.bids is not None:
        return np.ones(len(bidder.bids))
    return np.array([len(bundle) for bundle in bidder.awards], np.float64)


def _sells(domain: Domain, bidder: Bidder) -> bool:
    return domain.procurement or bidder.seller


def _staying_out(domain: Domain, bidder: Bidder) -> float:
    """A bid that is too poor to win."""
    return 2 * max(float(each.top_bids.max()) for each in domain.bidders) * _sells(domain, bidder)


def _shaded(domain: Domain, bidder: Bidder, truth: Floats) -> Floats:
    return truth * (1.5 if _sells(domain, bidder) else 0.5)


def _largest_only(domain: Domain, bidder: Bidder, truth: Floats) -> Floats:
    sizes = _sizes(bidder)
    return np.where(sizes == sizes.max(), truth, _staying_out(domain, bidder))


def _posted(domain: Domain, price: float, bidder: Bidder, truth: Floats) -> Floats:
    bids = price * _sizes(bidder)
    gains = truth <= bids if _sells(domain, bidder) else truth >= bids
    return np.where(gains, bids, _staying_out(domain, bidder))


def _pooling(price: float, bidder: Bidder, truth: Floats) -> Floats:
    return np.tile(price * _sizes(bidder), (len(truth), 1))
