"""The search for better bids, where the checker cannot cover them all.

1. A lattice gives every value a first best response. While utility still rises at its farthest
   bid, that bid grows.
2. Boxes of bids are halved, the most promising first. A box is dropped only if threshold prices
   show that it cannot beat the largest loss.
3. From the best bids, every set of bids is moved together to both sides of the jumps that it meets,
   since complements may gain only if all their bids move.
4. Zooms follow until utility is flat. What the last one may have missed is added to ε.

Each step has a budget, so a narrow spike in utility that is not at a threshold can escape all four.
"""

import numpy as np

from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.heuristics.jumps import Jumps, jumps_of, just_past
from cabne_pipeline.heuristics.lattice import Lattice
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.verify.box_search import search_boxes
from cabne_pipeline.verify.climbing import breadth, crossings, follow_jumps, zoom
from cabne_pipeline.verify.least_bids import offer_least_bids

_PASSES = 3
# The auctions to spend on boxes, and again on jumps. An exact sum has the largest jumps, and a
# global bidder who is integrated out leaves hardly any.
_EXACT_WORK, _SAMPLED_WORK, _SMOOTH_WORK = 2**23, 2**21, 2**18
_FEWEST_BIDS, _MOST_BIDS = 2**7, 2**13


def _affordable_bids(best: Deviations) -> int:
    method = best.payoffs.method
    work = _SMOOTH_WORK if method.smooth else _SAMPLED_WORK if method.sampled else _EXACT_WORK
    return min(max(work // method.terms, _FEWEST_BIDS), _MOST_BIDS)


def search(best: Deviations, lattice: Lattice, tolerance: float, bounding: bool) -> Floats:
    """Improves the bids in `best`, and returns what a finer search might still add at each value.

    Local searches start at the values where the largest loss might lie. Every other value gets an
    allowance for the most that a local search gained anywhere.
    """
    payoffs, affordable = best.payoffs, _affordable_bids(best)
    count, jumps = breadth(best).starts, jumps_of(payoffs)
    starts = np.zeros(0, np.int64), best.bids[:0]
    if len(lattice.axes) == 1:  # One line holds all jumps, for all values.
        heaviest = affordable if payoffs.linear else _FEWEST_BIDS
        best.share(best.table(crossings(best, jumps, np.zeros(1), heaviest)))
    elif not jumps.sampled and payoffs.problem.domain.xor_sale:
        offer_least_bids(best, jumps, _spread_bids(best, lattice), affordable)
    elif not payoffs.problem.domain.xor:
        best.share(best.table(_joint_moves(best, jumps, affordable)))
    before, climbed = best.utilities.copy(), np.zeros(len(best.values), np.bool_)
    # The bounds on boxes hold only for XOR bids and private values.
    boxed = payoffs.linear and payoffs.problem.domain.xor_sale and payoffs.problem.private
    if boxed and (bounding or not payoffs.method.sampled):
        rows, bids = search_boxes(best, jumps, affordable, tolerance)
        starts = rows[:count], bids[:count]
    allowance, residues = np.inf, np.zeros(len(before))
    for _ in range(_PASSES):
        hopes = np.where(climbed, -np.inf, np.maximum(before + allowance, best.utilities))
        rows = np.argsort(np.where(climbed, np.inf, -best.losses), kind="stable")[:count]
        rows = rows[hopes[rows] - best.earned[rows] > best.losses.max() + tolerance]
        if not rows.size:
            break
        climbed[rows] = True
        parts = (rows, best.bids[rows]), _other_peaks(best, lattice, rows, tolerance), starts
        rows, bids = np.concatenate([p[0] for p in parts]), np.vstack([p[1] for p in parts])
        missed = _climb(best, lattice, jumps, rows, bids, affordable, tolerance)
        residues = np.maximum(residues, missed)
        allowance = float((best.utilities + residues - before)[climbed].max())
        count, starts = 2 * count, (rows[:0], bids[:0])
    return np.where(climbed, residues, np.maximum(before + allowance - best.utilities, 0))


def _joint_moves(best: Deviations, jumps: Jumps, count: int) -> Floats:
    """About `count` bids in which each amount is zero or just beats one of its heaviest jumps.

    Where goods are complements, no bid may gain by passing its jump unless all the others do.
    """
    problem = best.payoffs.problem
    each = max(int(count ** (1 / problem.slots)) - 1, 1)
    heaviest = (jumps.heaviest(levels, each) for levels in jumps.levels.T)
    return grid_points([np.append(0, just_past(problem, levels)) for levels in heaviest])


def _spread_bids(best: Deviations, lattice: Lattice) -> Floats:
    """The best bids at the values with the largest losses, and then random bids of the lattice."""
    leading = best.bids[np.argsort(-best.losses, kind="stable")[:_MOST_BIDS]]
    bids = lattice.table.bids
    return np.vstack([leading, bids[np.random.default_rng(0).permutation(len(bids))[:_MOST_BIDS]]])


def _climb(
    best: Deviations,
    lattice: Lattice,
    jumps: Jumps,
    rows: Indices,
    bids: Floats,
    affordable: int,
    tolerance: float,
) -> Floats:
    slots = bids.shape[1]
    if slots > 1:
        on_each_line = max(4 * affordable // (len(rows) * 2 ** (slots + 1)), 2)
        bids = follow_jumps(best, jumps, rows, bids, on_each_line, tolerance)
    steps = lattice.spacing(bids) * breadth(best).step
    return zoom(best, rows, bids, steps, tolerance)


def _other_peaks(
    best: Deviations, lattice: Lattice, rows: Indices, tolerance: float
) -> tuple[Indices, Floats]:
    """Bids nearly as good as the best, but far from it: the lattice may have misjudged them."""
    table, peaks = lattice.table, []
    bids, reach = table.bids, 1.5 * lattice.spacing(best.bids[rows])
    for row, near, utilities in zip(rows, reach, table.utilities(best.values[rows]), strict=True):
        close = np.flatnonzero(utilities > best.utilities[row] - 25 * tolerance)
        taken = best.bids[row]
        for _ in range(breadth(best).peaks):
            close = close[(np.abs(bids[close] - taken) > near).any(axis=1)]
            if close.size:
                taken = bids[close[utilities[close].argmax()]]
                peaks.append((row, taken))
    found = np.array([bid for _, bid in peaks]).reshape(-1, bids.shape[1])
    return np.array([row for row, _ in peaks], np.int64), found
