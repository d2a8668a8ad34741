"""Which bids a bidder may make."""

from fractions import Fraction
from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats

# An amount within this share of a step or of the budget differs from it only by rounding.
_ROUNDING = 1e-12


@attrs.frozen
class AllowedBids:
    """Bids are multiples of `step`, and if `sorted`, none exceeds the one before it.

    The `budget` limits each of them, or their sum if they can win `together`.
    """

    budget: float | None = None
    step: float | None = None
    sorted: bool = False
    together: bool = False

    @cached_property
    def _ratio(self) -> tuple[float, float]:
        """The step as a fraction, so that three steps of 0.1 give exactly the float 0.3."""
        assert self.step is not None
        ratio = Fraction(self.step).limit_denominator(10**6)
        return ratio.as_integer_ratio() if float(ratio) == self.step else (self.step, 1)

    def multiples(self, counts: Floats) -> Floats:
        return counts * self._ratio[0] / self._ratio[1]

    @cached_property
    def highest(self) -> float:
        """The highest amount allowed for any one bid."""
        if self.budget is None or self.step is None:
            return np.inf if self.budget is None else self.budget
        return float(self.multiples(np.floor(np.array(self.budget / self.step * (1 + _ROUNDING)))))

    def nearest(self, bids: Floats) -> Floats:
        """Allowed bids near these (…, r) bids. Allowed ones stay as they are."""
        if self.sorted:
            bids = np.sort(bids, axis=-1)[..., ::-1]
        if self.step is not None:
            bids = self.multiples(np.round(bids / self.step))
        if self.budget is None:
            return bids
        if self.together and (over := self.overspends(bids)[..., None]).any():
            cut = bids * self.highest / np.where(over, bids.sum(axis=-1, keepdims=True), 1)
            if self.step is not None:
                cut = self.multiples(np.floor(cut / self.step * (1 + _ROUNDING)))
            bids = np.where(over, cut, bids)
        return np.minimum(bids, self.highest)

    def overspends(self, bids: Floats) -> np.ndarray:
        spent = bids.sum(axis=-1) if self.together else bids.max(axis=-1)
        return np.asarray(spent > self.highest * (1 + _ROUNDING))

    def at_least(self, amounts: Floats) -> Floats:
        """The least multiple of the step at or above each amount."""
        if self.step is None:
            return amounts
        counts = np.round(amounts / self.step)
        return self.multiples(counts + (self.multiples(counts) < amounts))

    def __str__(self) -> str:
        rules = ["come highest first"] * self.sorted
        if self.step is not None:
            rules.append(f"be multiples of {self.step:g}")
        if self.budget is not None:
            rules.append(f"{'sum to' if self.together else 'be'} at most {self.budget:g}")
        return " and ".join(rules)


ANY_BID = AllowedBids()


def pooled_into_order(bids: Floats) -> Floats:
    """The falling bids that are nearest to these (n, r) bids. Neighbours that are out of order are
    replaced by their mean (isotonic regression)."""
    columns = np.ascontiguousarray(bids.T)
    pooled = np.full(columns.shape, np.inf)
    for first in range(len(columns)):
        means = np.cumsum(columns[first:], axis=0) / np.arange(1, len(columns) - first + 1)[:, None]
        np.minimum(pooled[first:], np.maximum.accumulate(means[::-1])[::-1], out=pooled[first:])
    return pooled.T
