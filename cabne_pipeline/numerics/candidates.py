"""The bids that a certificate tries first: a lattice, and the far side of every heavy jump."""

import numpy as np

from cabne_pipeline.numerics.lattice import Lattice, near_top, overbids, worth_ceilings
from cabne_pipeline.numerics.masses import bid_atoms
from cabne_pipeline.numerics.payoffs import Payoffs, Table
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import PiecewiseConstant

# Past the tie tolerance, and far below any ε: the supremum is often a limit from above.
NUDGE = 1e-10
_WIDENINGS = 3


def just_above(bids: Floats, scale: float) -> Floats:
    return np.asarray(bids + NUDGE * np.maximum(np.abs(bids), scale))


def _heaviest(levels: Floats, weights: Floats, count: int, sampled: bool) -> Floats:
    """Up to `count` of the levels that carry most weight; of samples, only repeated ones."""
    distinct, inverse, repeats = np.unique(levels, return_inverse=True, return_counts=True)
    masses = np.bincount(inverse, weights) * (repeats > (2 if sampled else 0))
    heaviest = np.argsort(-masses, kind="stable")[:count]
    return np.asarray(distinct[heaviest[masses[heaviest] > 0]])


def jump_bids(payoffs: Payoffs, axes: tuple[Floats, ...]) -> Floats:
    """(m, r) bids just past the places where the opponents' atoms make utility jump."""
    seat, slots = payoffs.seat, len(axes)
    scale = max(float(each.high.max()) for each in seat.domain.bidders) or 1.0
    if seat.rival is not None or seat.dependence == 1:
        return np.zeros((0, slots))
    levels, weights = _jump_levels(payoffs)
    if slots == 1 and payoffs.cheap:
        # Between two thresholds the outcome stays the same, so these are all that matter.
        distinct = np.unique(levels)
        if not payoffs.linear:  # Each bid then costs a utility at each value.
            heavy = _heaviest(levels[:, 0], weights, 1024, payoffs.sampled)
            distinct = np.union1d(heavy, distinct[:: len(distinct) // 2048 + 1])
        return just_above(distinct, scale)[:, None]
    count = ((1024, 256), (64, 2), (16, 2), (6, 1))[slots - 1][not payoffs.lavish]
    jumps = [
        just_above(_heaviest(each, weights, count, payoffs.sampled), scale) for each in levels.T
    ]
    if not seat.mechanism.efficient:
        jumps = [
            np.union1d(each, just_above(_opposing_bids(payoffs, count), scale)) for each in jumps
        ]
    if slots != 2:
        corners = grid_points([np.append(each, 0) for each in jumps])
        # The bidder's own bids may tie with each other there, so each in turn gets the edge.
        return np.concatenate([corners + NUDGE * scale / 4 * edge for edge in np.eye(slots)])
    leads = _heaviest(levels[:, 0] - levels[:, 1], weights, count // 4 + 1, payoffs.sampled)
    leads = np.concatenate([leads + NUDGE * scale / 4, leads - NUDGE * scale / 4])
    first, second = (np.union1d(axis, jump) for axis, jump in zip(axes, jumps, strict=True))
    lines = [
        np.broadcast_arrays(jumps[0][:, None], second),
        np.broadcast_arrays(first, jumps[1][:, None]),
        # The bidder's own two bids tie with each other along diagonals.
        np.broadcast_arrays(first, first - leads[:, None]),
        np.broadcast_arrays(jumps[1] + leads[:, None], jumps[1]),
    ]
    bids = np.concatenate([np.stack(line, axis=-1).reshape(-1, 2) for line in lines])
    return bids[(bids >= 0).all(axis=1)]


def _jump_levels(payoffs: Payoffs) -> tuple[Floats, Floats]:
    """Thresholds and their weights. Those of the efficient allocation are a fair guess for a
    rule that declares none."""
    try:
        found = payoffs.thresholds()
    except TooLargeError:
        return np.zeros((1, len(payoffs.reserves))), np.ones(1)
    return found.levels + payoffs.reserves, found.weights


def _opposing_bids(payoffs: Payoffs, count: int) -> Floats:
    """Another guess: the heaviest of the opponents' own bids."""
    seat, levels, weights = payoffs.seat, [np.zeros(1)], [np.ones(1)]
    for bidder in seat.domain.bidders:
        strategy = seat.profile[bidder.name]
        if bidder is not payoffs.bidder and isinstance(strategy, PiecewiseConstant):
            bids, masses = bid_atoms(bidder, strategy)
            levels.append(bids.ravel())
            weights.append(np.repeat(masses, bids.shape[1]))
    return _heaviest(np.concatenate(levels), np.concatenate(weights), count, sampled=False)


def _axes(payoffs: Payoffs, played: Floats, tops: Floats, count: int) -> tuple[Floats, ...]:
    axes = []
    for bids, reserve, top in zip(played.T, payoffs.reserves, tops, strict=True):
        pieces = [np.linspace(0, top, count), np.array([reserve])]
        if not payoffs.by_thresholds:
            pieces += [overbids(payoffs, top, min(max(count // 4, 3), 16)), np.array([100 * top])]
        bids = bids[near_top(payoffs, bids)]
        spread = max(np.ptp(bids), np.ptp([payoffs.bidder.low, payoffs.bidder.high], axis=0).max())
        # Values far from zero, or wild bids, fill a range that the first piece hardly sees.
        if 0 < spread < top / 4 or bids.max() > top:
            pieces.append(
                np.linspace(max(bids.min() - spread / 2, 0), bids.max() + spread / 4, count)
            )
        axes.append(np.unique(np.concatenate(pieces)))
    return tuple(axes)


def covering_lattice(
    payoffs: Payoffs, values: Floats, played: Floats, count: int, tolerance: float
) -> tuple[Lattice, Table | None, bool]:
    """A lattice wide enough that no best response lies beyond its dense part.

    Also gives the tables of narrower attempts, and whether widening ever ended.
    """
    tops, earlier = worth_ceilings(payoffs), None
    if payoffs.by_thresholds:  # Paying his bid or a threshold, nobody gains by bidding above value.
        return Lattice(payoffs, _axes(payoffs, played, tops, count)), None, True
    tops = np.maximum(1.1 * tops, np.minimum(1.05 * played.max(axis=0), 2 * tops))
    values = values[np.unique(np.linspace(0, len(values) - 1, 64).astype(np.int64))]
    for attempt in range(_WIDENINGS + 1):
        lattice = Lattice(payoffs, _axes(payoffs, played, tops, count))
        bids, utilities = lattice.table.bids, lattice.table.utilities(values)
        inside = utilities[:, (bids < tops).all(axis=1)].max(axis=1, keepdims=True)
        beyond = utilities.max(axis=1, keepdims=True) > inside + tolerance
        if not beyond.any() or attempt == _WIDENINGS:
            break
        nearly_best = utilities >= utilities.max(axis=1, keepdims=True) - tolerance / 2
        modest = np.where(nearly_best, (bids / tops).sum(axis=1), np.inf).argmin(axis=1)
        tops = np.maximum(tops, 1.3 * bids[modest[beyond[:, 0]]].max(axis=0))
        earlier = lattice.table if earlier is None else earlier + lattice.table
    return lattice, earlier, not beyond.any()
