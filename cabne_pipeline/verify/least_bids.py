"""Finds the least bid in a region of bids within which no allocation changes.

Where payments rise with the bid, that bid is the region's best. It may lie on several jumps in
utility at once, where no search along a single line would find it.
"""

import numpy as np

from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.heuristics.jumps import NUDGE, Jumps
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.strategies.grids import distinct_rows

_SCENARIOS, _CHUNK = 2**8, 2**9


def offer_least_bids(best: Deviations, jumps: Jumps, bids: Floats, count: int) -> None:
    """Tries the least bids of the first `count` regions in which the (m, r) XOR `bids` lie."""
    # Between sampled thresholds, every bid is nearly the least.
    if jumps.sampled or not (len(bids) and count):
        return
    heaviest = jumps.levels[np.argsort(-jumps.weights, kind="stable")[:_SCENARIOS]]
    nudge, chunks = NUDGE * best.payoffs.problem.top_value, range(0, len(bids), _CHUNK)
    least = np.vstack([least_bids(heaviest, bids[k : k + _CHUNK], nudge) for k in chunks])
    firsts = np.unique(distinct_rows(least)[1], return_index=True)[1]
    best.share(best.table(least[np.sort(firsts)[:count]]))


def least_bids(thresholds: Floats, bids: Floats, nudge: float) -> Floats:
    """For each of (m, r) bids, the least that wins the same bundles against (n, r) thresholds."""
    # The last option is to lose.
    slots, levels = bids.shape[1], np.pad(thresholds, ((0, 0), (0, 1)))
    won = (np.pad(bids, ((0, 0), (0, 1)))[:, None] - levels).argmax(axis=2)
    # By how much the bid on each bundle must lead that on each other option.
    leads = np.empty((len(bids), slots, slots + 1))
    for slot in range(slots):
        needed = levels[:, [slot]] - levels + nudge
        leads[:, slot] = np.where((won == slot)[..., None], needed, -np.inf).max(axis=1)
        leads[:, slot, slot] = 0
    least = np.zeros((len(bids), slots + 1))
    for _ in range(slots):
        least[:, :slots] = (least[:, None] + leads).max(axis=2)
    return least[:, :slots]
