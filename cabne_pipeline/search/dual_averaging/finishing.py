"""Taking the last roughness out of the strategies that dual averaging leaves."""

import numpy as np

from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import PiecewiseConstant
from cabne_pipeline.strategies.masses import cell_masses
from cabne_pipeline.values.utility import utility_of

# Points at which the distribution of a bid, and the utility of a margin, are read.
_QUANTILES, _MARGINS = 257, 2049
# Smoothing fades in along this line over the values, cut to [0, 1]: it spares the lower half.
_FADE = (-2, 1.7)


def smooth_top(bids: Floats, reserve: float, share: float) -> Floats:
    """Parabolas fitted over `share` of the points, faded in towards the highest values.

    Disturbances of first-price dynamics travel up the values and linger there as ripples.
    """
    from scipy.signal import savgol_filter

    smooth, live = bids.copy(), bids >= max(reserve, np.finfo(float).tiny)
    window = int(share * live.sum()) | 1
    if window > 3:
        weights = np.clip(np.linspace(*_FADE, live.sum()), 0, 1)
        smooth[live] += weights * (savgol_filter(bids[live], window, 2) - bids[live])
        smooth[live] = np.maximum(smooth[live], reserve)
    return smooth


def smooth_top_quantiles(payoffs: Payoffs, strategy: PiecewiseConstant, share: float) -> Floats:
    """`smooth_top` for the quantile function of each of several bids."""
    masses, smooth = cell_masses(payoffs.bidder, strategy.partition), strategy.bids.copy()
    for slot, (bids, reserve) in enumerate(zip(strategy.bids.T, payoffs.reserves, strict=True)):
        order = np.argsort(bids, kind="stable")
        shares = np.cumsum(masses[order]) - masses[order] / 2
        even = np.linspace(shares[0], shares[-1], _QUANTILES)
        quantiles = np.interp(even, shares, bids[order])
        shifts = np.interp(shares, even, smooth_top(quantiles, reserve, share) - quantiles)
        smooth[order, slot] += shifts
    return np.maximum(smooth, np.minimum(strategy.bids, payoffs.reserves))


def align_payments(payoffs: Payoffs, values: Floats, bids: Floats) -> Floats:
    """Bids that keep each value's chance to win, at the payments that the envelope theorem
    demands for those chances: half way between two values, both bids must be equally good.

    It takes payments to be proportional to the own bid, so its result has to be checked.
    """
    table = payoffs.table(bids[:, None])
    wins, between = np.maximum.accumulate(table.wins[:, 0]), (values[1:] + values[:-1]) / 2
    paying = table.payments > 0
    if payoffs.bidder.utility is None:
        due = table.payments[0] + np.concatenate([[0.0], np.cumsum(between * np.diff(wins))])
        aligned = bids * due / np.where(paying, table.payments, 1)
    else:
        aligned = _align_pay_as_bid(payoffs, between, wins, bids)
    aligned = np.where(
        paying, np.maximum(aligned, payoffs.reserves[0]), np.where(wins > 0, bids, values)
    )
    return np.minimum.accumulate(aligned[::-1])[::-1]


def _align_pay_as_bid(payoffs: Payoffs, between: Floats, wins: Floats, bids: Floats) -> Floats:
    margins = (
        np.linspace(0, 1, _MARGINS) ** 2 * 2 * max(np.ptp(between), (between - bids[1:]).max())
    )
    utilities = utility_of(payoffs.problem.domain, payoffs.problem.own, margins)
    aligned = bids.copy()
    for below, value in enumerate(between):
        if wins[below + 1] > 0:
            utility = wins[below] * np.interp(value - aligned[below], margins, utilities)
            aligned[below + 1] = value - np.interp(utility / wins[below + 1], utilities, margins)
    return aligned
