"""The search for profitable deviations at given values."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.checker.deviations import Deviations
from cabne_pipeline.checker.integrals.utilities import Integrals
from cabne_pipeline.heuristics.jumps import single_bid_jumps
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.verify.first_lattice import first_lattice
from cabne_pipeline.verify.searching import search
from cabne_pipeline.verify.sizes import Accuracy

# The share of the target to which a search resolves utility.
RESOLVED = 1 / 50


class Searched(NamedTuple):
    """What a finer search might add at each check, and whether ever higher bids kept gaining."""

    allowances: Floats
    endless: bool


def search_deviations(best: Deviations, accuracy: Accuracy) -> Searched:
    """Searches for better bids at each of the values of `best`, and records them there."""
    payoffs, tolerance, own = best.payoffs, RESOLVED * accuracy.target, best.tables[0]
    if payoffs.problem.truth_is_best:  # No bid beats the truthful one in any scenario.
        best.try_bids(np.arange(len(best.values)), payoffs.bidder.truthful(best.values))
        return Searched(best.radii, False)
    lattice, endless = first_lattice(best, own.bids, accuracy.bid_points, tolerance)
    if not payoffs.linear:
        _offer_peaks(best, lattice.best(best.values)[2], tolerance)
    if len(jumps := single_bid_jumps(payoffs)):
        best.share(best.table(jumps))
    allowances = search(best, lattice, tolerance, accuracy.bounding)
    # A bidder with restricted bids may be unable to step past a near tie.
    if accuracy.bounding and payoffs.bidder.allowed is not ANY_BID:
        allowances = allowances + Integrals(payoffs).radii(best.values, best.bids)
    return Searched(allowances[best.value_of] + best.radii, endless)


def _offer_peaks(best: Deviations, peaks: Floats, tolerance: float) -> None:
    """Tries each of the `peaks` at its own value. Where utility is smooth, a nearby played bid does
    as well, and saves work because its outcome is already tabulated."""
    payoffs, own, rows = best.payoffs, best.tables[0], np.arange(len(peaks))
    if payoffs.method.smooth and peaks.shape[1] == 1:
        played = own.bids[:, 0]
        nearest = np.searchsorted((played[1:] + played[:-1]) / 2, peaks[:, 0])
        best.offer(rows, own.bids[nearest], own.utilities(best.values, nearest[:, None])[:, 0])
        rows = rows[(played[nearest] - peaks[:, 0]) ** 2 > tolerance * payoffs.bidder.spread]
    if rows.size:
        best.offer(rows, peaks[rows], payoffs(best.values[rows], peaks[rows, None])[:, 0])
