"""How widely the gain from a better bid can vary between scenarios.

A stated confidence needs `gain_ranges`, which are proved. The allowance for rare types takes the
`swing_range`, which is narrower and is available for any rule.
"""

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.trials import outlying_bids, profile_bids
from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, has_one_winner
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import Formula
from cabne_pipeline.records.utility import ROI
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.values.utility import utility_of

# Ranges are widened by this factor, to cover ties and bids just above a threshold.
_WIDER = 1 + 1e-6
# Under an undeclared rule, the largest gain in one scenario is looked for among this many scenarios
# and bids, and among the opposing bids at both ends of this many ranges of amounts.
_TRIAL_SCENARIOS, _TRIAL_BIDS, _TRIAL_RANGES = 48, 256, 16
# The number of payoffs at which a non-linear utility is tried for its steepest rise.
_PAYOFFS = 257


def why_no_range(problem: Problem) -> str | None:
    """The reason why `gain_ranges` cannot be proved for this bidder, or None if they can."""
    if not problem.pays_within_bids:
        return f"nothing is known of the most that rule {problem.mechanism.label!r} may charge"
    functions = [b.name for b, strategy in problem.others.values() if isinstance(strategy, Formula)]
    needs_bids = problem.domain.procurement or not (
        _pays_any_bid(problem) or _against_truth(problem)
    )
    if functions and needs_bids:
        return (
            f"nothing is known of the highest bid of {functions[0]}, whose strategy is a function"
        )
    return None


def _pays_any_bid(problem: Problem) -> bool:
    """Whether the bidder pays as bid, has private values, and may make any XOR bid."""
    free = problem.bidder.allowed is ANY_BID and problem.domain.xor
    return problem.mechanism.pricing == "bid" and problem.private and free


def _against_truth(problem: Problem) -> bool:
    return problem.truth_is_best and problem.pays_threshold and problem.bidder.utility is None


def highest_payment(problem: Problem) -> float:
    """In a procurement, the most that the bidder can be paid. In a sale, the most that some best
    response bids or pays for one bundle or item, given worth, budget and opposing bids."""
    domain, bidder = problem.domain, problem.bidder
    tops = [
        float(bid_pool(b, plays).max()) + (b.step or 0.0) for b, plays in problem.others.values()
    ]
    others = sum(tops) if domain.xor and not has_one_winner(domain) else max(tops, default=0.0)
    if domain.procurement:
        return _WIDER * (domain.price_cap if domain.price_cap < np.inf else others)
    top = float(domain.top_worths[problem.own].max())
    if not problem.may_lower_to_worth:
        top = max(top, others + float(problem.reserves.max()))
    top += bidder.step or 0.0
    return _WIDER * (top if bidder.budget is None else bidder.budget)


def gain_ranges(problem: Problem, values: Floats, played: Floats) -> Floats:
    """At each of (k, d) values, the width of an interval that holds, in every scenario, the gain of
    some best response over the bid played there. `played` is (k, r).

    Take a sale under first price, with private values, a linear utility and no limits on bids. Some
    best response bids at most the worth w. Where it wins option k and the played bid s wins j, it
    pays at least s_k − s_j. If losing counts as an option with w = s = 0, the gain lies between

        −max (w_j − s_j)   and   max [w_k − (s_k − s_j)⁺ − (w_j − s_j)].

    In such a sale under VCG the truthful bid is best, and its gain lies between 0 and the spread of
    the w_k − s_k. Otherwise the width is the sum of the ranges of the two utilities. These are
    finite, as nobody pays more than the bid and some best response pays at most `highest_payment`.
    """
    return _WIDER * _ranges(problem, values, played) + (_WIDER - 1) * problem.top_value


def _ranges(problem: Problem, values: Floats, played: Floats) -> Floats:
    domain, worth = problem.domain, problem.worth_at(values)
    margins = _with_losing(worth - domain.sign * played) if domain.xor else worth
    if _against_truth(problem):  # The played bid chooses as if the bundles were worth that much.
        return np.asarray(np.ptp(margins, axis=1))
    if _pays_any_bid(problem) and problem.bidder.utility is None and not domain.procurement:
        # If a deviation wins option k in place of j, its bid on k has risen against that on j.
        bids = _with_losing(played)
        least_prices = np.maximum(bids[:, :, None] - bids[:, None], 0)
        gains = (_with_losing(worth)[:, :, None] - least_prices - margins[:, None]).max(axis=(1, 2))
        return np.asarray(gains + margins.max(axis=1))
    added = np.sort(domain.sign * domain.added_worth(problem.own), axis=0)
    least, most = (_with_losing(worth + each) for each in added)
    if domain.procurement:
        low, high = np.tile(least.min(axis=1), (2, 1)), most.max(axis=1) + highest_payment(problem)
    else:
        best = 0.0 if _pays_any_bid(problem) else highest_payment(problem)
        best *= 1 if domain.xor else problem.slots
        paid = played.max(axis=1) if domain.xor else played.sum(axis=1)
        low, high = -np.stack([np.full(len(paid), best), paid]), most.max(axis=1)
    ends = np.vstack([low, high])
    if problem.bidder.utility is not None:  # The largest gain may lie between the values.
        extremes = np.append(low.min(axis=1), high.max())[:, None]
        utilities = utility_of(domain, problem.own, extremes, problem.reserves.min())
        ends = np.broadcast_to(utilities, ends.shape)
    return np.asarray((ends[2] - ends[:2]).sum(axis=0))


def _with_losing(amounts: Floats) -> Floats:
    return np.pad(amounts, ((0, 0), (0, 1)))


def swing_range(
    problem: Problem, values: Floats, played: Floats, found: Floats | None = None
) -> float:
    """How far a better bid's gain over the played one can differ between scenarios, at any value.

    Samples may give too little weight to a scenario in which it gains much, and also too much to
    one in which it loses much. So both count. Under a core rule, the better bid is taken to
    overbid no more than the best bids `found` do.
    """
    declared = problem.mechanism.pricing != "other" and problem.domain.xor
    if declared:
        gain, loss = _swings_by_pricing(problem, values, played, played if found is None else found)
    else:
        gain, loss = _swings_in_trials(problem, values, played)
    # What the others' signals add may be won by the one bid, or lost by the other.
    added = problem.domain.added_worth(problem.own)
    spillover = max(added.max(), 0) - min(added.min(), 0)
    gain, loss = gain + spillover, loss + spillover
    if problem.bidder.utility is None:
        return float(gain + loss)
    payoffs_at_stake = problem.top_value + played.sum(axis=1).max()
    least = -payoffs_at_stake
    if declared:  # No winner pays more than the bid.
        sign = problem.domain.sign
        least = (problem.worth_at(values) + (sign * added).min(axis=0) - sign * played).min(
            initial=0.0
        )
    return sum(steepest_rise(problem, each, least, payoffs_at_stake) for each in (gain, loss))


def steepest_rise(problem: Problem, rise: float, least: float, most: float) -> float:
    """The largest gain in utility from adding `rise` to a payoff, on a grid in the given range."""
    price = problem.reserves.min()
    if isinstance(problem.bidder.utility, ROI):  # A return moves most at the lowest price.
        top = problem.top_value + price
        return float(problem.domain.scale * top / price * min(rise / price, 1))
    before = np.append(np.linspace(least, most, _PAYOFFS), [0, -rise / 2])
    payoffs = np.stack([before + rise, before])
    after, before = utility_of(problem.domain, problem.own, payoffs, price)
    return float((after - before).max())


def _swings_by_pricing(
    problem: Problem, values: Floats, played: Floats, found: Floats
) -> tuple[float, float]:
    """A better bid's largest gain and loss in one scenario, in payoff at the stated worth."""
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
    """The least and the greatest threshold of each bundle. The others' welfare rises with their
    signed bids, with or without that bundle, so their extreme bids give the limits."""
    extremes = np.zeros((2, len(problem.domain.bidders), problem.domain.width))
    for index, (bidder, strategy) in problem.others.items():
        bids = bid_pool(bidder, strategy)
        if bidder.participation < 1:
            bids = np.pad(bids, ((0, 1), (0, 0)), constant_values=problem.domain.absent_bid)
        extremes[:, index, : bids.shape[1]] = bids.min(axis=0), bids.max(axis=0)
    low, high = np.sort(problem.thresholds(extremes, np.ones(2)).welfare, axis=0)
    tie = 4 * TIE_TOLERANCE * (max(high[0], -low[0]) + problem.reserves)
    least, most = low[0] - high[1:], high[0] - low[1:]
    least = least if problem.domain.procurement else np.maximum(least, 0)
    return least + problem.reserves - tie, most + problem.reserves + tie


def _swings_in_trials(problem: Problem, values: Floats, played: Floats) -> tuple[float, float]:
    """Estimates a better bid's largest gain and loss in one scenario, under an undeclared rule.
    Nothing bounds what such a rule charges, so it is run on rare and extreme bids. A bid counts as
    better if it is the best in one of these scenarios."""
    slots, top = played.shape[1], max(problem.top_value, played.max())
    worth, (made, bid_of) = problem.worth_at(values), distinct_rows(played)
    lattice = grid_points(
        [top * np.linspace(0, 1.5**0.5, round(_TRIAL_BIDS ** (1 / slots))) ** 2] * slots
    )
    bids = np.concatenate([made, problem.bidder.allowed.nearest(lattice)])
    # A deviation gains most against an opposing bid between the played bid and the worth.
    amounts = np.concatenate([made.ravel(), np.abs(worth).ravel()])
    edges = np.linspace(amounts.min(), amounts.max(), _TRIAL_RANGES + 1)
    usual = profile_bids(problem.domain, problem.profile, _TRIAL_SCENARIOS)
    outlying = outlying_bids(problem.domain, problem.profile, usual, problem.own, edges)
    # Occasional opponents stay away: each one alone, and then all together.
    count = len(problem.domain.occasional)
    away = np.vstack([np.eye(count), np.ones(count)])[: (count + 1) * (count > 0)]
    thinned = problem.domain.with_absences(np.resize(usual, (len(away), *usual.shape[1:])), away)
    # Start from the gain that an opposing bid between two tried ones might hide.
    most = slots * min(edges[1] - edges[0], np.abs(played - problem.bidder.truthful(values)).max())
    tables, contenders = [], np.zeros(len(bids), np.bool_)
    for others in (*usual, *outlying, *thinned):
        auctions = np.repeat(others[None], len(bids), axis=0)
        auctions[:, problem.own, :slots] = bids
        wins, payments = problem.outcomes(auctions)
        better = best_planes(wins, payments, worth)
        gains = (worth * (wins[better] - wins[bid_of])).sum(axis=1) - payments[better]
        gains += payments[bid_of]
        most, contenders[better[gains > 0]] = max(most, float(gains.max())), True
        tables.append((wins.copy(), payments.copy()))
    loss, candidates = 0.0, np.flatnonzero(contenders)
    for wins, payments in tables if candidates.size and not problem.truth_is_best else ():
        worse = candidates[best_planes(-wins[candidates], -payments[candidates], worth)]
        losses = (worth * (wins[bid_of] - wins[worse])).sum(axis=1) - payments[bid_of]
        loss = max(loss, float((losses + payments[worse]).max()))
    return float(most), loss
