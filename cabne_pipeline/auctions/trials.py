"""Bids for trial auctions, which can refute a property of a mechanism but cannot prove it."""

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.strategies.inspection import bid_pool, some_bids

# The number of values drawn from each prior. Trials choose among the bids made at these values.
_POOL = 1025


def probe_bids(domain: Domain, count: int, ties: bool = True) -> Floats:
    """Varied, seeded bids. With `ties`, a quarter are rounded so that ties and zeros occur."""
    rng = np.random.default_rng(0)
    bids = 1.5 * rng.random((count, len(domain.bidders), domain.width))
    if ties:
        bids[::4] = np.round(2 * bids[::4]) / 2
    bids[1::4] *= 2 * rng.random((len(bids[1::4]), 1, 1))
    for index, bidder in enumerate(domain.bidders):
        bids[:, index] *= bidder.top_bids.max() or domain.scale
        bids[:, index, bidder.shape[1] :] = 0
    return domain.nearest_allowed(bids)


def profile_bids(domain: Domain, profile: StrategyProfile, count: int) -> Floats:
    """Seeded (count, bidders, width) bids from the profile. With equal chances, a bid is made at a
    value drawn from the prior, is any bid in the strategy's `bid_pool`, or is an extreme one."""
    rng, bids = np.random.default_rng(0), np.zeros((count, len(domain.bidders), domain.width))
    for index, bidder in enumerate(domain.bidders):
        strategy = profile[bidder.name]
        values = np.column_stack([rng.choice(prior.typical, _POOL) for prior in bidder.values])
        values, pool = bidder.in_order(values), bid_pool(bidder, strategy)
        extremes = pool[np.concatenate([pool.argmin(axis=0), pool.argmax(axis=0)])]
        drawn = np.array(
            [rng.choice(each, count) for each in (some_bids(strategy, values), pool, extremes)]
        )
        bids[:, index, : pool.shape[1]] = drawn[rng.integers(3, size=count), np.arange(count)]
    return domain.nearest_allowed(bids)


def outlying_bids(
    domain: Domain, profile: StrategyProfile, bids: Floats, own: int, edges: Floats
) -> Floats:
    """Copies of the auctions `bids`, each with one opponent's bid replaced, to cover rare bids.
    Between any two `edges`, the least and the greatest of an opponent's bids are tried."""
    auctions: list[Floats] = []
    kinds = {(id(profile[b.name]), b.values): k for k, b in enumerate(domain.bidders) if k != own}
    for index in kinds.values():
        pool, rows = bid_pool(domain.bidders[index], profile[domain.names[index]]), set()
        for amounts in pool.T:
            order = np.argsort(amounts)
            cuts = np.searchsorted(amounts[order], edges)
            rows |= set(order[np.clip([cuts - 1, cuts], 0, len(order) - 1)].ravel())
        for row in sorted(rows):
            auctions.append(bids[len(auctions) % len(bids)].copy())
            auctions[-1][index, : pool.shape[1]] = pool[row]
    return domain.nearest_allowed(np.reshape(auctions, (-1, *bids.shape[1:])))


def trial_bids(domain: Domain, profile: StrategyProfile, count: int) -> Floats:
    """Bids for `count` trial auctions: half from the profile, and half from `probe_bids`."""
    return np.concatenate(
        [profile_bids(domain, profile, count // 2), probe_bids(domain, count // 2)]
    )


def payment_slack(bidder: Bidder, bids: Floats, share: float) -> Floats:
    """The payment error allowed in each auction: a `share` of the range of worth, plus rounding."""
    spread = bidder.range_of_worth(bidder.high - bidder.low)
    return np.asarray(share * spread + 16 * TIE_TOLERANCE * bids.max(axis=(1, 2)))
