"""Chooses the argument that bounds a bidder's utility on boxes of bids."""

from collections.abc import Callable
from functools import partial
from itertools import repeat

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import claims_monotone
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.auctions.xor.core.payment_pieces import is_piecewise_affine
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.checker.bids.boxes import Cover
from cabne_pipeline.checker.bids.breakpoints import Breakpoints
from cabne_pipeline.checker.bids.corners import Corners, efficient_ceiling
from cabne_pipeline.checker.bids.declared import declared_pieces
from cabne_pipeline.checker.bids.pieces import built_in_pieces
from cabne_pipeline.checker.bids.surcharges import Surcharges
from cabne_pipeline.checker.integrals.exact.method import ExactSums
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.expectation.methods import surcharges
from cabne_pipeline.expectation.methods.thresholds import ThresholdSums
from cabne_pipeline.expectation.pieces import MOST_BIDS
from cabne_pipeline.registry import is_built_in
from cabne_pipeline.strategies.inspection import bid_pool
from cabne_pipeline.values.correlation import is_independent


def cover_for(integrals: Integrals) -> Callable[[], Cover] | None:
    """A function that builds the bidder's `Cover`, which may be slow; None if no cover applies."""
    problem, mechanism = integrals.problem, integrals.problem.mechanism
    if isinstance(integrals.payoffs.method, ExactSums):
        return partial(Corners, integrals)
    if problem.domain.modelled_worth or not is_independent(problem.domain, problem.own):
        return None
    if problem.has_thresholds:
        return partial(Corners, integrals)
    if not (problem.linear and problem.private):
        return None
    if problem.has_breakpoints and (problem.slots <= MOST_BIDS or is_built_in(mechanism)):
        return partial(Breakpoints, integrals)
    if claims_monotone(mechanism, problem.domain):
        return partial(Corners, integrals)
    return partial(_by_pieces, integrals) if has_pieces(problem) else None


def has_pieces(problem: Problem) -> bool:
    """Whether this is an XOR sale whose payments are known to be piecewise affine in the bids."""
    rule = problem.mechanism.outcome
    built_in = isinstance(rule, Engine) and is_piecewise_affine(rule.rule)
    return problem.domain.xor_sale and (built_in or problem.mechanism.pieces is not None)


def _by_pieces(integrals: Integrals) -> Corners:
    """A cover that takes the chances to win from thresholds, and the surcharges from pieces. Each
    uses the same scenarios as the corresponding sum in the payoffs."""
    payoffs, problem = integrals.payoffs, integrals.problem
    method, rule = ThresholdSums(payoffs.method.opponents), problem.mechanism.outcome
    many = payoffs.method.many if isinstance(payoffs.method, surcharges.Surcharges) else method
    chances = Integrals(attrs.evolve(payoffs, chosen=many), payments=False)
    blocks, step = method.filled(), problem.bidder.step or 0.0
    if isinstance(rule, Engine):
        ceiling = efficient_ceiling(integrals)
        highest = max(2 * (ceiling + step), bid_pool(problem.bidder, problem.strategy).max())
        shared = (repeat(each, len(blocks)) for each in (rule.rule, 2 * problem.slots * highest))
        pieces = list(payoffs.workers.map(built_in_pieces, blocks, *shared))
        return Corners(chances, Surcharges(pieces, ceiling, payoffs.workers))
    declared, vertices = zip(*payoffs.workers.map(declared_pieces, blocks), strict=True)
    ceiling = problem.slots * (np.max(vertices) + step) + problem.top_value
    # A plug-in's payments were measured under its own tie-breaking, which a near tie may change.
    chances = attrs.evolve(chances, payments=True)
    return Corners(chances, Surcharges(list(declared), ceiling, payoffs.workers))
