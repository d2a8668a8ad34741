"""Grids and sample counts, from the target ε and from what one more bid costs.

Loss is quadratic in a bid's error where utility is smooth and linear where it jumps, so grids
grow with the root of `fineness`, the value range over ε, or with `fineness` itself.
"""

from collections.abc import Callable
from enum import Enum, auto
from math import ceil, log2

import attrs

from cabne_pipeline.numerics.duels import is_duel
from cabne_pipeline.numerics.payoffs import Payoffs


class Regime(Enum):
    HIGHEST_BID = auto()  # one winner: exact sums over the highest opposing bid
    THRESHOLDS = auto()  # sampled, but further bids are nearly free
    SMOOTH = auto()  # a rival is integrated out, and little is left to sample
    BISECTED = auto()  # one bid under a plug-in: a few auctions per sample give the whole table
    GENERAL = auto()  # every bid costs a pass over the samples


@attrs.frozen(kw_only=True)
class Sizes:
    """Samples, and points per value axis and per bid axis."""

    samples: int
    value_points: int
    bid_points: int


@attrs.frozen(kw_only=True)
class Effort:
    """For one bidder: in a certificate, a round of best responses and a step of averaging."""

    regime: Regime
    cells: int
    certificate: Sizes
    round: Sizes
    step: Sizes

    @property
    def most_samples(self) -> int:
        """How far a certificate's samples may grow so that less mass goes unseen."""
        usual = self.certificate.samples
        if self.regime is Regime.SMOOTH:
            return max(usual, 2**13)
        cheap = self.regime in (Regime.HIGHEST_BID, Regime.THRESHOLDS)
        return max(usual, 2**20) if cheap else 4 * usual


def _sizes(samples: int, value_points: int, bid_points: int) -> Sizes:
    return Sizes(samples=samples, value_points=value_points, bid_points=bid_points)


def _power_of_two(wanted: float, least: int, most: int) -> int:
    return int(2 ** min(max(round(log2(wanted)), least), most))


def _within(wanted: float, least: int, most: int) -> int:
    return min(max(ceil(wanted), least), most)


def _sobol_count(payoffs: Payoffs, fineness: float) -> float:
    """Sobol points integrate a jump in d dimensions with an error of n^(−(d+1)/2d)."""
    dimensions = max(payoffs.seat.dimensions, 1)
    return float(fineness ** (2 * dimensions / (dimensions + 1)))


def _highest_bid(payoffs: Payoffs, fineness: float) -> Effort:
    return Effort(
        regime=Regime.HIGHEST_BID,
        cells=_within(4 * fineness, 256, 2**16),
        certificate=_sizes(2**16, 2049 if payoffs.linear else 513, 1025),
        round=_sizes(2**12, 129, 513),
        step=_sizes(2**12, 257, 641),
    )


def _smooth(payoffs: Payoffs, fineness: float) -> Effort:
    root = fineness**0.5
    samples = _power_of_two((2 if payoffs.seat.dimensions <= 1 else 16) * root, 9, 16)
    points = _within(root / 8, 33, 257)
    return Effort(
        regime=Regime.SMOOTH,
        cells=_within(1.2 * root, 384, 4096),
        # An estimate pays for each value anew, and has no exact sum to aim for.
        certificate=_sizes(
            samples if payoffs.linear else samples // 4, _within(root / 2, 129, 2049), 65
        ),
        round=_sizes(max(samples // 8, 128), points, points),
        step=_sizes(2**7, 257, 257) if is_duel(payoffs) else _sizes(2**7, 65, 65),
    )


def _thresholds(payoffs: Payoffs, fineness: float) -> Effort:
    one_value, one_bid = len(payoffs.bidder.values) == 1, len(payoffs.reserves) == 1
    root, scale = fineness**0.5, 1 if payoffs.linear else 4
    samples = _power_of_two((16 if one_bid else 2) * _sobol_count(payoffs, fineness), 16, 21)
    bids = 1025 if one_bid else _within(12 * root, 129, 513) // scale
    return Effort(
        regime=Regime.THRESHOLDS,
        cells=_within(2 * fineness, 256, 2**14) if one_value else _within(2.5 * root, 24, 256),
        certificate=_sizes(samples, (2048 if one_value else 100) // scale + 1, bids),
        round=_sizes(min(samples // 4, 2**16), 65 if one_value else 25, 257 if one_bid else 97),
        step=_sizes(2**12, 257 if one_value else 55, 641 if one_bid else 72),
    )


def _bisected(payoffs: Payoffs, fineness: float) -> Effort:
    samples = _power_of_two(6 * _sobol_count(payoffs, fineness), 13, 18)
    return Effort(
        regime=Regime.BISECTED,
        cells=_within(2 * fineness, 256, 2**14),
        certificate=_sizes(samples, 2049, 2049),
        round=_sizes(samples // 8, 65, 257),
        step=_sizes(2**10, 257, 385),
    )


def _correlated_thresholds(payoffs: Payoffs, fineness: float) -> Effort:
    """One bid, with thresholds drawn anew for each value."""
    samples = _power_of_two(4 * _sobol_count(payoffs, fineness), 12, 15)
    return Effort(
        regime=Regime.GENERAL,
        cells=_within(2 * fineness, 256, 2**14),
        certificate=_sizes(samples, 129, 257),
        round=_sizes(samples // 8, 33, 129),
        step=_sizes(2**9, 65, 193),
    )


def _general(payoffs: Payoffs, fineness: float) -> Effort:
    values, slots, root = len(payoffs.bidder.values), len(payoffs.reserves), fineness**0.5
    jumpy = payoffs.seat.mechanism.pricing in ("bid", "other")
    # Three or four bids against thresholds cost a tenth of what a core payment does.
    quick = payoffs.by_thresholds and not payoffs.seat.dependence
    wanted = (1.0 if quick else 0.5 if jumpy else 0.2) * _sobol_count(payoffs, fineness)
    samples = _power_of_two(wanted, 14 if quick else 13, 17 if payoffs.linear else 13)
    cells = (
        _within((2 if jumpy else 0.5) * fineness, 64, 4096),
        _within((2 if jumpy else 1) * root, 12, 64),
        _within(0.8 * root, 6, 20),
    )
    points = (257, 21, 7) if payoffs.linear else (65, 9, 5)
    bids = (129, _within(root, 17, 49), 25 if quick else 11, 11 if quick else 7)
    if payoffs.lavish:
        bids = (2049, 65, 17, 9)
    control_points = (33, _within(0.4 * root, 7, 17), 7)
    search_bids = (49, 17, 17 if quick else 9, 9 if quick else 6)
    step = _sizes(2**9, (129, 25, 11)[values - 1], (129, 21, 17 if quick else 11, 7)[slots - 1])
    return Effort(
        regime=Regime.GENERAL,
        cells=cells[values - 1],
        certificate=_sizes(samples, points[values - 1], bids[slots - 1]),
        round=_sizes(max(samples // 8, 2**11), control_points[values - 1], search_bids[slots - 1]),
        step=step if payoffs.linear else _sizes(2**8, 65, 65),
    )


def _policy(payoffs: Payoffs) -> Callable[[Payoffs, float], Effort]:
    seat = payoffs.seat
    if payoffs.by_highest_bid and not seat.dependence:
        return _highest_bid
    if payoffs.cheap:
        return _thresholds
    if seat.rival is not None:
        return _smooth if seat.dimensions <= 2 and seat.domain.width == 1 else _general
    if seat.dependence and seat.mechanism.pricing == "bid" and len(payoffs.reserves) == 1:
        return _correlated_thresholds
    simulated = payoffs.linear and not seat.tabulated and not payoffs.by_thresholds
    return _bisected if simulated and len(payoffs.reserves) == 1 else _general


def effort_for(payoffs: Payoffs, epsilon: float) -> Effort:
    return _policy(payoffs)(payoffs, min(max(payoffs.seat.domain.scale / epsilon, 10.0), 1e9))
