"""Signals whose joint distribution, or whose worth, is given by Python functions.

A *state* is a row of everyone's signals side by side, followed by the hidden values.
"""

from typing import Protocol

import attrs

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, checked, positive, whole

MAX_HIDDEN = 32


class StateSampler(Protocol):
    """A function that draws all signals and hidden values, given one bidder's signals."""

    def __call__(self, bidder: int, signals: Floats, points: Floats, /) -> Floats:
        """n states, each drawn given its row of this bidder's (n, d) signals.

        The n `points` are uniform, with a column for each other signal and each hidden value.
        """


class StateWorth(Protocol):
    """A function that gives the worth of a bidder's bundles in each state."""

    def __call__(self, bidder: int, states: Floats, /) -> Floats:
        """From n states to the (n, k) worth of this bidder's awards; (n,) will do for one."""


@attrs.frozen
class SignalModel:
    """Interdependent values: the joint distribution of the signals, and the bundles' worth.

    A *state* is a row of everyone's signals side by side, followed by the hidden values.
    `sampler(bidder, signals, points)` draws n states, given the (n, d) signals of the bidder at
    that position. Its n uniform `points` have a column for each other signal and hidden value.
    `worth(bidder, states)` gives the (n, k) worth of that bidder's bundles, or (n,) for one bundle.

    Attributes:
        sampler: None leaves the signals to the priors and the domain's correlation. The priors
            must be the sampler's marginal distributions.
        worth: None keeps the worth stated in each `Bidder`.
        hidden: the number of values in a state that nobody sees.
        high: no `worth` is above this; by default, the highest that the bidders state.
    """

    sampler: StateSampler | None = None
    worth: StateWorth | None = None
    hidden: int = attrs.field(default=0, validator=checked(whole, 0, MAX_HIDDEN), kw_only=True)
    high: float | None = attrs.field(default=None, validator=checked(positive), kw_only=True)

    def __attrs_post_init__(self) -> None:
        given = {name: getattr(self, name) for name in ("sampler", "worth")}
        if all(function is None for function in given.values()):
            raise InputError("a signal model needs a sampler, a worth, or both")
        for name, function in given.items():
            if function is not None and not callable(function):
                raise InputError(f"the model's {name} must be a function, not {function!r}")
        if self.hidden and self.sampler is None:
            raise InputError("hidden values need a sampler that draws them")
