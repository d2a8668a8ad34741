"""Trial auctions that test what a mechanism is like."""

import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.market import market_of, wins_alone
from cabne_pipeline.numerics.blocks import pays_threshold
from cabne_pipeline.numerics.placement import even_axes
from cabne_pipeline.numerics.thresholds import find_thresholds
from cabne_pipeline.records.domain import Bidder, Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy, Truthful

TRUTHFULNESS_TRIALS = 4096


def probe_bids(domain: Domain, count: int) -> Floats:
    """The same varied bids every time; a quarter are rounded, which makes ties and zeros."""
    rng = np.random.default_rng(0)
    bids = 1.5 * rng.random((count, len(domain.bidders), domain.width))
    bids[::4] = np.round(2 * bids[::4]) / 2
    bids[1::4] *= 2 * rng.random((len(bids[1::4]), 1, 1))
    for index, bidder in enumerate(domain.bidders):
        bids[:, index] *= bidder.high.max() or domain.scale
        bids[:, index, len(bidder.bid_bundles) :] = 0
    return bids


def truth_is_dominant(domain: Domain, mechanism: Mechanism, bidder: int) -> bool:
    """Does he pay the least bid that would have won: by declaration, or in every trial?"""
    if mechanism.pricing != "other" or not mechanism.efficient:
        return pays_threshold(domain, mechanism, bidder)
    if not wins_alone(domain, bidder):
        return False
    bids, market = probe_bids(domain, TRUTHFULNESS_TRIALS), market_of(domain, mechanism.reserve)
    slots = len(domain.bidders[bidder].bid_bundles)
    found = find_thresholds(market, bidder, bids, np.ones(len(bids)), np.ones(slots, np.bool_))
    wins, payments = checked_outcome(mechanism, domain, bids)
    due = (wins[:, bidder, :slots] * (found.levels + market.reserve[bidder, :slots])).sum(axis=1)
    return bool(np.abs(payments[:, bidder] - due).max() <= 1e-7 * domain.scale)


def is_truthful(bidder: Bidder, strategy: Strategy) -> bool:
    """Does it bid the bundles' worth, up to rounding, on a fine grid and at its control points?"""
    count = round(4097 ** (1 / len(bidder.values)))
    values = grid_points(even_axes(bidder.low, bidder.high, count))
    if isinstance(strategy, PiecewiseLinear):
        values = np.concatenate([values, np.clip(strategy.points, bidder.low, bidder.high)])
    error = np.abs(strategy(values) - Truthful(bidder.worth)(values)).max()
    return bool(error <= 1e-12 * bidder.high.max())
