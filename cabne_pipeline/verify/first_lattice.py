"""A first look at all bids: a lattice, which gives every value a good bid to start from."""

import numpy as np

from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.lattice import (
    Lattice,
    allowed_axes,
    bid_axis,
    landmarks,
    near_top,
    overbids,
    worth_ceilings,
)
from cabne_pipeline.records.fields import Floats

# The lattice's dense part reaches a little past the highest worth and the highest played bid, but
# an extreme bid stretches it to twice the worth at most.
_PAST_WORTH, _PAST_PLAYED, _MOST_STRETCH = 1.1, 1.05, 2
# How often the dense part may be widened, how far past the best bid, and at how many values.
_WIDENINGS, _PAST_BEST, _JUDGED = 3, 1.3, 64
# Beyond the dense part lie a few overbids, and one far bid that can reveal an unbounded gain.
_OVERBIDS, _FAR = (3, 16), 100
# While utility still rises, the far bid grows tenfold, up to this often, at this many values.
_POWERS, _CLIMBERS = 7, 8
# As shares of the largest bid: the rounding of a payment, and the engines' error at worst.
_ROUNDING, _ENGINE_ERROR = 1e-15, 1e-8


def _axes(payoffs: Payoffs, played: Floats, tops: Floats, count: int) -> tuple[Floats, ...]:
    axes = []
    for bids, reserve, top in zip(played.T, payoffs.reserves, tops, strict=True):
        pieces = [np.linspace(0, top, count), bid_axis(payoffs, 0, top, count, bids)]
        pieces.append(np.array([reserve, *landmarks(payoffs)]))
        if not payoffs.never_overbids:
            high = overbids(payoffs, top, int(np.clip(count // 4, *_OVERBIDS)))
            pieces += [high, np.array([_FAR * top])]
        bids = bids[near_top(payoffs, bids)]
        spread = max(np.ptp(bids), np.ptp([payoffs.bidder.low, payoffs.bidder.high], axis=0).max())
        # Values far from zero, or extreme bids, fill a range that the even grid hardly resolves.
        if 0 < spread < top / 4 or bids.max() > top:
            pieces.append(
                np.linspace(max(bids.min() - spread / 2, 0), bids.max() + spread / 4, count)
            )
        axes.append(np.concatenate(pieces))
    return allowed_axes(payoffs, axes)


def first_lattice(
    best: Deviations, played: Floats, count: int, tolerance: float
) -> tuple[Lattice, bool]:
    """Tries a lattice of bids, and widens it until no better bid shows beyond its dense part.

    Returns the lattice, and whether ever higher bids kept doing better, so that widening failed.
    """
    payoffs, tops = best.payoffs, worth_ceilings(best.payoffs)
    if not payoffs.never_overbids:  # Otherwise nobody gains by bidding above value.
        tops = np.clip(_PAST_PLAYED * played.max(axis=0), _PAST_WORTH * tops, _MOST_STRETCH * tops)
    values = best.values[np.unique(np.linspace(0, len(best.values) - 1, _JUDGED).astype(np.int64))]
    reached = np.full(len(values), -np.inf)
    for _ in range(_WIDENINGS + 1):
        lattice = Lattice(payoffs, _axes(payoffs, played, tops, count))
        best.tables.append(lattice.table)
        best.share(lattice.table)
        if payoffs.never_overbids:
            return lattice, False
        bids, utilities = lattice.table.bids, lattice.table.utilities(values)
        inside = utilities[:, (bids < tops).all(axis=1)].max(axis=1)
        # A high bid that only matches a narrower lattice's best shows coarseness, not a trend.
        beyond = utilities.max(axis=1) > np.maximum(inside, reached) + tolerance
        reached = np.maximum(reached, utilities.max(axis=1))
        if not beyond.any():
            return lattice, _far_bids_pay(best, values, bids, utilities, tolerance)
        nearly_best = utilities >= utilities.max(axis=1, keepdims=True) - tolerance / 2
        modest = np.where(nearly_best, (bids / tops).sum(axis=1), np.inf).argmin(axis=1)
        tops = np.maximum(tops, _PAST_BEST * bids[modest[beyond]].max(axis=0))
    return lattice, True


def _far_bids_pay(
    best: Deviations, values: Floats, bids: Floats, utilities: Floats, tolerance: float
) -> bool:
    """Whether bids far beyond the lattice seem to beat its (m, r) `bids`, which have these (q, m)
    `utilities`. Utility rises that slowly if a small power of the bid weights the payment."""
    payoffs, rows = best.payoffs, np.linspace(0, len(values) - 1, _CLIMBERS).astype(np.int64)
    is_far = (bids == bids.max(axis=0)) & (bids >= _FAR * worth_ceilings(payoffs))
    # For each value and slot, take the best of the bids that are far out in that slot.
    picks = [
        np.flatnonzero(far)[utilities[rows][:, far].argmax(axis=1)] for far in is_far.T if far.any()
    ]
    if not picks:
        return False
    starts, to_beat = np.unique(picks), utilities.max(axis=1, keepdims=True) + tolerance

    def at(power: int) -> Floats:
        moved = np.where(is_far[starts], 10.0**power, 1.0) * bids[starts]
        return payoffs.bidder.allowed.nearest(moved)

    heights = utilities[:, starts]
    rises = heights - payoffs.table(at(-1)).utilities(values)
    steady = np.ones(heights.shape, np.bool_)
    for power in range(1, _POWERS + 1):
        noise = 4 * payoffs.method.error + _ROUNDING * at(power).max() + tolerance / 100
        if not (steady & (rises > noise)).any():
            return False
        table = payoffs.table(at(power))
        before, rises = rises, table.utilities(values) - heights
        heights = heights + rises
        # A numerical error grows with the bid, tenfold in each step, unlike a real rise.
        steady &= rises <= 3 * before
        if (heights - np.where(steady, 0, _ENGINE_ERROR * table.bids.max()) > to_beat).any():
            best.share(best.table(table.bids))
            return True
    # What is still to come, if the rises go on shrinking as they last did.
    rising = steady & (rises > noise)
    to_come = rises[rising] ** 2 / np.maximum(before - rises, noise)[rising]
    return bool(((heights - to_beat)[rising] + to_come > 0).any())
