"""The opponents' bids as the factors of an exact sum."""

from collections.abc import Iterable, Sequence
from itertools import starmap
from math import prod
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.prior import Mixture
from cabne_pipeline.records.strategy import Mixed, PiecewiseConstant, Strategy
from cabne_pipeline.strategies.masses import bid_atoms, has_finite_bids


class Factor(NamedTuple):
    """Opponents independent of the rest: each one's (n, r) bids, and the n joint probabilities."""

    bids: dict[int, Floats]
    masses: Floats


def factor_of(problem: Problem, opponent: int) -> Factor:
    """The distribution of one opponent's bids, as a factor of the exact sum."""
    bidder, strategy = problem.others[opponent]
    bids, masses = bid_atoms(bidder, strategy)
    if bidder.participation < 1:
        bids = np.pad(bids, ((1, 0), (0, 0)), constant_values=problem.domain.absent_bid)
        masses = np.append(1 - bidder.participation, bidder.participation * masses)
    return Factor({opponent: bids}, masses)


def count_terms(factors: Iterable[Factor]) -> int:
    """The number of combinations of bids in the product of these factors."""
    return prod(len(each.masses) for each in factors)


def terms_of(factors: Iterable[Factor], numbers: Indices) -> Factor:
    """The bids and probabilities of the terms with these `numbers` in the factors' product."""
    bids, masses = {}, np.ones(len(numbers))
    for factor in factors:
        numbers, row = np.divmod(numbers, len(factor.masses))
        bids.update({index: own[row] for index, own in factor.bids.items()})
        masses *= factor.masses[row]
    return Factor(bids, masses)


def factors_of(
    problem: Problem, drawn: Sequence[int], mixture: Mixture | None, most: int
) -> list[Factor] | None:
    """The factors of an exact sum over the `drawn` opponents, or None if their bids cannot be
    listed in at `most` that many combinations. The `mixture` must be among them, and is one factor.
    """
    others = [problem.others[index] for index in drawn]
    members = list(map(problem.domain.index, mixture.bidders)) if mixture else []
    sharing = [problem.others[index] for index in members]
    if not (all(starmap(has_finite_bids, others)) and all(starmap(_has_steps, sharing))):
        return None
    # Counting first bids is quick, and mostly shows that the sum is too large.
    constant = [each for _, each in others if isinstance(each, PiecewiseConstant)]
    if prod(len(np.unique(each.bids[:, 0])) for each in constant) > most:
        return None
    alone = {index: factor_of(problem, index) for index in drawn}
    if count_terms(alone.values()) > most:
        return None
    if mixture is None:
        return list(alone.values())
    own, share = [alone.pop(index) for index in members], mixture.probability
    apart, together = terms_of(own, np.arange(count_terms(own))), dependent_case(problem, mixture)
    masses = np.append((1 - share) * apart.masses, share * together.masses)
    bids = {k: np.vstack([apart.bids[k], together.bids[k]])[masses > 0] for k in members}
    return [Factor(bids, masses[masses > 0]), *alone.values()]


def _has_steps(bidder: Bidder, strategy: Strategy) -> bool:
    """Whether a single quantile determines the bid, given that the bids are finitely many."""
    return len(bidder.values) == bidder.participation == 1 and not isinstance(strategy, Mixed)


def dependent_case(problem: Problem, mixture: Mixture) -> Factor:
    """The joint bids of a mixture's members when they share their quantile, as an outside bidder
    sees them. There is one term for each interval of quantiles on which no bid changes."""
    steps = {}
    for index in map(problem.domain.index, mixture.bidders):
        bidder, strategy = problem.others[index]
        prior = bidder.values[0]
        if isinstance(strategy, PiecewiseConstant):
            starts, bids = strategy.partition.starts[0], strategy.bids[strategy.partition.slots]
        else:
            assert prior.atoms is not None
            starts, bids = prior.atoms, strategy(prior.atoms[:, None])
        steps[index] = prior.mass_below(starts[1:]), bidder.allowed.nearest(bids)
    edges = np.unique(np.concatenate([[0.0, 1.0], *(below for below, _ in steps.values())]))
    made = {
        index: bids[np.searchsorted(below, edges[:-1], side="right")]
        for index, (below, bids) in steps.items()
    }
    return Factor(made, np.diff(edges))
