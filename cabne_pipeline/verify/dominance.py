"""Whether truthful bidding is dominant for a bidder."""

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.trials import payment_slack, trial_bids
from cabne_pipeline.auctions.xor.allocation.market import wins_alone

# A few trials settle most cases. The rest look for a narrow range of bids with other prices.
_FIRST_TRIALS, TRUTHFULNESS_TRIALS = 2**11, 2**17


def truth_is_dominant(problem: Problem) -> bool:
    """Whether truthful bidding is dominant: by the rule's declaration or, failing one, because the
    bidder only wins alone and pays the least winning bid in every trial auction."""
    declared = (
        problem.mechanism.pricing != "other" or not problem.mechanism.efficient or problem.large
    )
    if declared or problem.truth_is_best or not (problem.bidder.plain and problem.private):
        return problem.truth_is_best
    return wins_alone(problem.domain, problem.own) and all(
        _pays_threshold_in_trials(problem, count) for count in (_FIRST_TRIALS, TRUTHFULNESS_TRIALS)
    )


def stays_truthful(problem: Problem, prove: bool) -> bool:
    """Whether truthful bidding is dominant, on grounds good enough to leave it unconverted.

    Trial auctions do not suffice for a proof. For a bound they suffice only if the others could
    integrate this bidder out, since a piecewise constant copy would make their utilities jump.
    """
    domain, bidder = problem.domain, problem.bidder
    return problem.truth_is_best or (
        not prove
        and bidder.shape == (1, 1)
        and bidder.values[0].continuous
        and not all(wins_alone(domain, other) for other in range(len(domain.bidders)))
        and truth_is_dominant(problem)
    )


def is_left_truthful(problem: Problem, prove: bool) -> bool:
    """Whether the bidder already bids truthfully, and that strategy needs no conversion."""
    return problem.strategy == problem.bidder.truthful and stays_truthful(problem, prove)


def _pays_threshold_in_trials(problem: Problem, count: int) -> bool:
    bidder, own, slots = problem.bidder, problem.own, problem.slots
    bids, swept = trial_bids(problem.domain, problem.profile, count), count // 2 - count // 8
    # Against most of the profile's bids, the bidder's own bids sweep evenly through the values.
    values = np.random.default_rng(0).permuted(np.linspace(bidder.low, bidder.high, swept), axis=0)
    bids[:swept, own, :slots] = bidder.truthful(values)
    levels = problem.thresholds(bids, np.ones(len(bids))).levels
    wins, payments = problem.outcomes(bids)
    due = (wins * (levels + problem.reserves)).sum(axis=1)
    return bool((np.abs(payments - due) <= payment_slack(bidder, bids, 1e-7)).all())
