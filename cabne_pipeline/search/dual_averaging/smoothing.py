"""From scores over a lattice of bids to a strategy without speckle, for any number of bids.

Each bid is matched by quantile, as a lone bid is. The values are ranked by their mean bid.
"""

import numpy as np

from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.search.dual_averaging.purification import (
    SUPPORT,
    fill_heights,
    is_monotone,
    keep_near,
    quantile_curve,
    tiles,
)

# Who seldom wins has little at stake, and responds more sharply: at most one over this times.
_SLIGHT_CHANCE = 0.02
# The values in a tile, and a change of a score that is rounding.
_TILE, _UNCHANGED = 9, 1e-6


def bids_smoothly(domain: Domain, bidder: Bidder) -> bool:
    """Between the bundles of several values, XOR bids jump; a mean of two would suit neither."""
    jumps = bidder.bids is None and min(bidder.shape) > 1
    return not (domain.plain or bidder.plain or jumps or is_monotone(bidder))


def match_each_bid(
    payoffs: Payoffs, values: Floats, masses: Floats, bids: Floats, planes: Floats
) -> Floats:
    """(q, r) bids for (q, d) values, from the (m, d + 1) planes of (m, r) bids on a lattice."""
    limits = np.array([_enough(planes, bids, slot) for slot in range(bids.shape[1])])
    if payoffs.bidder.allowed.sorted:  # A bid must leave room for the later ones.
        limits = np.maximum.accumulate(limits[::-1])[::-1]
    useful = (bids <= limits).all(axis=1)
    marginal = np.zeros(len(bids))
    means, marginal[useful] = _responses(planes[useful], values, masses, bids[useful])
    for slot, mean in enumerate(means.T):
        axis, places = np.unique(bids[:, slot], return_inverse=True)
        curve = quantile_curve(
            payoffs, axis, np.asarray(np.bincount(places, marginal), float), slot
        )
        # Among equal means, the truthful bid decides.
        order = np.lexsort((payoffs.bidder.truthful(values)[:, slot], mean.astype(np.float32)))
        means[order, slot] = np.interp(np.cumsum(masses[order]) - masses[order] / 2, *curve)
    return means


def _enough(planes: Floats, bids: Floats, slot: int) -> float:
    """The least amount of this bid above which no score changes any more."""
    others = np.delete(bids, slot, axis=1)
    order = np.lexsort((bids[:, slot], *others.T))
    changes = np.abs(np.diff(planes[order], axis=0)).max(axis=1) > _UNCHANGED
    changes &= ~np.diff(others[order], axis=0).any(axis=1)
    return float(bids[order[1:][changes], slot].max(initial=bids[:, slot].min()))


def _responses(
    planes: Floats, values: Floats, masses: Floats, bids: Floats
) -> tuple[Floats, Floats]:
    """Each value's (q, r) mean bid, and the (m,) probability of each bid over all values."""
    slopes = np.abs(planes[best_planes(planes[:, :-1], planes[:, -1], values), :-1]).sum(axis=1)
    chances = slopes / (slopes.max() or 1)
    supports = SUPPORT * (chances + _SLIGHT_CHANCE) / (chances.max() + _SLIGHT_CHANCE)
    order, bounds = tiles(values, _TILE)
    means, marginal = np.zeros((len(values), bids.shape[1])), np.zeros(len(bids))
    room = np.zeros((planes.shape[1] + 1, len(planes))), np.zeros(len(planes), np.int64)
    own = values[order], bounds, supports[order], masses[order]
    _respond(planes.T.copy(), bids, *own, *room, means, marginal)
    return means[np.argsort(order)], marginal


@kernel
def _respond(
    planes: Floats,
    bids: Floats,
    values: Floats,
    bounds: Indices,
    supports: Floats,
    masses: Floats,
    scratch: Floats,
    kept: Indices,
    means: Floats,
    marginal: Floats,
) -> None:
    for tile in range(len(bounds) - 1):
        start, stop = bounds[tile], bounds[tile + 1]
        weights = scratch[-1, : keep_near(planes, values[start:stop], scratch, kept)]
        for row in range(start, stop):
            floor, total = weights[fill_heights(scratch, values[row], weights)] - supports[row], 0.0
            for plane in range(len(weights)):
                weights[plane] = max(weights[plane] - floor, 0.0) ** 2
                total += weights[plane]
            for plane in range(len(weights)):
                if weights[plane]:
                    marginal[kept[plane]] += weights[plane] / total * masses[row]
                    for slot in range(bids.shape[1]):
                        means[row, slot] += weights[plane] / total * bids[kept[plane], slot]
