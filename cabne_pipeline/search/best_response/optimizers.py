"""The paper's pointwise searches for a best response (section 4.7). Both are local."""

from typing import Literal

import attrs
import numpy as np

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, checked, choice, positive, whole
from cabne_pipeline.records.parts import ExpectedUtility
from cabne_pipeline.strategies.grids import pattern


@attrs.frozen
class PatternSearch:
    """Finds best responses by the paper's pattern search, within a `budget` of steps.

    A move costs two units of the budget, and halving the pattern costs one. The pattern has
    `points` per bid axis, at first `step` times the value range apart. Its `shape` is the full grid
    of those points, or the cross that moves one bid at a time.
    """

    points: int = attrs.field(default=3, validator=checked(whole, 3, 99))
    step: float = attrs.field(default=0.1, validator=checked(positive))
    budget: int = attrs.field(default=12, validator=checked(whole, 1, 10_000))
    shape: Literal["grid", "cross"] = attrs.field(
        default="grid", validator=checked(choice, ("grid", "cross"))
    )

    def __call__(
        self, utility: ExpectedUtility, values: Floats, start: Floats, scale: float
    ) -> Floats:
        offsets, centres = pattern(self.points, start.shape[1]), start.copy()
        if self.shape == "cross":
            offsets = offsets[np.count_nonzero(offsets, axis=1) <= 1]
        steps, budgets = np.full(len(start), self.step * scale), np.full(len(start), self.budget)
        while (live := np.flatnonzero(budgets > 0)).size:
            bids = np.maximum(centres[live, None] + steps[live, None, None] * offsets, 0)
            best = utility(values[live], bids).argmax(axis=1)
            centres[live] = bids[np.arange(len(live)), best]
            steps[live[best == 0]] /= 2
            budgets[live] -= np.where(best == 0, 1, 2)
        return centres


@attrs.frozen
class Brent:
    """Brent's method for one bid, to within `tolerance` times the value range."""

    tolerance: float = attrs.field(default=1e-5, validator=checked(positive))

    def __call__(
        self, utility: ExpectedUtility, values: Floats, start: Floats, scale: float
    ) -> Floats:
        from scipy.optimize import minimize_scalar

        if start.shape[1] != 1:
            raise InputError("Brent search takes one bid; use PatternSearch for several bundles")

        def disutility(bid: float, value: Floats) -> float:
            return -float(utility(value[None], np.full((1, 1, 1), bid))[0, 0])

        found = [
            minimize_scalar(
                disutility,
                bounds=(0.0, max(value[0], bid[0]) + scale / 10),
                args=(value,),
                method="bounded",
                options={"xatol": self.tolerance * scale},
            ).x
            for value, bid in zip(values, start, strict=True)
        ]
        return np.array(found)[:, None]
