"""Divides all bids, in each scenario of an efficient sale, into the pieces of the payment rule.

On a *piece* the award is constant, and the *surcharge*, which is the payment above the threshold,
is affine in the bids. The rule names the piece around a bid that is not covered yet, that piece is
cut away, and so on until no bid is left.

A nearest-point rule with equal weights has such pieces because its payments solve a linear and a
quadratic program, whose right-hand sides are affine in the bids. While the same constraints bind,
the solution is affine too. Under the proxy rule, the same winner and coalition must set the level.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, market_of
from cabne_pipeline.auctions.xor.core.payment_pieces import best_allocations, pieces_around
from cabne_pipeline.auctions.xor.core.payments import Rule
from cabne_pipeline.checker.bids.simplices import (
    ON_FACE,
    Simplices,
    Uncoverable,
    clipped,
    orthants,
)
from cabne_pipeline.checker.integrals.outcomes import ROUNDING
from cabne_pipeline.expectation.blocks import Block
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.strategies.grids import distinct_rows

# A piece counts as containing every bid that misses it by at most this share of the amounts
# involved. That allows for ties, and for the slivers that cutting leaves.
BLUR = 2 * ON_FACE
# Across so short a distance, a plane's error is taken to be at most this times the distance.
STEEPEST = 8
_MOST_PIECES = 2**10
# To limit memory, this many ways to win are covered at once, divided by 4 for each bid.
_AT_ONCE = 2**16


class Pieces(NamedTuple):
    """The pieces of some scenarios. The pieces of scenario s are numbered from `firsts[s]` on.

    A plane has a slope for each bid, and then a constant. Piece k is where none of the planes
    `faces[starts[k] : starts[k + 1]]` is negative. Row `forms[k]` of `planes` has the surcharge's
    plane, that plane's error, and 1 unless the plane is zero; all times the weight of the scenario.
    """

    firsts: Indices
    forms: Indices
    starts: Indices
    faces: Floats
    planes: Floats


class Wins(NamedTuple):
    """Ways in which the bidder can win. Each has a scenario, that scenario's scale, the slot that
    wins, and the (r, r + 1) faces of the region of bids that win this slot there."""

    scenarios: Indices
    scales: Floats
    slots: Indices
    faces: Floats


class _Found(NamedTuple):
    scenarios: Indices
    faces: Floats
    needed: Flags
    planes: Floats


# Maps rows of `Wins` and a bid in each to its piece's (n, any, r + 1) faces and payment plane.
Around = Callable[[Indices, Floats], tuple[Floats, Floats]]


def scaled(faces: Floats, scales: Floats) -> Floats:
    """Rewrites the faces for bids in units of the `scales`, which are the units of simplices."""
    faces = faces.copy()
    faces[..., -1] /= scales[:, None]
    return faces


def _thresholds(block: Block) -> tuple[Floats, Floats]:
    """(n, r) thresholds, and for each scenario an amount that no threshold or value exceeds."""
    problem = block.opponents.problem
    found = block.thresholds((True,) * problem.slots)
    scales = np.maximum(found.welfare[:, 0] + problem.top_reserve, problem.top_value)
    return found.levels + problem.reserves, scales


def wins_in(block: Block, scenarios: Indices, slots: Indices) -> Wins:
    """The regions of bids that win these `slots` in these `scenarios`. A slot wins where its bid
    exceeds its threshold, and by more than any other bid does."""
    levels, scales = _thresholds(block)
    leads, rows = _leads(levels[scenarios]), np.arange(len(slots))
    faces = leads[rows, slots, None] - leads
    faces[rows, slots] = leads[rows, slots]
    return Wins(scenarios, scales[scenarios], slots, faces)


def _leads(levels: Floats) -> Floats:
    """(n, r, r + 1): the plane of each bid less its threshold."""
    slots = levels.shape[1]
    return np.dstack([np.broadcast_to(np.eye(slots), (len(levels), slots, slots)), -levels])


def built_in_pieces(block: Block, rule: Rule, reach: float) -> Pieces:
    """The pieces of a built-in core rule, for bids that sum to at most `reach`. Allocations that
    may tie each have their own pieces."""
    problem, others = block.opponents.problem, block.scenarios().bids[0]
    market, own = market_of(problem.domain, problem.mechanism.reserve), problem.own
    widths = 4 * TIE_TOLERANCE * _thresholds(block)[1]
    scenarios, allocations = best_allocations(market, own, others, widths)

    def around(rows: Indices, bids: Floats) -> tuple[Floats, Floats]:
        return pieces_around(market, rule, own, others[scenarios[rows]], allocations[rows], bids)

    wins = wins_in(block, scenarios, market.option[own, allocations] - 1)
    return covering(block, wins, around, reach)


def covering(block: Block, wins: Wins, around: Around, reach: float) -> Pieces:
    """The pieces that cover the `wins`, and each scenario's piece on which the bidder loses."""
    levels, scales = _thresholds(block)
    losing, size = -_leads(levels), _AT_ONCE >> 2 * levels.shape[1]
    found = [_Found(np.arange(len(levels)), losing, levels > -np.inf, 0 * losing[:, 0])]
    for rows in np.split(np.arange(len(wins.slots)), range(size, len(wins.slots), size)):
        for scenarios, faces, needed, planes, slots in _cut_away(wins, rows, around, reach):
            planes[:, -1] -= levels[scenarios, slots]
            found.append(_Found(scenarios, faces, needed, planes))
    return _listed(found, scales, block.scenarios().weights[0])


def _cut_away(
    wins: Wins, chosen: Indices, around: Around, reach: float
) -> Iterator[tuple[Indices, Floats, Flags, Floats, Indices]]:
    """Yields, in each round, one more piece for each `chosen` win that still has uncovered bids:
    its scenario, its faces, which of the faces bound it, the plane of the payment, and the slot."""
    scales, award = wins.scales[chosen], wins.faces[chosen]
    whole = orthants(reach / scales, award.shape[1])
    left = clipped(whole, scaled(award, scales), inside=True)[0]
    for turn in range(_MOST_PIECES):
        check()
        if not len(left.owners):
            return
        rows, first, place = np.unique(left.owners, return_index=True, return_inverse=True)
        points = Simplices(left.vertices[first], rows).inner_points(turn) * scales[rows, None]
        faces, payments = around(chosen[rows], points)
        faces, own = np.concatenate([award[rows], faces], axis=1), np.arange(len(rows))
        every = Simplices(whole.vertices[rows], own)
        parts, needed = clipped(every, scaled(faces, scales[rows]), inside=True)
        order = np.argsort(~needed, axis=1, kind="stable")[:, : needed.sum(axis=1).max() + 1]
        faces, needed = faces[own[:, None], order], needed[own[:, None], order]
        # Rounding may leave a piece empty. It then covers nothing, and the next turn tries again.
        real = np.bincount(parts.owners, minlength=len(rows)) > 0
        kept = chosen[rows[real]]
        yield wins.scenarios[kept], faces[real], needed[real], payments[real], wins.slots[kept]
        cutting = np.where(real[:, None, None], scaled(faces * needed[..., None], scales[rows]), -1)
        rest = clipped(Simplices(left.vertices, place), cutting, inside=False)[0]
        left = Simplices(rest.vertices, rows[rest.owners])
    raise Uncoverable


def _listed(found: list[_Found], scales: Floats, weights: Floats) -> Pieces:
    scenarios = np.concatenate([each.scenarios for each in found])
    counts = np.concatenate([each.needed.sum(axis=1) for each in found])
    faces = np.concatenate([each.faces[each.needed] for each in found])
    owners, order = np.repeat(scenarios, counts), np.argsort(scenarios, kind="stable")
    faces[:, -1] += BLUR * scales[owners]
    # Planes that differ by far less than their error are stored once.
    planes = np.concatenate([each.planes for each in found])
    relative = scaled(planes[:, None], scales[scenarios])[:, 0]
    charged = np.abs(relative).max(axis=1) > ROUNDING
    keys = np.column_stack([scenarios, charged, np.round(relative / ON_FACE)])
    (distinct, forms), errors = distinct_rows(keys), STEEPEST * BLUR * scales[scenarios]
    stored = np.zeros((len(distinct), planes.shape[1] + 2))
    stored[forms] = (
        np.column_stack([planes, errors, charged]) * (charged * weights[scenarios])[:, None]
    )
    return Pieces(
        np.append(0, np.cumsum(np.bincount(scenarios))),
        forms[order],
        np.append(0, np.cumsum(counts[order])),
        faces[np.argsort(owners, kind="stable")],
        stored,
    )
