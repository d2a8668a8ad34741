"""How far a strategy moves towards its best response (the paper's section 4.6)."""

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats, checked, number


@attrs.frozen
class FixedDampening:
    """The same weight everywhere."""

    weight: float = attrs.field(default=0.5, validator=checked(number, 0, 1))

    def __call__(self, losses: Floats, epsilon: float) -> Floats:
        return np.full(losses.shape, self.weight)


@attrs.frozen
class AdaptiveDampening:
    """Bold steps where the loss is large next to ε, careful ones where it is small."""

    least: float = attrs.field(default=0.2, validator=checked(number, 0, 1))
    most: float = attrs.field(default=0.7, validator=checked(number, 0, 1))

    def __call__(self, losses: Floats, epsilon: float) -> Floats:
        boldness = 2 / np.pi * np.arctan(losses / (2 * epsilon))
        return np.asarray(self.least + boldness * (self.most - self.least))
