"""Non-linear utilities. Most depend only on the payoff, which is value less payment."""

from collections.abc import Callable

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats, checked, positive

Utility = Callable[[Floats], Floats]


@attrs.frozen
class CRRA:
    """Constant relative risk aversion: utility x^rho for a gain x, and −|x|^rho for a loss.

    The solver measures x in units of the domain's value range and scales the utility back,
    so that ε stays in units of value.
    """

    rho: float = attrs.field(validator=checked(positive))

    def __call__(self, payoff: Floats) -> Floats:
        return np.asarray(np.sign(payoff) * np.abs(payoff) ** self.rho)


@attrs.frozen
class CARA:
    """Constant absolute risk aversion: utility (1 − exp(−aversion·x)) / aversion."""

    aversion: float = attrs.field(validator=checked(positive))

    def __call__(self, payoff: Floats) -> Floats:
        # The cap keeps the utility of a ruinous bid finite.
        return -np.expm1(np.minimum(-self.aversion * payoff, 200.0)) / self.aversion


@attrs.frozen
class ROI:
    """Return on investment: a winner's utility is (worth − price) / price, and a loser's is zero.

    The rule needs a positive reserve, since a price of zero would bring an infinite return. The
    solver multiplies the return by the domain's value range, so that ε stays in units of value.
    """

    def __call__(self, payoff: Floats, price: Floats | float = 1.0) -> Floats:
        return np.asarray(payoff / price)
