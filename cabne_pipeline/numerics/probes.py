"""Trial auctions that test what a mechanism is like. They can refute a guess, but not prove it."""

import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.market import TIE_TOLERANCE, market_of, wins_alone
from cabne_pipeline.numerics.blocks import pays_threshold
from cabne_pipeline.numerics.placement import even_axes
from cabne_pipeline.numerics.thresholds import find_thresholds
from cabne_pipeline.records.domain import Bidder, Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Strategy, Truthful

# The first few settle most cases; the rest look for a narrow range of bids that is priced apart.
_FIRST_TRIALS, TRUTHFULNESS_TRIALS = 2**11, 2**17
_POOL = 1025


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


def _even_values(bidder: Bidder, count: int) -> Floats:
    return grid_points(even_axes(bidder.low, bidder.high, round(count ** (1 / len(bidder.values)))))


def bid_pool(bidder: Bidder, strategy: Strategy) -> Floats:
    """Bids of the strategy however rare: of every cell, of every row, or on a grid of values."""
    if isinstance(strategy, PiecewiseConstant | PiecewiseLinear):
        return strategy.bids.reshape(-1, strategy.shape[1])
    return strategy(_even_values(bidder, _POOL))


def profile_bids(domain: Domain, profile: StrategyProfile, count: int) -> Floats:
    """(count, bidders, width) bids of the profile, the same every time. Each bidder's is as likely
    to follow his prior, to be any of his pool, or to be an extreme one."""
    rng, bids = np.random.default_rng(0), np.zeros((count, len(domain.bidders), domain.width))
    for index, bidder in enumerate(domain.bidders):
        strategy = profile[bidder.name]
        values = np.column_stack([rng.choice(prior.typical, _POOL) for prior in bidder.values])
        pool = bid_pool(bidder, strategy)
        extremes = pool[np.concatenate([pool.argmin(axis=0), pool.argmax(axis=0)])]
        drawn = np.array([rng.choice(each, count) for each in (strategy(values), pool, extremes)])
        bids[:, index, : pool.shape[1]] = drawn[rng.integers(3, size=count), np.arange(count)]
    return bids


def trial_bids(domain: Domain, profile: StrategyProfile, count: int) -> Floats:
    """Half from the profile, and half from anywhere."""
    return np.concatenate(
        [profile_bids(domain, profile, count // 2), probe_bids(domain, count // 2)]
    )


def payment_slack(bidder: Bidder, bids: Floats, share: float) -> Floats:
    """For each auction: a share of the bidder's range of values, and the engine's rounding."""
    spread = (bidder.high - bidder.low).max()
    return np.asarray(share * spread + 16 * TIE_TOLERANCE * bids.max(axis=(1, 2)))


def truth_is_dominant(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, bidder: int
) -> bool:
    """Does he pay the least bid that would have won: by declaration, or in every trial?"""
    if mechanism.pricing != "other" or not mechanism.efficient:
        return pays_threshold(domain, mechanism, bidder)
    return wins_alone(domain, bidder) and all(
        _pays_threshold_in_trials(domain, mechanism, profile, bidder, count)
        for count in (_FIRST_TRIALS, TRUTHFULNESS_TRIALS)
    )


def _pays_threshold_in_trials(
    domain: Domain, mechanism: Mechanism, profile: StrategyProfile, index: int, count: int
) -> bool:
    bidder, bids = domain.bidders[index], trial_bids(domain, profile, count)
    slots, swept = len(bidder.bid_bundles), count // 2 - count // 8
    # Against most of the profile's bids, his own sweep evenly through his values.
    values = np.linspace(bidder.low, bidder.high, swept)
    bids[:swept, index, :slots] = Truthful(bidder.worth)(
        np.random.default_rng(0).permuted(values, axis=0)
    )
    market = market_of(domain, mechanism.reserve)
    found = find_thresholds(market, index, bids, np.ones(len(bids)), np.ones(slots, np.bool_))
    wins, payments = checked_outcome(mechanism, domain, bids)
    due = (wins[:, index, :slots] * (found.levels + market.reserve[index, :slots])).sum(axis=1)
    return bool((np.abs(payments[:, index] - due) <= payment_slack(bidder, bids, 1e-7)).all())


def is_truthful(bidder: Bidder, strategy: Strategy) -> bool:
    """Does it bid the bundles' worth, up to rounding, on a fine grid, at its control points
    and at the priors' atoms?"""
    values = _even_values(bidder, 4097)
    if isinstance(strategy, PiecewiseLinear):
        values = np.concatenate([values, np.clip(strategy.points, bidder.low, bidder.high)])
    for axis, prior in enumerate(bidder.values):
        if prior.atoms is not None:
            at_atoms = np.resize(values, (len(prior.atoms), values.shape[1]))
            at_atoms[:, axis] = prior.atoms
            values = np.concatenate([at_atoms, values])
    error = np.abs(strategy(values) - Truthful(bidder.worth)(values)).max()
    spread = (bidder.high - bidder.low).max()
    return bool(error <= 1e-12 * spread + 8 * np.spacing(bidder.high.max()))
