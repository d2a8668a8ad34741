"""Cell partitions of a value space (the paper's Definitions 3 to 5)."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from math import prod

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats, Indices, array_field

MAX_SLOTS = 2**25


def grid_points(axes: Sequence[ArrayLike]) -> Floats:
    """All points of a grid as (n, d), the last axis running fastest."""
    mesh = np.meshgrid(*(np.asarray(axis, dtype=np.float64) for axis in axes), indexing="ij")
    return np.stack(mesh, axis=-1).reshape(-1, len(axes))


def interval_of(starts: Floats, points: Floats) -> Indices:
    """For each point, the index of the last of the `starts` at or below it, or 0 if none is."""
    return np.searchsorted(starts[1:], points, side="right")


@attrs.frozen(repr=False)
class Partition:
    """Half-open boxes [lower, upper), each (cells, d), that tile a box; they need not be a grid.

    The box's upper faces belong to the cells beneath them, unless flat cells (lower = upper on
    that axis) cover the face.
    """

    lower: Floats = array_field()
    upper: Floats = array_field()

    def __attrs_post_init__(self) -> None:
        if self.lower.ndim != 2 or self.lower.shape != self.upper.shape or not self.lower.size:
            raise InputError("a partition needs lower and upper corners of one shape, (cells, d)")
        if not (np.isfinite(self.upper - self.lower) & (self.lower <= self.upper)).all():
            raise InputError("a cell's corners must be finite, the lower at or below the upper")
        if ((self.lower == self.upper) & (self.upper < self.upper.max(axis=0))).any():
            raise InputError("a flat cell may only lie on the upper boundary")
        self.slots  # noqa: B018  (building the lookup checks the tiling)

    @classmethod
    def grid(cls, edges: Sequence[ArrayLike]) -> "Partition":
        """The grid with these edges. Repeat an axis's last edge to give its face flat cells."""
        axes = [np.asarray(axis, dtype=np.float64) for axis in edges]
        return cls(grid_points([a[:-1] for a in axes]), grid_points([a[1:] for a in axes]))

    @cached_property
    def starts(self) -> tuple[Floats, ...]:
        """For each axis, where the intervals of the coarsest grid that refines the cells begin."""
        top = self.upper.max(axis=0)
        return tuple(
            np.union1d(lower, upper[upper < end])
            for lower, upper, end in zip(self.lower.T, self.upper.T, top, strict=True)
        )

    def span(self, axis: int) -> tuple[Indices, Indices]:
        """For each cell, its first interval among `starts[axis]`, and the one after its last."""
        first = np.searchsorted(self.starts[axis], self.lower[:, axis])
        stop = np.searchsorted(self.starts[axis], self.upper[:, axis])
        return first, np.maximum(stop, first + 1)

    @cached_property
    def slots(self) -> NDArray[np.int32]:
        """A lookup table of the cell that contains each box of the grid given by `starts`.

        Each cell's number is added at its corners with alternating signs, and running sums along
        the axes then fill in its interior.
        """
        shape = [len(starts) for starts in self.starts]
        if prod(shape) > MAX_SLOTS:
            raise TooLargeError(
                f"the cells' edges form a grid of {prod(shape):,} boxes; the limit is {MAX_SLOTS:,}"
            )
        spans = [self.span(axis) for axis in range(len(shape))]
        painted = []
        for colour in (np.ones(len(self), np.int32), np.arange(len(self), dtype=np.int32)):
            canvas = np.zeros([size + 1 for size in shape], np.int32)
            for ends in product((0, 1), repeat=len(shape)):
                corner = tuple(span[end] for span, end in zip(spans, ends, strict=True))
                np.add.at(canvas, corner, (-1) ** sum(ends) * colour)
            for axis in range(len(shape)):
                np.cumsum(canvas, axis=axis, out=canvas)
            painted.append(canvas[tuple(slice(size) for size in shape)])
        if (painted[0] != 1).any():
            raise InputError("the cells overlap or leave a gap")
        slots = np.ascontiguousarray(painted[1])
        slots.setflags(write=False)
        return slots

    def __len__(self) -> int:
        return len(self.lower)

    def locate(self, values: Floats) -> NDArray[np.int32]:
        """The cell of each of (n, d) values; the nearest cell for values outside the box."""
        slot = tuple(interval_of(starts, values[:, k]) for k, starts in enumerate(self.starts))
        return np.asarray(self.slots[slot])

    @property
    def centres(self) -> Floats:
        return (self.lower + self.upper) / 2

    @property
    def vertices(self) -> Floats:
        """(cells, 2^d, d): every vertex of every cell, the lower corner first."""
        is_upper = np.array(list(product((False, True), repeat=self.lower.shape[1])))
        return np.where(is_upper, self.upper[:, None], self.lower[:, None])

    def __repr__(self) -> str:
        return f"Partition({len(self)} cells in {self.lower.shape[1]}-D)"
