"""The fixed functions of a bidder's values from which a parametric strategy is built."""

import attrs
import numpy as np

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, array_field


@attrs.frozen(repr=False)
class Features:
    """A constant, each value as a share of its range, and S-shaped curves.

    Attributes:
        scales: (d, any) rising amounts of each value. A value's *position* runs from 0 to 1, in
            equal steps from one amount to the next.
        directions, offsets: (d, curves) and (curves,). The curves are the hyperbolic tangents of
            `positions @ directions + offsets`.
        sorted_values: whether the bidder's values always come highest first.
    """

    scales: Floats = array_field()
    directions: Floats = array_field()
    offsets: Floats = array_field()
    sorted_values: bool = False

    def __attrs_post_init__(self) -> None:
        if self.scales.ndim != 2 or not self.scales.size or (np.diff(self.scales) < 0).any():
            raise InputError("scales must hold a row of rising amounts for each value")
        if self.directions.shape != (len(self.scales), *self.offsets.shape):
            raise InputError("each curve needs an offset, and a direction with an entry per value")
        if not all(np.isfinite(a).all() for a in (self.scales, self.directions, self.offsets)):
            raise InputError("scales, directions and offsets must be finite")

    def __len__(self) -> int:
        return 1 + len(self.scales) + len(self.offsets)

    def positions(self, values: Floats) -> Floats:
        """The positions of (n, d) values on their scales."""
        steps = np.linspace(0, 1, self.scales.shape[1])
        pairs = zip(values.T, self.scales, strict=True)
        return np.column_stack([np.interp(each, scale, steps) for each, scale in pairs])

    def values_at(self, positions: Floats) -> Floats:
        """The values at (n, d) positions, which are first sorted if the values are."""
        steps = np.linspace(0, 1, self.scales.shape[1])
        positions = np.sort(positions)[:, ::-1] if self.sorted_values else positions
        pairs = zip(positions.T, self.scales, strict=True)
        return np.column_stack([np.interp(each, steps, scale) for each, scale in pairs])

    def __call__(self, values: Floats) -> Floats:
        """The (n, functions) heights at (n, d) values."""
        low, high = self.scales[:, 0], self.scales[:, -1]
        shares = (values - low) / np.where(high > low, high - low, 1)
        curves = np.tanh(self.positions(values) @ self.directions + self.offsets)
        return np.column_stack([np.ones(len(values)), shares, curves])
