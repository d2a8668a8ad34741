"""An upper bound on utility over a box [l, h] of bids, under the efficient allocation.

A scenario is a vector t of thresholds. Somewhere in the box, bundle k can win only if
h_k − t_k ≥ max(0, l_j − t_j for all j), and the bidder can lose only if l ≤ t. Crediting each
scenario with its best possibility at the prices l bounds the utility of paying one's bid. A
winner who pays at least the threshold saves no more than max(0, l_j − t_j for all j) on top.

Possibilities are a bit mask: bit k for bundle k, and bit r for losing. Arrays have a row for
each quantity, and the inner loops run along the rows, where they vectorise.
"""

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.kernels.compiled import kernel, subroutine
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.strategies.grids import distinct_rows

# The rows of the scenarios that follow the r thresholds.
_TOLERANCE, _WEIGHT = range(2)
# An array of masses has room for this many copies, all zero but the first.
LANES = 8
_GLIMPSE = 256


def threshold_scenarios(payoffs: Payoffs, highest_bid: float) -> Floats:
    """The scenarios as an (r + 2, n) array: r thresholds, the width of a tie, and the weight.

    A tie is as wide as a share of the auction's largest bid. Twice that is ample for rounding,
    and for bids that meet their reserve only within the tolerance.
    """
    found, reserves = payoffs.method.thresholds(payoffs.workers), payoffs.reserves
    largest = np.maximum(np.abs(found.welfare[:, 0]) + reserves.max(), highest_bid)
    tolerances = 2 * (found.tolerances + TIE_TOLERANCE * largest)
    rows, weights = np.column_stack([found.levels + reserves, tolerances]), found.weights
    # Merging equal samples pays only if they repeat, as under a strategy with few distinct bids.
    if not payoffs.method.sampled or 2 * len(distinct_rows(rows[:_GLIMPSE])[0]) < _GLIMPSE:
        rows, inverse = distinct_rows(rows)
        weights = np.bincount(inverse, weights).astype(np.float64)
    return np.ascontiguousarray(np.vstack([rows.T, weights]))


@subroutine
def add_possibilities(
    scenarios: Floats,
    count: int,
    low: Floats,
    high: Floats,
    leads: Floats,
    masks: Indices,
    masses: Floats,
) -> None:
    """Finds the possible awards in a box, for the first `count` scenarios. Fills their `masks`,
    adds their weights to the masks' `masses`, and fills `leads` with the most by which the bid
    `low` exceeds a threshold, or 0 if it loses."""
    slots = len(low)
    tolerances, weights = scenarios[slots + _TOLERANCE], scenarios[slots + _WEIGHT]
    for row in range(count):
        leads[row] = 0.0
    for slot in range(slots):
        thresholds, bid = scenarios[slot], low[slot]
        for row in range(count):
            leads[row] = max(leads[row], bid - thresholds[row])
    for row in range(count):
        masks[row] = int(leads[row] <= tolerances[row]) << slots
    for slot in range(slots):
        thresholds, bid = scenarios[slot], high[slot]
        for row in range(count):
            masks[row] |= int(bid - thresholds[row] >= leads[row] - tolerances[row]) << slot
    # Rows take turns among copies of the masses, so that no sum waits for the one before.
    size = 2 << slots
    for row in range(count):
        masses[np.uint64((row & (LANES - 1)) * size + masks[row])] += weights[row]
    for lane in range(1, min(count, LANES)):
        for mask in range(size):
            masses[mask] += masses[lane * size + mask]
            masses[lane * size + mask] = 0.0


@subroutine
def fill_gains(
    values: Floats, count: int, low: Floats, masses: Floats, margins: Floats, gains: Floats
) -> None:
    """Fills `gains`, at `count` values, with the mean best possible surplus less the utility
    earned.

    `values` has a row for each bundle's worth, and then one for the utility earned.
    """
    slots = len(low)
    earned = values[slots]
    for row in range(count):
        gains[row] = -earned[row]
    for mask in range(1, 2 << slots):
        mass = masses[mask]
        if mass > 0:
            floor = 0.0 if mask >> slots else -np.inf
            for row in range(count):
                margins[row] = floor
            for slot in range(slots):
                if mask >> slot & 1:
                    worth, price = values[slot], low[slot]
                    for row in range(count):
                        margins[row] = max(margins[row], worth[row] - price)
            for row in range(count):
                gains[row] += mass * margins[row]


def largest_gains(
    scenarios: Floats, low: Floats, high: Floats, worth: Floats, earned: Floats
) -> tuple[Floats, Floats]:
    """For each of (m, r) boxes, a bound on its bids' gain over `earned` at any (k, r) `worth` if
    winners pay at least their thresholds; and the (m, r) chances that each bundle can win."""
    count, slots = low.shape
    masses, gains = np.zeros((count, LANES * (2 << slots))), np.zeros(count)
    arrays = (np.array(a, order="C") for a in (scenarios, np.vstack([worth.T, earned]), low, high))
    scenarios, values, low, high = arrays
    scratch = np.zeros((2, max(scenarios.shape[1], len(earned))))
    masks = np.zeros(scenarios.shape[1], np.int64)
    _largest_gains(scenarios, values, low, high, scratch, masks, masses, gains)
    holds = np.arange(2 << slots)[:, None] >> np.arange(slots) & 1
    return gains, masses[:, : len(holds)] @ holds


@kernel
def _largest_gains(
    scenarios: Floats,
    values: Floats,
    low: Floats,
    high: Floats,
    scratch: Floats,
    masks: Indices,
    masses: Floats,
    largest: Floats,
) -> None:
    leads, gains, weights = scratch[0], scratch[1], scenarios[low.shape[1] + _WEIGHT]
    for box in range(len(low)):
        add_possibilities(scenarios, len(masks), low[box], high[box], leads, masks, masses[box])
        saved, most = 0.0, -np.inf
        for row in range(len(masks)):
            saved += weights[row] * leads[row]
        fill_gains(values, values.shape[1], low[box], masses[box], leads, gains)
        for row in range(values.shape[1]):
            most = max(most, gains[row])
        largest[box] = most + saved
