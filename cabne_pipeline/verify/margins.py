"""What is added to ε because integrals are sampled."""

from itertools import product

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.trials import outlying_bids, profile_bids
from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.expectation.lattice import search_axes
from cabne_pipeline.expectation.method import BidCost
from cabne_pipeline.expectation.methods.highest_bid import HighestBid
from cabne_pipeline.expectation.methods.value_by_value import ValueByValue
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import Strategy
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.strategies.masses import has_finite_bids
from cabne_pipeline.values.samplers import Quadrature
from cabne_pipeline.values.utility import utility_of
from cabne_pipeline.verify.deviations import Deviations

# How often each margin may fall short: as often as two standard errors of a normal estimate.
_RISK = 0.02275
# Replicates are pooled into this many parts, each of which names its own best bids.
KEPT_PARTS = 8
# Pairs of a value and a bid whose standard errors are worked out.
_CONTENDERS = {BidCost.NONE: 256, BidCost.LOW: 16, BidCost.FULL: 16}
# Under an undeclared rule, the largest gain in one scenario is looked for among this many.
_TRIAL_SCENARIOS = 48
_TRIAL_BIDS = 256
# And among the opposing bids at both ends of this many ranges of amounts.
_TRIAL_RANGES = 16
# The payoffs at which a non-linear utility is tried for its steepest rise.
_PAYOFFS = 257


def error_margin(replicates: int) -> float:
    """In standard errors. These are estimated from few replicates, hence Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(replicates - 1, 1 - _RISK))


def with_margin(
    payoffs: Payoffs, values: Floats, played: Lotteries, found: Deviations
) -> tuple[float, float, float]:
    """The largest gain with its allowance and its margin; the standard error there; and that of
    the largest gain exhibited."""
    count, bounds = _CONTENDERS[payoffs.method.bid_cost], found.gains + found.allowances
    rows = np.append(found.gains.argmax(), np.argsort(-bounds, kind="stable")[:count])
    better, gains = found.better[rows], found.gains[rows]
    if found.tried.parts is not None:
        more = _contenders(values, played, found, count)
        rows, gains = np.append(rows, more[0]), np.append(gains, more[2])
        better = np.vstack([better, more[1]])
    errors = payoffs.standard_errors(values[rows], played.take(rows), better)
    margins = error_margin(payoffs.sampling.blocks) * errors if errors.any() else errors
    totals = gains + found.allowances[rows] + margins
    return float(totals.max()), float(errors[totals.argmax()]), float(errors[0])


def _contenders(
    values: Floats, played: Lotteries, found: Deviations, count: int
) -> tuple[Indices, Floats, Floats]:
    """Rows of the values, bids, and their gains, for which the gain plus its margin is largest.

    Noise can make the best bid look worse than one that has no noise at all. Such a bid is
    likely to be the best in some part of the samples.
    """
    table, parts = found.tried, found.tried.parts
    assert parts is not None
    points, point_of = distinct_rows(table.payoffs.problem.worth_at(values))
    weights = np.column_stack([points[point_of], -np.ones(len(values))])
    planes, margin = np.column_stack([table.wins, table.payments]), error_margin(len(parts))
    earned = played.mean(np.einsum("pkc,kc->pk", parts[:, found.played], weights[played.owners]))
    own = played.mean(planes[found.played].T).T
    columns = parts[..., :-1], parts[..., -1], [points] * len(parts)
    entries = np.array(list(table.payoffs.workers.map(best_planes, *columns)))[:, point_of]
    gains, hopes = np.zeros((2, *entries.shape))
    for part, entry in enumerate(entries):
        by_part = np.einsum("pkc,kc->pk", parts[:, entry], weights) - earned
        gains[part] = np.einsum("kc,kc->k", planes[entry] - own, weights)
        hopes[part] = gains[part] + margin * by_part.std(axis=0, ddof=1) / np.sqrt(len(parts))
    rows = np.argsort(-hopes.max(axis=0), kind="stable")[:count]
    best = hopes[:, rows].argmax(axis=0), rows
    return rows, table.bids[entries[best]], gains[best]


def reads_quantiles(payoffs: Payoffs) -> bool:
    """Would a continuum of bids be read at evenly spaced quantiles?"""
    method = payoffs.method
    return isinstance(method.table if isinstance(method, ValueByValue) else method, HighestBid)


def unseen_mass(payoffs: Payoffs) -> float:
    """The largest probability that the scenarios may have missed altogether.

    n samples all miss an event of probability m with chance about exp(−n·m).
    """
    method, sampling, between = payoffs.method, payoffs.sampling, 0.0
    if reads_quantiles(payoffs):
        others = payoffs.problem.others.values()
        crossings = sum(_crossings(*each) for each in others if not has_finite_bids(*each))
        between = crossings / sampling.samples
    if not method.sampled:
        return between
    heaviest = 1 / (sampling.per_block * sampling.blocks)
    if isinstance(sampling.sampler, Quadrature):  # Its points share a few values on each axis.
        nodes = np.unique(sampling.points(0, max(method.opponents.dimensions, 1))[:, 0])
        heaviest = 1 / (len(nodes) * sampling.blocks)
    elif sampling.draws_values:
        heaviest = max(heaviest, float(method.opponents.shared(0).weights.max()))
    return min(float(-np.log(_RISK)) * heaviest + between, 1.0)


def _crossings(bidder: Bidder, strategy: Strategy) -> int:
    """How often, at most, his bid passes any one amount as his value rises."""
    bids = bid_pool(bidder, strategy)[:, 0]
    lows, highs = np.sort(np.sort([bids[:-1], bids[1:]], axis=0), axis=1)
    above = np.searchsorted(lows, lows, side="right") - np.searchsorted(highs, lows, side="right")
    return int(above.max(initial=1))


def gain_range(
    payoffs: Payoffs, values: Floats, played: Floats, found: Floats | None = None
) -> float:
    """How far a better bid's gain over the played one can differ between scenarios.

    Samples may give too little weight to a scenario in which it gains much, and also too much to
    one in which it loses much. So both count.
    """
    gain, loss = largest_swings(payoffs, values, played, found)
    return gain + loss


def largest_swings(
    payoffs: Payoffs, values: Floats, played: Floats, found: Floats | None = None
) -> tuple[float, float]:
    """The most that a better bid gains over the played one in a single scenario, at any value, and
    the most that it loses in one. Under a core rule, it is taken to overbid no more than the best
    bids `found` do."""
    problem = payoffs.problem
    declared = problem.mechanism.pricing != "other" and problem.domain.xor
    if declared:
        gain, loss = _swings_by_pricing(problem, values, played, played if found is None else found)
    else:
        gain, loss = _swings_in_trials(payoffs, values, played)
    # What the others' signals add may be won by the one bid, or lost by the other.
    added = problem.domain.added_worth(problem.own)
    spillover = max(added.max(), 0) - min(added.min(), 0)
    gain, loss = gain + spillover, loss + spillover
    if problem.bidder.utility is None:
        return float(gain), float(loss)
    payoffs_at_stake = problem.top_value + played.sum(axis=1).max()
    least = -payoffs_at_stake
    if declared:  # He pays no more than he bids.
        sign = problem.domain.sign
        least = (problem.worth_at(values) + (sign * added).min(axis=0) - sign * played).min(
            initial=0.0
        )

    def steepest(rise: float) -> float:
        before = np.linspace(least, payoffs_at_stake, _PAYOFFS)
        before = np.append(before, [0, max(-rise / 2, least)])
        after, before = utility_of(problem.domain, problem.own, np.stack([before + rise, before]))
        return float((after - before).max())

    return steepest(gain), steepest(loss)


def _swings_by_pricing(
    problem: Problem, values: Floats, played: Floats, found: Floats
) -> tuple[float, float]:
    """In payoff, and by the worth that he states."""
    worth, played = problem.worth_at(values), problem.domain.sign * played
    (least, most), second_price = _threshold_ranges(problem), problem.pays_threshold
    prices = np.minimum(played, most) if second_price else played
    worst = np.where(played >= least, worth - prices, np.inf).min(axis=1)
    worst = np.where((played <= most).all(axis=1), np.minimum(worst, 0), worst)
    gains = (worth - least).max(axis=1, initial=0.0) - worst
    if second_price:  # The played bid chooses as if the bundles were worth that much.
        errors = np.pad(worth - played, ((0, 0), (0, 1)))
        gains = np.minimum(gains, np.ptp(errors, axis=1))
    # A better bid may lose where the played one wins, and may win at a price above the worth.
    prices = played if problem.mechanism.pricing == "bid" else least
    losses = np.where(played >= least, worth - prices, 0).max(axis=1, initial=0.0)
    if problem.truth_is_best:
        losses = np.zeros(1)
    elif not problem.may_lower_to_worth:
        dearest = most if second_price or problem.mechanism.pricing == "bid" else found
        losses = losses + (dearest - worth).max(axis=1, initial=0.0)
    return float(gains.max(initial=0.0)), float(losses.max(initial=0.0))


def _threshold_ranges(problem: Problem) -> tuple[Floats, Floats]:
    """The others' welfare rises with their signed bids, with or without the bidder's bundle."""
    extremes = np.zeros((2, len(problem.domain.bidders), problem.domain.width))
    for index, (bidder, strategy) in problem.others.items():
        bids = bid_pool(bidder, strategy)
        extremes[:, index, : bids.shape[1]] = bids.min(axis=0), bids.max(axis=0)
    low, high = np.sort(problem.thresholds(extremes, np.ones(2)).welfare, axis=0)
    tie = 4 * TIE_TOLERANCE * (max(high[0], -low[0]) + problem.reserves)
    least, most = low[0] - high[1:], high[0] - low[1:]
    least = least if problem.domain.procurement else np.maximum(least, 0)
    return least + problem.reserves - tie, most + problem.reserves + tie


def _swings_in_trials(payoffs: Payoffs, values: Floats, played: Floats) -> tuple[float, float]:
    """Nothing bounds what an undeclared rule charges, so it is run on rare and extreme bids. A bid
    counts as better if it is the best in one of these scenarios."""
    problem, slots = payoffs.problem, played.shape[1]
    worth, (made, bid_of) = problem.worth_at(values), distinct_rows(played)
    lattice = grid_points(search_axes(payoffs, made, round(_TRIAL_BIDS ** (1 / slots))))
    bids = np.concatenate([made, payoffs.bidder.allowed.nearest(lattice)])
    # He gains most against an opposing bid that lies between his own and his worth.
    amounts = np.concatenate([made.ravel(), np.abs(worth).ravel()])
    edges = np.linspace(amounts.min(), amounts.max(), _TRIAL_RANGES + 1)
    usual = profile_bids(problem.domain, problem.profile, _TRIAL_SCENARIOS)
    outlying = outlying_bids(problem.domain, problem.profile, usual, problem.own, edges)
    # What an opposing bid that was passed over may hide.
    most = slots * min(edges[1] - edges[0], np.abs(played - problem.bidder.truthful(values)).max())
    tables, rivals = [], np.zeros(len(bids), np.bool_)
    for others in (*usual, *outlying):
        auctions = np.repeat(others[None], len(bids), axis=0)
        auctions[:, problem.own, :slots] = bids
        wins, payments = problem.outcomes(auctions)
        better = best_planes(wins, payments, worth)
        gains = (worth * (wins[better] - wins[bid_of])).sum(axis=1) - payments[better]
        gains += payments[bid_of]
        most, rivals[better[gains > 0]] = max(most, float(gains.max())), True
        tables.append((wins.copy(), payments.copy()))
    loss, candidates = 0.0, np.flatnonzero(rivals)
    for wins, payments in tables if candidates.size and not problem.truth_is_best else ():
        worse = candidates[best_planes(-wins[candidates], -payments[candidates], worth)]
        losses = (worth * (wins[bid_of] - wins[worse])).sum(axis=1) - payments[bid_of]
        loss = max(loss, float((losses + payments[worse]).max()))
    return float(most), loss


def unseen_allowance(
    payoffs: Payoffs, values: Floats, played: Floats, found: Deviations, gain: float
) -> float:
    """What unseen mass may add to a loss, given the range of a `gain` over the scenarios.

    Against a rival who is integrated out, a bid's gain in one scenario is also at most a slope
    times its distance from the played bid, and only bids near the best can then matter.
    """
    mass, rival = unseen_mass(payoffs), payoffs.method.opponents.rival
    if not (mass * gain and payoffs.method.smooth and payoffs.linear) or rival is None:
        return mass * gain
    prior, table = payoffs.problem.domain.bidders[rival].values[0], found.tried
    edges = np.linspace(prior.low, prior.high, 4097)
    density = np.diff(prior.cdf(edges)).max() / (edges[1] - edges[0])
    # A payment is taken to move no faster than the bid.
    slope = mass * (1 + gain * density)
    worth = payoffs.problem.worth_at(values)
    best = table.best(values)[1]
    extra = 0.0
    for signs in product((-slope, slope), repeat=played.shape[1]):
        payments = table.payments - table.bids @ signs
        index = best_planes(table.wins, payments, worth)
        tilted = (worth * table.wins[index]).sum(axis=1) - payments[index] - played @ signs
        extra = max(extra, float((tilted - best).max()))
    return min(extra, mass * gain)
