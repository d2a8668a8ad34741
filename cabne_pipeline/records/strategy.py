"""Strategies: functions from (n, d) values to (n, r) bids.

Each also takes (n,) `draws`, uniform on [0, 1]. Only a mixed strategy looks at them.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import product
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.records.allowed import ANY_BID, AllowedBids, pooled_into_order
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.features import Features
from cabne_pipeline.records.fields import (
    Floats,
    Indices,
    array_field,
    checked,
    choice,
    read_only,
)
from cabne_pipeline.records.lotteries import Lotteries
from cabne_pipeline.records.partition import Partition, grid_points, interval_of

# Probabilities that were rounded for a table may miss a sum of 1 by this much. They are rescaled.
_ROUNDED_SUM = 1e-4


def as_rows(values: ArrayLike, dimensions: int, name: str = "values") -> Floats:
    """The values as an (n, dimensions) array. Raises `InputError` if they do not fit."""
    try:
        rows = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers of shape (n, {dimensions})") from None
    if rows.ndim < 2 and dimensions in (1, rows.size):
        rows = rows.reshape(-1, dimensions)
    if rows.ndim != 2 or rows.shape[1] != dimensions:
        raise InputError(f"{name} must have shape (n, {dimensions}), not {rows.shape}")
    return rows


def _check_bids(bids: Floats, leading: tuple[int, ...]) -> None:
    if bids.shape[:-1] != leading or not bids.size:
        raise InputError(f"bids must have shape {(*leading, 'r')}, not {bids.shape}")
    if not (np.isfinite(bids) & (bids >= 0)).all():
        raise InputError("bids must be finite and not negative")


def _floats(amounts: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, amounts))


@attrs.frozen(repr=False)
class Truthful:
    """Truthful bidding: the bids are the (r, d) matrix `worth` times the values.

    If the bidder is not `plain`, `constant` is added and the nearest `allowed` bids are made.
    """

    worth: Floats = array_field()
    constant: tuple[float, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(_floats)
    )
    allowed: AllowedBids = ANY_BID

    @property
    def shape(self) -> tuple[int, int]:
        """(d, r): the numbers of values and of bids."""
        return self.worth.shape[1], self.worth.shape[0]

    def __call__(self, values: ArrayLike, draws: ArrayLike | None = None) -> Floats:
        rows = as_rows(values, self.shape[0])
        if self.constant is None:  # Each bid is one of the values, or zero.
            return np.asarray(rows[:, self.worth.argmax(axis=1)] * self.worth.max(axis=1))
        return self.allowed.nearest(np.maximum(rows @ self.worth.T + self.constant, 0))

    def __repr__(self) -> str:
        return "Truthful()"


def _axes(axes: Iterable[ArrayLike]) -> tuple[Floats, ...]:
    return tuple(read_only(axis) for axis in axes)


def _same_axes(these: tuple[Floats, ...], those: tuple[Floats, ...]) -> bool:
    return len(these) == len(those) and all(map(np.array_equal, these, those))


@attrs.frozen(repr=False)
class PiecewiseLinear:
    """Bids of shape (*grid, r) at the control points of a grid, interpolated in between.

    "simplex" interpolation is linear on the simplices that the rising diagonal cuts from a box.
    """

    axes: tuple[Floats, ...] = attrs.field(
        converter=_axes, eq=attrs.cmp_using(eq=_same_axes), hash=False
    )
    bids: Floats = array_field()
    interpolation: Literal["multilinear", "simplex"] = attrs.field(
        default="multilinear", validator=checked(choice, ("multilinear", "simplex"))
    )

    def __attrs_post_init__(self) -> None:
        for axis in self.axes:
            if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all():
                raise InputError("each axis of control points must be a list of finite numbers")
            if (np.diff(axis) <= 0).any():
                raise InputError("control points must rise along each axis")
        _check_bids(self.bids, tuple(len(axis) for axis in self.axes))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.axes), self.bids.shape[-1]

    @property
    def points(self) -> Floats:
        """The control points as (n, d), in the order of `bids.reshape(-1, r)`."""
        return grid_points(self.axes)

    def __call__(self, values: ArrayLike, draws: ArrayLike | None = None) -> Floats:
        rows = as_rows(values, len(self.axes))
        flat = self.bids.reshape(-1, self.bids.shape[-1])
        if len(self.axes) == 1:
            return np.stack([np.interp(rows[:, 0], self.axes[0], bids) for bids in flat.T], axis=1)
        base, strides, shares = self._boxes(rows)
        if self.interpolation == "simplex":
            bids = flat[base]
            for axis in np.argsort(-shares, axis=0):
                step = flat[base + strides[axis]] - flat[base]
                bids = bids + shares[axis, np.arange(len(rows)), None] * step
                base = base + strides[axis]
            return np.asarray(np.maximum(bids, 0))
        # Nested differences leave a flat piece exactly flat, so that its ties stay ties.
        corners = [
            flat.take(base + strides @ ends, axis=0)
            for ends in product((0, 1), repeat=len(strides))
        ]
        for share in shares[::-1, :, None]:
            corners = [
                a + share * (b - a) for a, b in zip(corners[::2], corners[1::2], strict=True)
            ]
        return np.asarray(np.maximum(corners[0], 0))

    def _boxes(self, rows: Floats) -> tuple[Any, Any, Floats]:
        """Each row's lower control point, the strides to the next, and its (d, n) weights."""
        base = np.zeros(len(rows), np.int64)
        strides = np.zeros(len(self.axes), np.int64)
        shares = np.zeros((len(self.axes), len(rows)))
        stride = 1
        for k, axis in reversed(list(enumerate(self.axes))):
            if len(axis) > 1:
                box = interval_of(axis[:-1], rows[:, k])
                shares[k] = np.clip((rows[:, k] - axis[box]) / np.diff(axis)[box], 0, 1)
                base += box * stride
                strides[k] = stride
            stride *= len(axis)
        return base, strides, shares

    def __repr__(self) -> str:
        return f"PiecewiseLinear({'×'.join(str(len(axis)) for axis in self.axes)} control points)"


@attrs.frozen(repr=False)
class PiecewiseConstant:
    """One bid vector for each cell of a partition; `bids` is (cells, r)."""

    partition: Partition
    bids: Floats = array_field()

    def __attrs_post_init__(self) -> None:
        _check_bids(self.bids, (len(self.partition),))

    @property
    def shape(self) -> tuple[int, int]:
        return self.partition.lower.shape[1], self.bids.shape[1]

    def __call__(self, values: ArrayLike, draws: ArrayLike | None = None) -> Floats:
        return self.bids.take(self.partition.locate(as_rows(values, self.shape[0])), axis=0)

    def __repr__(self) -> str:
        return f"PiecewiseConstant({len(self.partition)} cells)"


def _cell_numbers(cells: ArrayLike) -> Indices:
    given = read_only(cells)
    if given.ndim != 1 or not ((given == given.round()) & (given >= 0) & (given < 2**53)).all():
        raise InputError("cells must list a cell's number, from 0, for each row of the bids")
    numbers = given.astype(np.int64)
    numbers.setflags(write=False)
    return numbers


@attrs.frozen(repr=False)
class Mixed:
    """A lottery over bids for each cell of a partition.

    Row k of the (m, r) `bids` is made in cell `cells[k]`, with probability `probabilities[k]`.
    """

    partition: Partition
    cells: Indices = attrs.field(
        converter=_cell_numbers, eq=attrs.cmp_using(eq=np.array_equal), hash=False
    )
    bids: Floats = array_field()
    probabilities: Floats = array_field()

    def __attrs_post_init__(self) -> None:
        _check_bids(self.bids, self.cells.shape)
        if self.probabilities.shape != self.cells.shape or not (self.probabilities >= 0).all():
            raise InputError("each row of the bids needs a probability that is not negative")
        if self.cells.max() >= len(self.partition):
            raise InputError(f"there is no cell {self.cells.max()} in {self.partition!r}")
        for cell in np.flatnonzero(~(np.abs(self._sums - 1) <= _ROUNDED_SUM)):
            raise InputError(
                f"the probabilities at value {self.partition.lower[cell].tolist()} "
                f"sum to {self._sums[cell]:.9g}, not 1"
            )

    @property
    def _sums(self) -> Floats:
        return np.asarray(np.bincount(self.cells, self.probabilities, len(self.partition)), float)

    @cached_property
    def lotteries(self) -> Lotteries:
        """The lottery of each cell, without the bids that have probability zero."""
        rows = np.argsort(self.cells, kind="stable")
        rows = rows[self.probabilities[rows] > 0]
        starts = np.searchsorted(self.cells[rows], np.arange(len(self.partition) + 1))
        return Lotteries(
            starts, self.bids[rows], (self.probabilities / self._sums[self.cells])[rows]
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.partition.lower.shape[1], self.bids.shape[1]

    def __call__(self, values: ArrayLike, draws: ArrayLike | None = None) -> Floats:
        rows = as_rows(values, self.shape[0])
        cells = self.partition.locate(rows).astype(np.int64)
        if draws is None:
            for row in np.flatnonzero(self.lotteries.sizes[cells] > 1):
                raise InputError(
                    f"the strategy is mixed at value {rows[row].tolist()}, so it needs draws: "
                    "call strategy(values, draws), with a uniform number for each value"
                )
        shares = np.zeros(len(rows)) if draws is None else as_rows(draws, 1, "draws")[:, 0]
        if len(shares) != len(rows) or not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"draws must be {len(rows)} numbers from 0 to 1, one for each value")
        return self.lotteries.draw(cells, shares)

    def __repr__(self) -> str:
        return f"Mixed({len(self.partition)} cells, {len(self.bids)} bids)"


@attrs.frozen
class BidLimits:
    """The bids that are worth making. None is below both its `truthful` amount and its entry in
    `floors`, and none is above both that amount and its entry in `ceilings`.

    If `pooled`, neighbouring bids that are out of falling order are replaced by their mean.
    """

    truthful: Truthful
    floors: Floats = array_field()
    ceilings: Floats = array_field()
    pooled: bool = attrs.field(default=False)

    def __attrs_post_init__(self) -> None:
        for amounts in (self.floors, self.ceilings):
            if amounts.shape != self.truthful.shape[1:] or not (amounts >= 0).all():
                raise InputError("each bid needs a floor and a ceiling that are not negative")

    def __call__(self, values: Floats) -> Floats:
        """The (2, n, r) least and greatest bids at (n, d) values."""
        truth = self.truthful(values)
        limits = np.minimum(truth, self.floors), np.maximum(truth, self.ceilings)
        return np.minimum(limits, self.truthful.allowed.highest)

    def cut(self, bids: Floats, limits: Floats) -> Floats:
        """The bids nearest to (n, r) amounts, within (2, n, r) `limits` and in order if need be."""
        return np.clip(pooled_into_order(bids) if self.pooled else bids, *limits)


@attrs.frozen(repr=False)
class Parametric:
    """A smooth strategy for any number of values and bids, as the gradient search finds them.

    The bids are `features(values) @ coefficients`, cut to their `limits` and then moved to the
    nearest bids that are allowed.
    """

    features: Features
    limits: BidLimits
    coefficients: Floats = array_field()

    def __attrs_post_init__(self) -> None:
        wanted = len(self.features), self.shape[1]
        if self.coefficients.shape != wanted or not np.isfinite(self.coefficients).all():
            raise InputError(f"coefficients must be finite numbers of shape {wanted}")
        if len(self.features.scales) != self.shape[0]:
            raise InputError("the features and the limits must be for equally many values")

    @property
    def shape(self) -> tuple[int, int]:
        return self.limits.truthful.shape

    def __call__(self, values: ArrayLike, draws: ArrayLike | None = None) -> Floats:
        rows = as_rows(values, self.shape[0])
        bids = self.limits.cut(self.features(rows) @ self.coefficients, self.limits(rows))
        return self.limits.truthful.allowed.nearest(bids)

    def __repr__(self) -> str:
        return f"Parametric({self.shape[0]} values, {self.shape[1]} bids)"


@attrs.frozen(repr=False)
class Formula:
    """A user's function from (n, d) values to (n, r) bids, whose output is checked."""

    function: Callable[[Floats], ArrayLike]
    shape: tuple[int, int]
    bidder: str = attrs.field(eq=False)

    def __call__(self, values: ArrayLike, draws: ArrayLike | None = None) -> Floats:
        rows = as_rows(values, self.shape[0])
        bids = np.asarray(self.function(rows.copy()), dtype=np.float64)
        wanted = (len(rows), self.shape[1])
        if bids.shape != wanted:
            raise InputError(
                f"the strategy of {self.bidder!r} gave shape {bids.shape}, not {wanted}"
            )
        bad = np.flatnonzero(~(np.isfinite(bids) & (bids >= 0)).all(axis=1))
        if bad.size:
            raise InputError(
                f"the strategy of {self.bidder!r} bids {bids[bad[0]].tolist()} at value "
                f"{rows[bad[0]].tolist()}; bids must be finite and not negative"
            )
        return bids

    def __repr__(self) -> str:
        return "Formula()"


Strategy = Truthful | PiecewiseLinear | PiecewiseConstant | Mixed | Parametric | Formula
# The strategies to which the paper's Theorem 2 applies: all values in a cell bid alike.
Cellwise = PiecewiseConstant | Mixed


def lotteries_of(strategy: Cellwise) -> Lotteries:
    """The lottery over bids in each cell. A pure strategy has one certain bid in each."""
    return strategy.lotteries if isinstance(strategy, Mixed) else Lotteries.certain(strategy.bids)
