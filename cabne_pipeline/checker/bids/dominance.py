"""Where the truthful bid is best in every scenario, only a tie can cost the bidder anything."""

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.allocation.market import has_one_winner
from cabne_pipeline.checker.bids.branching import Covered
from cabne_pipeline.checker.integrals.ranges import steepest_rise
from cabne_pipeline.checker.integrals.ties import tie_width
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import Truthful
from cabne_pipeline.strategies.inspection import possible_values
from cabne_pipeline.strategies.masses import bid_atoms, has_finite_bids, heaviest_atom

# Within a tie, the payoffs of two bids differ by at most this many of its widths.
_WIDTHS = 4
# A loss of this share of the target is rounding.
_ROUNDING = 1e-4


def against_truth(integrals: Integrals, values: Floats, floors: Floats) -> Covered:
    """Bounds the gain of any bid by the gain of the truthful bid, plus an allowance for ties."""
    payoffs, truth = integrals.payoffs, integrals.problem.bidder.truthful(values)
    gains = payoffs(values, truth[:, None])[:, 0] - floors
    upper = gains.max() + payoffs.method.error + _loss_within_ties(integrals.problem)
    return Covered(float(upper), gains, truth, truth[:0])


def loss_of_the_truthful(problem: Problem, target: float) -> float:
    """The ε of a truthful bidder for whom that is dominant. Mere rounding is reported as zero."""
    loss = _loss_within_ties(problem)
    return loss if loss > _ROUNDING * target else 0.0


def _loss_within_ties(problem: Problem) -> float:
    """The most that a truthful bidder loses by getting the worse of two options that tie.

    The difference in payoff is tiny, but a utility may be infinitely steep.
    """
    width = _WIDTHS * tie_width(problem)
    if problem.bidder.utility is None:
        return width
    return _chance_of_a_tie(problem, width) * steepest_rise(problem, width, 0.0, problem.top_value)


def _chance_of_a_tie(problem: Problem, width: float) -> float:
    """The largest chance of a tie at any one value. With one item, a bid can tie only with the
    reserve or an opposing bid. Of a truthful opponent's bids, only atoms are counted."""
    domain, bidder = problem.domain, problem.bidder
    if not (has_one_winner(domain) and domain.independent and domain.plain) or problem.top_reserve:
        return 1.0
    chance = 0.0
    for other, strategy in problem.others.values():
        if has_finite_bids(other, strategy):
            bids, masses = bid_atoms(other, strategy)
            near = np.abs(possible_values(bidder, bids - width) - bids)[:, 0] <= 2 * width
            running = np.append(0, np.cumsum(masses * near))
            stops = np.searchsorted(bids[:, 0], bids[:, 0] + 2 * width, side="right")
            chance += (running[stops] - running[:-1]).max()
        else:
            chance += heaviest_atom(other) if isinstance(strategy, Truthful) else 1.0
    return min(float(chance), 1.0)
