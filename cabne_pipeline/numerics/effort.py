"""Grids and sample counts, from the target ε and from what one more bid costs."""

from enum import Enum, auto
from math import ceil, log2

import attrs

from cabne_pipeline.numerics.payoffs import Payoffs


class Regime(Enum):
    HIGHEST_BID = auto()  # one winner: exact sums over the highest opposing bid
    THRESHOLDS = auto()  # sampled, but further bids are nearly free
    SMOOTH = auto()  # a rival is integrated out, and little is left to sample
    GENERAL = auto()  # every bid costs a pass over the samples


@attrs.frozen
class Effort:
    """For one bidder. Points and cells are per axis."""

    regime: Regime
    samples: int  # in a certificate
    cells: int
    value_points: int  # where a strategy that is not piecewise constant is checked
    bid_points: int
    search_samples: int
    control_points: int
    search_bid_points: int


def _regime(payoffs: Payoffs) -> Regime:
    seat = payoffs.seat
    if payoffs.by_highest_bid and not seat.dependence:
        return Regime.HIGHEST_BID
    if payoffs.cheap:
        return Regime.THRESHOLDS
    smooth = seat.rival is not None and seat.dimensions <= 2 and seat.domain.width == 1
    return Regime.SMOOTH if smooth else Regime.GENERAL


def _power_of_two(wanted: float, least: int, most: int) -> int:
    return 2 ** min(max(round(log2(wanted)), least), most)


def _within(wanted: float, least: int, most: int) -> int:
    return min(max(ceil(wanted), least), most)


def effort_for(payoffs: Payoffs, epsilon: float) -> Effort:
    """Loss is quadratic in a bid's error where utility is smooth, and linear where it jumps."""
    seat, regime = payoffs.seat, _regime(payoffs)
    values, slots = len(payoffs.bidder.values), len(payoffs.reserves)
    linear = min(max(seat.domain.scale / epsilon, 10.0), 1e9)
    root = linear**0.5
    # Sobol points integrate a jump in d dimensions with an error of n^(−(d+1)/2d).
    sobol = linear ** (2 * max(seat.dimensions, 1) / (max(seat.dimensions, 1) + 1))
    jumpy = seat.mechanism.pricing in ("bid", "other")
    if regime is Regime.HIGHEST_BID:
        cells = _within(4 * linear, 256, 2**16)
        return Effort(regime, 2**16, cells, 2049 if payoffs.linear else 513, 1025, 2**12, 129, 513)
    if regime is Regime.SMOOTH:
        samples = _power_of_two((1.5 if seat.dimensions <= 1 else 16) * root, 8, 16)
        cells, points = _within(1.0 * root, 256, 4096), _within(root / 2, 129, 2049)
        control = _within(root / 8, 33, 257)
        return Effort(
            regime, samples, cells, points, 65, samples // 8, control, _within(root / 8, 33, 257)
        )
    if regime is Regime.THRESHOLDS:
        samples = _power_of_two((16 if slots == 1 else 2) * sobol, 16, 21)
        cells = [_within(2 * linear, 256, 2**14), _within(2.5 * root, 24, 256)][values - 1]
        bids = [1025, _within(12 * root, 129, 513)][slots - 1]
        control, search_bids = [65, 25][values - 1], [257, 97][slots - 1]
        return Effort(
            regime,
            samples,
            cells,
            [2049, 101][values - 1],
            bids,
            min(samples // 4, 2**16),
            control,
            search_bids,
        )
    samples = _power_of_two((0.5 if jumpy else 0.2) * sobol, 13, 17)
    if payoffs.by_thresholds and not seat.dependence:
        samples *= 2
    elif not payoffs.linear:
        samples = min(samples, 2**13)
    cells = [
        _within((2 if jumpy else 0.5) * linear, 64, 4096),
        _within((2 if jumpy else 0.8) * root, 12, 64),
        _within(0.8 * root, 6, 20),
    ][values - 1]
    points = [129 if payoffs.linear else 65, 21 if payoffs.linear else 9, 7][values - 1]
    bids = [129, _within(root, 17, 49), 25 if payoffs.by_thresholds else 11, 7][slots - 1]
    control = [33, _within(0.4 * root, 7, 17), 7][values - 1]
    search_bids = [49, 17, 17 if payoffs.by_thresholds else 9, 6][slots - 1]
    return Effort(
        regime, samples, cells, points, bids, max(samples // 8, 2**11), control, search_bids
    )
