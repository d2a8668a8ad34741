"""A first look at all bids: a lattice, which gives every value a good bid to start from."""

import numpy as np

from cabne_pipeline.expectation.lattice import (
    Lattice,
    allowed_axes,
    bid_axis,
    landmarks,
    near_top,
    overbids,
    worth_ceilings,
)
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.verify.incumbents import Incumbents

# The dense part reaches a little past the highest worth and the highest played bid, but a wild bid
# stretches it to twice the worth at most.
_PAST_WORTH, _PAST_PLAYED, _MOST_STRETCH = 1.1, 1.05, 2
# How often it may be widened, how far past the best bid, and at how many values that is judged.
_WIDENINGS, _PAST_BEST, _JUDGED = 3, 1.3, 64
# Beyond it lie a few overbids, and one bid at this multiple, which shows an endless gain.
_OVERBIDS, _FAR = (3, 16), 100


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
        # Values far from zero, or wild bids, fill a range that the first piece hardly sees.
        if 0 < spread < top / 4 or bids.max() > top:
            pieces.append(
                np.linspace(max(bids.min() - spread / 2, 0), bids.max() + spread / 4, count)
            )
        axes.append(np.concatenate(pieces))
    return allowed_axes(payoffs, axes)


def survey(best: Incumbents, played: Floats, count: int, tolerance: float) -> tuple[Lattice, bool]:
    """Offers the bids of a lattice so wide that no best response lies beyond its dense part.

    Also says whether ever higher bids kept doing better, so that widening had to be given up.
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
            return lattice, False
        nearly_best = utilities >= utilities.max(axis=1, keepdims=True) - tolerance / 2
        modest = np.where(nearly_best, (bids / tops).sum(axis=1), np.inf).argmin(axis=1)
        tops = np.maximum(tops, _PAST_BEST * bids[modest[beyond]].max(axis=0))
    return lattice, True
