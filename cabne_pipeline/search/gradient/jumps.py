"""Jumps to better bids that no gradient leads to.

A bid that is far too low never wins, so its gradient is zero. And demand reduction may pay only if
several bids fall far. After a round, the strategy therefore jumps at the values where the round has
found such bids, and the next round's steps then smooth it out.
"""

import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.search.gradient.ascent import Ascent
from cabne_pipeline.search.rounds import Regrets

# The most values that jump at once, and a ridge that stops their moves from fighting each other.
_MOST_JUMPS, _RIDGE = 64, 0.1
# A move of less than this share of the bidder's unit is left to the gradient.
_LEAST_JUMP = 0.02
# An amount jumps only if this share of the gain is lost without it. The losing amounts of a better
# bid are arbitrary, and would disturb the strategy for nothing.
_NEEDED = 0.1


def after_jumps(
    ascent: Ascent, payoffs: Payoffs, coefficients: Floats, found: Regrets, least: float
) -> Floats:
    """The coefficients after jumps to the bids `found` that gain more than `least`. They stay as
    they are unless that lowers the largest loss, since a jump also moves bids at other values."""
    rows = np.argsort(-found.losses, kind="stable")[:_MOST_JUMPS]
    rows = rows[found.losses[rows] > least]
    if coefficients.shape[1] == 1 or not len(rows):
        return coefficients
    heights, limits = ascent.basis.features(found.values), ascent.limits(found.values)
    moves = _moves(ascent, payoffs, heights[rows] @ coefficients, found, rows)
    # Of all changes of the coefficients that make these moves, this one moves other bids least.
    changes = ascent.basis.preconditioner @ heights[rows].T
    effects = heights[rows] @ changes
    effects += _RIDGE * np.diag(np.diag(effects))
    options = coefficients, coefficients + changes @ np.linalg.solve(effects, moves)
    bids = [ascent.limits.cut(heights @ each, limits) for each in options]
    before, after = payoffs(found.values, np.stack(bids, axis=1)).T
    return options[bool((found.losses + before - after).max() < found.losses.max())]


def _moves(
    ascent: Ascent, payoffs: Payoffs, uncut: Floats, found: Regrets, rows: Indices
) -> Floats:
    """How far the `uncut` bids at the values in `rows` should move."""
    values, limits = found.values[rows], ascent.limits(found.values[rows])
    bids, better = ascent.limits.cut(uncut, limits), np.clip(found.better[rows], *limits)
    but_one = np.where(np.eye(bids.shape[1]) > 0, bids[:, None], better[:, None])
    utilities = payoffs(values, np.hstack([better[:, None], but_one]))
    needed = utilities[:, :1] - utilities[:, 1:] > _NEEDED * found.losses[rows, None]
    far = np.abs(better - bids) > _LEAST_JUMP * ascent.unit
    return np.asarray((needed & far) * (better - uncut))
