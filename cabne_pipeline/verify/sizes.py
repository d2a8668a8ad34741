"""The sizes of a certificate's grids and samples. `heuristics/sizes.py` says how they grow."""

from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import llg_global_bidder
from cabne_pipeline.checker.integrals.margins import unseen_mass
from cabne_pipeline.checker.integrals.ranges import swing_range
from cabne_pipeline.checker.values.cells import cell_checks, flattened, point_checks
from cabne_pipeline.expectation.method import BidCost, Regime
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.heuristics.sizes import Growth, has_jumps, resolution, samples_for
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.strategy import Cellwise
from cabne_pipeline.strategies.grids import even_axes

# With one value, cells are cheap. A cell loses about its width where utility jumps.
_EXACT_CELLS = Growth(factor=4, least=256, most=2**16)
_SAMPLED_CELLS = Growth(factor=2, least=256, most=2**14)
# Where two bids add up, each smooths the other's atoms. Exact sums cost the square of the cells.
_SUMMED_CELLS, _MANY_SAMPLES = Growth(factor=1 / 4, least=4096, most=2**14), 2**19
# Unless utility is linear in the value (Lemma 1), each value needs its own best response, so grids
# shrink by this factor.
_THINNING = 4
# For one, two, three and four axes. Every further axis multiplies the work.
_VALUE_POINTS, _VALUE_POINTS_WITHOUT_LEMMA = (257, 21, 7), (65, 9, 5)
_BID_POINTS_OF_SHORT_SUMS = (2049, 65, 17, 9)
# To miss fewer rare types, samples may grow to this many, and in other regimes fourfold.
_MOST_SAMPLES = {Regime.HIGHEST_BID: 2**20, Regime.THRESHOLDS: 2**20, Regime.SMOOTH: 2**13}
_FOR_A_LONG_TAIL = 16
MOST_TO_RESOLVE = 2**19
# Limits on the boxes of values, and on the evaluations of a non-linear utility at their corners.
_MOST_BOXES, _MOST_UTILITIES = 2**17, 2**29
# Shares of the target: for the rise of such a utility across a box, and for rare types.
RISE, _UNSEEN = 0.35, 1 / 5


@attrs.frozen(kw_only=True)
class Accuracy:
    """How finely one bidder's loss is to be resolved.

    Attributes:
        value_points, bid_points: the points on each axis of the grids of values and of bids.
        target: the size of loss to resolve.
        most_samples: how far a search's samples may grow so that they miss fewer rare types.
        most_to_resolve: how far they may grow to tell a small loss from noise.
        known_loss: the largest loss of the bidders so far, below which less care is needed.
        bounding: whether ε is to hold at every value.
    """

    value_points: int
    bid_points: int
    target: float
    most_samples: int
    most_to_resolve: int
    known_loss: float
    bounding: bool


class Grids(NamedTuple):
    """Grid sizes on each axis: the cells of a conversion, the values at which a strategy without
    cells is checked, and the bids of the first lattice."""

    cells: int
    value_points: int
    bid_points: int


def sums_beat_samples(payoffs: Payoffs, epsilon: float) -> bool:
    """Whether this is two bidders against one under first price, and samples would be too many."""
    problem, domain = payoffs.problem, payoffs.problem.domain
    usual = domain.plain and domain.independent and domain.width == 1 and payoffs.linear
    if not (usual and problem.mechanism.pricing == "bid" and llg_global_bidder(domain) is not None):
        return False
    smooth = all(bidder.values[0].continuous for bidder in domain.bidders)
    return smooth and samples_for(payoffs, epsilon) >= _MANY_SAMPLES


def grids_for(payoffs: Payoffs, epsilon: float) -> Grids:
    """The grid sizes that should resolve the bidder's loss to within `epsilon`."""
    fine, thinning = resolution(payoffs, epsilon), 1 if payoffs.linear else _THINNING
    root, (values, bids) = fine**0.5, payoffs.bidder.shape
    match payoffs.method.regime:
        case Regime.HIGHEST_BID:
            return Grids(_EXACT_CELLS.points(fine), 2048 // thinning + 1, bid_points=1025)
        case Regime.BISECTED:
            return Grids(_SAMPLED_CELLS.points(fine), value_points=2049, bid_points=2049)
        case Regime.CORRELATED:
            return Grids(_SAMPLED_CELLS.points(fine / 2), value_points=33, bid_points=257)
        case Regime.SMOOTH:  # A zoom finds a smooth peak, so few bids will do.
            # Use more cells than ε needs, since coarse cells also move the bids off equilibrium.
            cells = Growth(factor=1.5, least=384, most=4096).points(root)
            return Grids(cells, Growth(factor=0.5, least=129, most=2049).points(root), 65)
        case Regime.THRESHOLDS if sums_beat_samples(payoffs, epsilon):
            return Grids(_SUMMED_CELLS.points(fine), value_points=2049, bid_points=1025)
        case Regime.THRESHOLDS | Regime.PIECES:
            # With several values, cells that lose much are split later. Where bids are not
            # one for each value, they are smooth, and a cell's width is their error.
            smooth = payoffs.method.regime is Regime.PIECES or values > bids
            several = Growth(factor=2.5, least=128 if smooth else 24, most=256).points(root)
            several = several if values == 2 else Growth(factor=1, least=12, most=32).points(root)
            pairs = Growth(factor=12, least=129, most=513).points(root) // thinning
            return Grids(
                cells=max(_SAMPLED_CELLS.points(fine), 1024 * smooth) if values == 1 else several,
                value_points=(2048, 100, 24)[values - 1] // thinning + 1,
                bid_points=1025 if bids == 1 else pairs,
            )
    return _where_bids_are_costly(payoffs, fine)


def _where_bids_are_costly(payoffs: Payoffs, fine: float) -> Grids:
    root, jumps, method = fine**0.5, has_jumps(payoffs), payoffs.method
    cells = (
        Growth(factor=2 if jumps else 0.5, least=64, most=4096).points(fine),
        Growth(factor=2 if jumps else 1, least=12, most=64).points(root),
        Growth(factor=0.8, least=6, most=20).points(root),
    )
    many = (25, 11) if method.regime is Regime.MANY_THRESHOLDS else (11, 7)
    bids = (129, Growth(factor=1, least=17, most=49).points(root), *many)
    bids = _BID_POINTS_OF_SHORT_SUMS if method.bid_cost is BidCost.LOW else bids
    points = _VALUE_POINTS if payoffs.linear else _VALUE_POINTS_WITHOUT_LEMMA
    values = len(payoffs.bidder.values)
    return Grids(cells[values - 1], points[values - 1], bids[payoffs.problem.slots - 1])


def most_samples(payoffs: Payoffs, usual: int) -> int:
    """The most samples to draw. Rare types cost in proportion to the highest value, so a prior with
    a long tail may take more."""
    tail = _FOR_A_LONG_TAIL * usual if payoffs.problem.domain.long_tailed else usual
    return max(min(tail, 2**20), usual, _MOST_SAMPLES.get(payoffs.method.regime, 4 * usual))


def enough_samples(payoffs: Payoffs, target: float, most: int) -> int:
    """How many samples make rare types cost little: at least as in `payoffs`, up to `most`."""
    problem, bidder, samples = payoffs.problem, payoffs.bidder, payoffs.sampling.samples
    if samples >= most or not (mass := unseen_mass(payoffs)):
        return samples
    if isinstance(problem.strategy, Cellwise):
        checks = cell_checks(bidder, problem.strategy)
    else:
        checks = point_checks(
            problem, grid_points(even_axes(bidder.low, bidder.high, 9)), bidder.low
        )
    values, played = flattened(checks)
    excess = mass * swing_range(problem, values[played.owners], played.bids) / (_UNSEEN * target)
    return min(samples << int(np.ceil(np.log2(max(excess, 1)))), most)


def most_boxes(payoffs: Payoffs, bid_points: int) -> int:
    """How many boxes of values there may be. Under a non-linear utility, each one needs a best
    response of its own."""
    method, problem = payoffs.method, payoffs.problem
    tabled = method.by_thresholds and not method.opponents.dependence
    if payoffs.linear or problem.truth_is_best or (tabled and problem.slots == 1):
        return _MOST_BOXES
    each = bid_points**problem.slots * problem.awards * (1 if tabled else method.terms)
    return min(_MOST_UTILITIES // each, _MOST_BOXES)


def most_cells(payoffs: Payoffs) -> int:
    """The most cells into which a conversion may split a strategy when there is one winner."""
    exact = payoffs.method.regime is Regime.HIGHEST_BID
    return 4 * _EXACT_CELLS.most if exact else _SAMPLED_CELLS.most
