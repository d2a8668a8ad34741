"""What is added to ε because integrals are sampled."""

from itertools import product

import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.market import TIE_TOLERANCE, market_of
from cabne_pipeline.numerics.blocks import pays_threshold
from cabne_pipeline.numerics.envelope import best_planes
from cabne_pipeline.numerics.lattice import search_axes
from cabne_pipeline.numerics.masses import distinct_rows, has_finite_bids
from cabne_pipeline.numerics.payoffs import Payoffs
from cabne_pipeline.numerics.probes import bid_pool, profile_bids
from cabne_pipeline.numerics.samplers import Quadrature
from cabne_pipeline.numerics.thresholds import find_thresholds
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.verify.deviations import Deviations

# How often each margin may fall short: as often as two standard errors of a normal estimate.
_RISK = 0.02275
_TRIAL_SCENARIOS = 48
_TRIAL_BIDS = 256


def error_margin(replicates: int) -> float:
    """In standard errors. These are estimated from few replicates, hence Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(replicates - 1, 1 - _RISK))


def unseen_mass(payoffs: Payoffs) -> float:
    """The largest probability that the scenarios may have missed altogether.

    n samples all miss an event of probability m with chance about exp(−n·m).
    """
    seat, sampling = payoffs.seat, payoffs.seat.sampling
    if payoffs.by_highest_bid:  # A continuum of bids is read at evenly spaced quantiles.
        others = (each for each in seat.domain.bidders if each is not payoffs.bidder)
        return sum(not has_finite_bids(b, seat.profile[b.name]) for b in others) / sampling.samples
    if not payoffs.sampled:
        return 0.0
    heaviest = 1 / (max(sampling.samples // sampling.blocks, 1) * sampling.blocks)
    if isinstance(sampling.sampler, Quadrature):  # Its points share a few values on each axis.
        nodes = np.unique(sampling.points(0, max(seat.dimensions, 1))[:, 0])
        heaviest = 1 / (len(nodes) * sampling.blocks)
    elif hasattr(sampling.sampler, "draw_values"):
        heaviest = max(heaviest, float(seat.shared(0).weights.max()))
    return min(float(-np.log(_RISK)) * heaviest, 1.0)


def largest_gain(payoffs: Payoffs, values: Floats, played: Floats) -> float:
    """The most that any bid gains over the played one in a single scenario, at any value."""
    worth = values @ payoffs.bidder.worth.T
    if payoffs.seat.mechanism.pricing == "other":
        return _largest_gain_in_trials(payoffs, worth, played)
    seat, (least, most) = payoffs.seat, _threshold_ranges(payoffs)
    second_price = pays_threshold(seat.domain, seat.mechanism, seat.own)
    prices = np.minimum(played, most) if second_price else played
    worst = np.where(played >= least, worth - prices, np.inf).min(axis=1)
    worst = np.where((played <= most).all(axis=1), np.minimum(worst, 0), worst)
    gains = (worth - least).max(axis=1, initial=0.0) - worst
    if second_price:  # The played bid chooses as if the bundles were worth that much.
        errors = np.pad(worth - played, ((0, 0), (0, 1)))
        gains = np.minimum(gains, np.ptp(errors, axis=1))
    return float(gains.max(initial=0.0))


def _threshold_ranges(payoffs: Payoffs) -> tuple[Floats, Floats]:
    """The others' welfare rises with their bids, with or without the bidder's bundle."""
    seat, domain = payoffs.seat, payoffs.seat.domain
    extremes = np.zeros((2, len(domain.bidders), domain.width))
    for index, bidder in enumerate(domain.bidders):
        bids = bid_pool(bidder, seat.profile[bidder.name])
        extremes[:, index, : bids.shape[1]] = bids.min(axis=0), bids.max(axis=0)
    market, eligible = (
        market_of(domain, seat.mechanism.reserve),
        np.ones(len(payoffs.reserves), bool),
    )
    low, high = find_thresholds(market, seat.own, extremes, np.ones(2), eligible).welfare
    tie = 4 * TIE_TOLERANCE * (high[0] + payoffs.reserves)
    least, most = np.maximum(low[0] - high[1:], 0), high[0] - low[1:]
    return least + payoffs.reserves - tie, most + payoffs.reserves + tie


def _largest_gain_in_trials(payoffs: Payoffs, worth: Floats, played: Floats) -> float:
    """Nothing bounds what an undeclared rule charges, so it is run on rare and extreme bids."""
    seat, slots = payoffs.seat, played.shape[1]
    made, bid_of = distinct_rows(played)
    lattice = grid_points(search_axes(payoffs, made, round(_TRIAL_BIDS ** (1 / slots))))
    bids, most = np.concatenate([made, lattice]), 0.0
    for others in profile_bids(seat.domain, seat.profile, _TRIAL_SCENARIOS):
        auctions = np.repeat(others[None], len(bids), axis=0)
        auctions[:, seat.own, :slots] = bids
        all_wins, all_payments = checked_outcome(seat.mechanism, seat.domain, auctions)
        wins, payments = all_wins[:, seat.own, :slots], all_payments[:, seat.own]
        better = best_planes(wins, payments, worth)
        gains = (worth * (wins[better] - wins[bid_of])).sum(axis=1)
        most = max(most, float((gains - payments[better] + payments[bid_of]).max()))
    return most


def unseen_allowance(
    payoffs: Payoffs, values: Floats, played: Floats, found: Deviations, gain: float
) -> float:
    """What unseen mass may add to a loss, given the largest `gain` in a single scenario.

    Against a rival who is integrated out, a bid's gain in one scenario is also at most a slope
    times its distance from the played bid, and only bids near the best can then matter.
    """
    mass, seat = unseen_mass(payoffs), payoffs.seat
    if not mass * gain or seat.rival is None or payoffs.by_highest_bid:
        return mass * gain
    prior, table = seat.domain.bidders[seat.rival].values[0], found.tried
    edges = np.linspace(prior.low, prior.high, 4097)
    density = np.diff(prior.cdf(edges)).max() / (edges[1] - edges[0])
    # A payment is taken to move no faster than the bid.
    slope = mass * (1 + gain * density)
    worth = values @ payoffs.bidder.worth.T
    best = table.best(values)[1]
    extra = 0.0
    for signs in product((-slope, slope), repeat=played.shape[1]):
        payments = table.payments - table.bids @ signs
        index = best_planes(table.wins, payments, worth)
        tilted = (worth * table.wins[index]).sum(axis=1) - payments[index] - played @ signs
        extra = max(extra, float((tilted - best).max()))
    return min(extra, mass * gain)
