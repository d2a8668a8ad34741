"""Bounds the gain of one or two bids under first price, from too many scenarios to store.

Bids and thresholds are sorted into the same even intervals. A box of bids is credited with every
scenario that it might win, at its lowest prices, and with the better bundle where both might win.

Only the played bids are summed exactly. A scenario that lies within a tie of an interval's edge is
credited in full, and one in which a played bid nearly ties counts fully against that bid.
"""

from collections.abc import Iterator
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.checker.integrals.ranges import highest_payment
from cabne_pipeline.checker.integrals.ties import NearTies
from cabne_pipeline.expectation.blocks import Block
from cabne_pipeline.expectation.envelope import best_planes
from cabne_pipeline.expectation.methods.thresholds import threshold_outcomes
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.kernels.progress import counted
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.strategies.grids import distinct_rows

MOST_BIDS = 2
# Intervals on each axis, by the number of bids. For two, the histogram then takes 1.2 GB.
_MOST_INTERVALS = (2**22, 12_288)
# An irrational offset keeps the edges off the round amounts at which thresholds gather.
_OFFSET = 2**0.5 - 1
_BLOCKS_AT_ONCE, _BOXES_AT_ONCE, _BANDS_AT_ONCE = 32, 2**17, 8


class Axis(NamedTuple):
    """The histogram's intervals. Interval k ends at (k + offset)·`width`, and thresholds beyond the
    last get the index `size`. In a procurement, the amount x stands for the price `mirror` − x."""

    width: float
    size: int
    mirror: float

    @property
    def lowest(self) -> Floats:
        """The least amount in each interval."""
        return np.maximum((np.arange(self.size) - 1 + _OFFSET) * self.width, 0)


class _Tally(NamedTuple):
    """One block's part of the histogram: each scenario's bin and weight (one weight if all are
    equal), the weight that ties could put in a wrong bin, and each played bid's chances to win and
    probability of a near tie."""

    places: Indices
    weights: Floats
    doubtful: float
    wins: Floats
    blurred: Floats


def streamed_gains(
    payoffs: Payoffs, values: Floats, played: Lotteries, margins: Floats, slack: float
) -> float:
    """Bounds any bid's gain plus the value's margin, at all (k, d) `values`, on the scenarios of
    `payoffs`. The histogram's coarseness makes the bound about `slack` too large."""
    problem, slots = payoffs.problem, payoffs.problem.slots
    mirror = 0.0
    if problem.domain.procurement:  # A price of this much never wins, and no cost is higher.
        mirror = 1.01 * max(highest_payment(problem), problem.top_value)
    worth = problem.worth_at(values) + mirror
    top = float(worth.max()) or problem.top_value
    size = int(np.clip(slots * top / slack / 1.5, 16, _MOST_INTERVALS[slots - 1]))
    axis, (bids, bid_of) = Axis(top / (size - 1), size, mirror), distinct_rows(played.bids)

    masses, wins, doubtful = np.zeros((size + 1) ** slots), np.zeros(bids.shape), 0.0
    opponents, blurred = payoffs.method.opponents, np.zeros(len(bids))
    count, name = opponents.filled_blocks, payoffs.bidder.name
    blocks = (
        Block(opponents, k)
        for k in counted(count, f"{payoffs.method.terms:,} scenarios for {name}")
    )
    while some := list(islice(blocks, _BLOCKS_AT_ONCE)):
        shared = (repeat(each, len(some)) for each in (axis, bids))
        for tally in payoffs.workers.map(_tally, some, *shared):
            np.add.at(masses, tally.places, tally.weights)
            wins, doubtful = wins + tally.wins, doubtful + tally.doubtful
            blurred += tally.blurred

    surplus = (worth - mirror)[played.owners] - problem.domain.sign * played.bids
    at_stake = surplus.max(axis=1, initial=0.0) - surplus.min(axis=1, initial=0.0)
    earned = (wins[bid_of] * surplus).sum(axis=1) - blurred[bid_of] * at_stake
    floors = played.mean(earned) - margins
    points, point_of = distinct_rows(worth)
    least = np.full(len(points), np.inf)
    np.minimum.at(least, point_of, floors)
    bands, upper = _bands(masses.reshape((size + 1,) * slots), axis), -np.inf
    while few := list(islice(bands, _BANDS_AT_ONCE)):
        shared = (repeat(each, len(few)) for each in (points, least))
        upper = max(upper, *payoffs.workers.map(_largest_gain, few, *shared))
    rounding = (payoffs.method.terms + 4 * size) * np.finfo(float).eps
    return float(upper + (doubtful + rounding) * top)


def _tally(block: Block, axis: Axis, bids: Floats) -> _Tally:
    block = Block(block.opponents, block.index)  # A copy, so its scenarios are freed on return.
    problem = block.opponents.problem
    found = block.thresholds((True,) * problem.slots)
    places = (found.levels + problem.reserves + axis.mirror) / axis.width - _OFFSET
    places = np.clip(places, -0.5, axis.size - 0.5)
    largest = np.abs(found.welfare[:, 0]) + problem.reserves.max() + axis.width * axis.size
    ties = 2 * (found.tolerances + TIE_TOLERANCE * largest) / axis.width
    near_edge = (np.abs(places - np.round(places)) <= ties[:, None]).any(axis=1)
    index = np.ceil(places).astype(np.int64) @ (axis.size + 1) ** np.arange(problem.slots)[::-1]

    def add(eligible: tuple[bool, ...], nets: Floats) -> tuple[Floats, Floats]:
        return problem.offers(nets).sums(block.thresholds(eligible))

    weights = found.weights if np.ptp(found.weights) else found.weights[:1]
    wins = threshold_outcomes(problem, bids, add)[0]
    doubtful, blurred = (
        float(found.weights[near_edge].sum()),
        NearTies(problem, found, True).doubts(bids),
    )
    return _Tally(index.astype(np.int32), weights, doubtful, wins, blurred)


def _bands(masses: Floats, axis: Axis) -> Iterator[Floats]:
    """Yields batches of boxes as (boxes, r + 1) rows: the credited chances, then the payment."""
    size, prices = axis.size, axis.lowest
    if masses.ndim == 1:
        chances = np.cumsum(masses[:size])
        yield np.column_stack([chances, chances * prices])
        return
    # `leads` is the mass of the scenarios whose first threshold is reached, by its lead over the
    # second.
    leads, rest, reached, band = np.zeros(2 * size + 2), masses.sum(axis=0), 0.0, []
    for first in range(size):
        row = masses[first]
        leads[first + 1 : first + size + 2] += row[::-1]
        rest, reached = rest - row, reached + row.sum()
        either, up_to = reached + np.cumsum(rest[:size]), np.cumsum(leads)
        # Up to the one lead the first bundle might win, and up to the other it is sure to.
        for reach in (1, -2):
            chance = up_to[first + reach + 2 : first + reach + size + 2][::-1]
            planes = np.column_stack([chance, either - chance, 0 * chance])
            planes[:, 2] = chance * prices[first] + planes[:, 1] * prices
            band.append(planes[np.append(True, np.diff(planes[:, :2], axis=0).any(axis=1))])
        if sum(map(len, band)) >= _BOXES_AT_ONCE or first == size - 1:
            yield np.concatenate(band)
            band = []


def _largest_gain(boxes: Floats, worth: Floats, floors: Floats) -> float:
    chances, costs = boxes[:, :-1], boxes[:, -1]
    rows = best_planes(worth, floors, chances)
    return float((np.einsum("mr,mr->m", worth[rows], chances) - floors[rows] - costs).max())
