"""Where the control points go (the paper's section 4.8 and its appendix)."""

from collections.abc import Callable

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats, checked, number, positive, whole
from cabne_pipeline.records.partition import grid_points


def even_axes(low: Floats, high: Floats, count: int) -> tuple[Floats, ...]:
    """A value that is certain gets a single point."""
    return tuple(np.unique(np.linspace(a, b, count)) for a, b in zip(low, high, strict=True))


@attrs.frozen
class EvenPoints:
    """An evenly spaced grid."""

    def __call__(
        self, respond: Callable[[Floats], Floats], low: Floats, high: Floats, count: int
    ) -> tuple[Floats, ...]:
        return even_axes(low, high, count)


@attrs.frozen
class AdaptivePoints:
    """From `initial` even points, halve intervals where the best response bends most.

    Each pass adds `growth` times as many points as there are, and at least one; 0 is the paper's
    one at a time. Intervals stay above `finest` times the range. With several values, a point
    is added to an axis where the bend across the whole grid is largest.
    """

    initial: int = attrs.field(default=10, validator=checked(whole, 3, 10**6))
    growth: float = attrs.field(default=0.0, validator=checked(number, 0, 1))
    finest: float = attrs.field(default=1e-3, validator=checked(positive))

    def __call__(
        self, respond: Callable[[Floats], Floats], low: Floats, high: Floats, count: int
    ) -> tuple[Floats, ...]:
        axes = even_axes(low, high, min(self.initial, count))
        while any(1 < len(axis) < count for axis in axes):
            bids = respond(grid_points(axes)).reshape(*map(len, axes), -1)
            added = [self._additions(a, np.moveaxis(bids, k, 0), count) for k, a in enumerate(axes)]
            if not any(map(len, added)):
                break
            axes = tuple(map(np.union1d, axes, added))
        return axes

    def _additions(self, axis: Floats, bids: Floats, count: int) -> Floats:
        if not 2 < len(axis) < count:
            return np.zeros(0)
        widths, rises = np.diff(axis), np.diff(bids.reshape(len(axis), -1), axis=0)
        priorities = np.abs(np.diff(rises / widths[:, None], axis=0)).max(axis=1)
        priorities[np.minimum(widths[:-1], widths[1:]) <= self.finest * np.ptp(axis)] = 0
        steep = np.abs(rises).max(axis=1)
        level = np.isclose(widths[1:], widths[:-1], atol=0)
        upper_side = np.where(level, steep[1:] > steep[:-1], widths[1:] > widths[:-1])
        wanted = min(max(1, int(self.growth * len(axis))), count - len(axis))
        chosen = np.argsort(-priorities, kind="stable")[:wanted]
        intervals = np.unique((chosen + upper_side[chosen])[priorities[chosen] > 0])
        return np.asarray(axis[intervals] + widths[intervals] / 2)
