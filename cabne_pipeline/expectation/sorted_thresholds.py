"""One bid against thresholds that differ from value to value: sorted once, then only looked up."""

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.shares import net_bids
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.expectation.scenarios import WithWorth
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.kernels.lookup import count_up_to
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Scenarios

# The rows of `sorted_by_threshold`. The last two are running sums: of the weights, and of the
# weighted extras from `win_terms`.
_LEVEL, _TOLERANCE, _TIE_SHARE, _CHANCE, _EXTRA = range(5)


def win_terms(problem: Problem, scenarios: Scenarios) -> tuple[Thresholds, Floats]:
    """The threshold in each scenario, group after group, and the *extra* payoff of a win there: the
    worth that the others' signals add, less the price unless the winner pays the own bid."""
    bids = scenarios.bids.reshape(-1, *scenarios.bids.shape[2:])
    found, extra = problem.thresholds(bids, scenarios.weights.ravel()), np.zeros(len(bids))
    if problem.mechanism.pricing != "bid":
        extra -= np.where(np.isfinite(found.levels), found.levels, 0)[:, 0] + problem.reserves[0]
    if isinstance(scenarios, WithWorth):
        extra += problem.domain.sign * scenarios.added.ravel()
    return found, extra


def sorted_by_threshold(problem: Problem, scenarios: Scenarios) -> Floats:
    """(groups, 5, n): each group's scenarios in the order of their thresholds."""
    (found, extra), shape = win_terms(problem, scenarios), scenarios.weights.shape
    levels = found.levels[:, 0]
    order = np.argsort(levels.reshape(shape)) + shape[1] * np.arange(shape[0])[:, None]
    shares = found.ways[:, 1] / np.maximum(found.ways[:, 0] + found.ways[:, 1], 1e-300)
    by_threshold = np.empty((shape[0], 5, shape[1]))
    rows = levels, found.tolerances, shares, found.weights, found.weights * extra
    for place, row in enumerate(rows):
        by_threshold[:, place] = row.take(order)
    np.cumsum(by_threshold[:, _CHANCE:], axis=2, out=by_threshold[:, _CHANCE:])
    return by_threshold


def looked_up(problem: Problem, by_threshold: list[Floats], bids: Floats) -> tuple[Floats, Floats]:
    """The win probabilities of (q, c) bids, each row against its own thresholds, and the signed
    payments less the worth that the others' signals add."""
    signed = problem.domain.sign * bids
    nets = signed if problem.domain.procurement else net_bids(bids, problem.reserves[0])
    wins, extras = np.zeros((2, *bids.shape))
    for row in zip(by_threshold, np.ascontiguousarray(nets), wins, extras, strict=True):
        _look_up(*row)
    return wins, (wins * signed if problem.mechanism.pricing == "bid" else 0) - extras


@kernel
def _look_up(ordered: Floats, nets: Floats, wins: Floats, extras: Floats) -> None:
    levels, chances, running = ordered[_LEVEL], ordered[_CHANCE], ordered[_EXTRA]
    widest = 0.0
    for tolerance in ordered[_TOLERANCE]:
        widest = max(widest, tolerance)
    for bid in range(len(nets)):
        if nets[bid] == -np.inf:
            continue
        row = count_up_to(levels, np.nextafter(nets[bid] - widest, -np.inf))
        chance, extra = (chances[row - 1], running[row - 1]) if row else (0.0, 0.0)
        wins[bid], extras[bid] = chance, extra
        while row < len(levels) and levels[row] <= nets[bid] + widest:
            lead, tolerance = nets[bid] - levels[row], ordered[_TOLERANCE, row]
            share = ordered[_TIE_SHARE, row] if abs(lead) <= tolerance else 1.0 * (lead > 0)
            wins[bid] += share * (chances[row] - chance)
            extras[bid] += share * (running[row] - extra)
            chance, extra, row = chances[row], running[row], row + 1
