"""The advice that the checker gets: how many samples to draw, and how far to split boxes."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.checker.bids.choice import has_pieces
from cabne_pipeline.checker.hints import Hints, Tier
from cabne_pipeline.checker.integrals.choice import integrals_for
from cabne_pipeline.checker.integrals.exact.method import ExactSums
from cabne_pipeline.expectation.method import BidCost, Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.lattice import worth_ceilings
from cabne_pipeline.heuristics.sizes import resolution, samples_for
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.registry import is_built_in
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.values.correlation import partners_of
from cabne_pipeline.verify.sizes import (
    RISE,
    Accuracy,
    enough_samples,
    most_boxes,
    most_samples,
    sums_beat_samples,
)
from cabne_pipeline.verify.tested_values import grid_checks

# For each tier: its slack and an ε that is small enough, as shares of the target; and the work in
# nanoseconds or so after which the tier ends.
_AIMS = ((1 / 20, 1 / 2, 3e9), (1 / 10, 0.95, 1e10), (1 / 2, 0.95, 1e11))
# A short first tier aims at the finest slack that ties allow, which settles small auctions.
_FINEST, _LITTLE_WORK = 32 * TIE_TOLERANCE, 4e7
_WORK_IN_A_SECOND = 5e8
# With fewer scenarios, a search that takes over is quick, so boxes get only a share of that work.
_MANY_SCENARIOS, _LEAST_PATIENCE = 2**12, 1 / 8
# The share of the target that a box of one, two or three values may add, in a strategy as supplied.
_SUPPLIED_SLACKS = (1 / 20, 1 / 5, 1 / 5)
# Points on each axis of the bids that show the loss at every value, by the number of bids.
_CHEAP_POINTS, _COSTLY_POINTS = (1025, 65, 13, 7), (65, 13, 7, 5)
# The most bids in steps that may be tried one by one, and the work allowed for that.
_MOST_LISTED, _LISTING_WORK = 2**18, 2e10
# Each scenario keeps its pieces, which takes about a kilobyte.
_MOST_WITH_PIECES = 2**18
# Where a search is the alternative, the checker is asked only if it should take less than this.
_AFFORDABLE = 3e10


class _Work(NamedTuple):
    table: float
    bid: float


def _work(payoffs: Payoffs) -> _Work:
    """The estimated work for one round of boxes, and for each box in the round."""
    method, problem, terms = payoffs.method, payoffs.problem, payoffs.method.terms
    if isinstance(method, ExactSums) or method.smooth:
        return _Work(*method.work)
    if problem.has_thresholds or _takes_pieces(payoffs):
        each = 400.0 * 2**problem.slots + 0.5 * terms * problem.slots * (problem.slots > 2)
        if problem.has_thresholds:
            return _Work(100.0 * terms, each)
        return _Work(2000.0 * terms, each + 2.0 * terms * (problem.slots > 1))
    return _Work(300.0 * terms, 500.0) if method.regime is Regime.PIECES else _Work(*method.work)


def _takes_pieces(payoffs: Payoffs) -> bool:
    problem = payoffs.problem
    return has_pieces(problem) and not (problem.has_thresholds or payoffs.method.smooth)


def _sums_exactly(quick: Payoffs, settings: CertifySettings) -> bool:
    """Whether to prefer exact sums. They are fastest in a mixture, against a global bidder, and for
    two bidders against one under first price at a target that would take many samples."""
    assert settings.epsilon is not None
    problem, usual = quick.problem, settings.integration == "auto" and settings.samples is None
    if partners_of(problem.domain, problem.own) or quick.method.smooth:
        return settings.integration == "auto"
    return usual and sums_beat_samples(quick, settings.epsilon)


def hints_for(quick: Payoffs, settings: CertifySettings, accuracy: Accuracy) -> Hints:
    """The checker's hints for one bidder. `quick` are the payoffs that a search would use."""
    problem, target, exact = quick.problem, accuracy.target, _sums_exactly(quick, settings)
    payoffs = integrals_for(problem, settings, quick.sampling.samples, exact).payoffs
    # Where bids compete for which bundle is won, the margin for sampling is most of the slack.
    noisy = problem.slots == 2 and payoffs.method.sampled and problem.domain.xor
    samples = settings.samples or samples_for(payoffs, target) * (1 + noisy)
    payoffs = integrals_for(problem, settings, samples, exact).payoffs
    cellwise = isinstance(problem.strategy, Cellwise)
    most = _MOST_WITH_PIECES if has_pieces(problem) and not problem.has_thresholds else 0
    most = max(most, most_samples(payoffs, samples_for(payoffs, target)))
    if settings.samples is None:
        samples = enough_samples(payoffs, target, most)
        payoffs = integrals_for(problem, settings, samples, exact).payoffs
    work, grid = _work(payoffs), None if cellwise else grid_checks(quick, accuracy)
    return Hints(
        samples=samples,
        most_samples=most,
        exact=exact,
        bids=_lattice(payoffs, settings),
        grid=grid and (grid.values[:, 0], grid.masses),
        tiers=_tiers(payoffs, accuracy, settings.max_seconds),
        round_work=work.table,
        bid_work=work.bid,
        value_slack=(RISE if cellwise else _SUPPLIED_SLACKS[len(problem.bidder.values) - 1])
        * target,
        most_values=most_boxes(payoffs, accuracy.bid_points),
        most_listed=_most_listed(payoffs),
    )


def _tiers(payoffs: Payoffs, accuracy: Accuracy, seconds: float | None) -> tuple[Tier, ...]:
    """The tiers of the branch and bound. Little is gained by an ε far below the target, or below
    another bidder's loss. Where boxes take long, it is enough to meet the target."""
    problem, target = payoffs.problem, accuracy.target
    blur = _FINEST * problem.top_value
    patience = 1.0
    if problem.slots > 1 and not problem.has_thresholds:
        patience = float(np.clip(payoffs.method.terms / _MANY_SCENARIOS, _LEAST_PATIENCE, 1))
    # Even the coarsest certificate, which is never cut short, must end.
    most = np.inf if seconds is None else max(seconds, 1.0) * _WORK_IN_A_SECOND
    aims = (
        Tier(
            max(share * target, blur),
            max(goal * target, accuracy.known_loss),
            min(patience * work, most),
        )
        for share, goal, work in _AIMS
    )
    return Tier(blur, -np.inf, _LITTLE_WORK), *aims


def _lattice(payoffs: Payoffs, settings: CertifySettings) -> np.ndarray:
    problem = payoffs.problem
    if problem.truth_is_best and isinstance(problem.strategy, Cellwise):
        return np.zeros((0, problem.slots))
    cheap = payoffs.linear and payoffs.method.bid_cost is not BidCost.FULL
    count = settings.bid_points or (_CHEAP_POINTS if cheap else _COSTLY_POINTS)[problem.slots - 1]
    tops = worth_ceilings(payoffs)
    if problem.domain.procurement:
        tops = np.maximum(tops, min(problem.domain.price_cap, 2 * problem.top_value))
    return grid_points([np.linspace(0, top, count) for top in tops])


def _most_listed(payoffs: Payoffs) -> float:
    problem, each = payoffs.problem, payoffs.method.work[1]
    if not payoffs.linear:  # Each value takes a pass of its own.
        each *= len(bid_pool(problem.bidder, problem.strategy))
    elif payoffs.method.bid_cost is BidCost.NONE:
        return _MOST_LISTED
    return min(_LISTING_WORK / each, _MOST_LISTED)


def is_affordable(quick: Payoffs, settings: CertifySettings, hints: Hints) -> bool:
    """Whether a bound over all bids is worth trying. If not, better bids are only searched for."""
    assert settings.epsilon is not None
    problem, slots = quick.problem, quick.problem.slots
    if settings.integration == "importance" and quick.method.smooth:
        return problem.truth_is_best
    payoffs = integrals_for(problem, settings, hints.samples, hints.exact).payoffs
    method, fine = payoffs.method, resolution(payoffs, settings.epsilon)
    if (
        settings.proof
        or problem.truth_is_best
        or problem.bidder.step
        or isinstance(method, ExactSums)
    ):
        return True
    if problem.has_thresholds and (payoffs.linear or slots == 1):
        return True
    if quick.method.smooth and method.sampled:
        # A search that integrates the global bidder out reaches targets that no samples do.
        if enough_samples(payoffs, 2 * settings.epsilon, 2 * hints.samples) > hints.samples:
            return False
        built_in = is_built_in(problem.mechanism)
        return (built_in and slots <= 2) or hints.bid_work * fine**slots <= _AFFORDABLE
    # A scenario is undecided in about as many boxes as one face of the bids has.
    return (slots <= 2 and payoffs.linear) or 1e3 * method.terms * 30 ** (slots - 1) <= _AFFORDABLE
