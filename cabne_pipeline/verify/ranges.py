"""How widely the gain from a best response can vary between scenarios: what Hoeffding needs."""

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.market import has_one_winner
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import Formula
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.values.utility import utility_of

# Covers ties, and bids a nudge above a threshold.
_WIDER = 1 + 1e-6


def why_no_range(problem: Problem) -> str | None:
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
    """Does he pay as bid, and may he lower each bid to a worth that he knows?"""
    free = problem.bidder.allowed is ANY_BID and problem.domain.xor
    return problem.mechanism.pricing == "bid" and problem.private and free


def _against_truth(problem: Problem) -> bool:
    return problem.truth_is_best and problem.pays_threshold and problem.bidder.utility is None


def highest_payment(problem: Problem) -> float:
    """In a procurement, the most that he can be paid. In a sale, the most that some best response
    bids or pays for one thing: what the others can bid, unless his worth or budget is more."""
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
    """At (k, d) values: the width of an interval that holds, in every scenario, what some best
    response gains over the (k, r) played bid."""
    return _WIDER * _ranges(problem, values, played) + (_WIDER - 1) * problem.top_value


def _ranges(problem: Problem, values: Floats, played: Floats) -> Floats:
    domain, worth = problem.domain, problem.worth_at(values)
    margins = _with_losing(worth - domain.sign * played) if domain.xor else worth
    if _against_truth(problem):  # The played bid chooses as if the bundles were worth that much.
        return np.asarray(np.ptp(margins, axis=1))
    if _pays_any_bid(problem) and problem.bidder.utility is None and not domain.procurement:
        # Where he takes option k in place of j, his bid on k has risen against that on j.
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
        ends = np.broadcast_to(utility_of(domain, problem.own, extremes), ends.shape)
    return np.asarray((ends[2] - ends[:2]).sum(axis=0))


def _with_losing(amounts: Floats) -> Floats:
    return np.pad(amounts, ((0, 0), (0, 1)))
