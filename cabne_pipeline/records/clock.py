"""How the `max_seconds` of a search are shared between its rounds and its certificates."""

from math import inf
from time import monotonic

import attrs

# The share of the remaining time that search rounds may use before the next certificate.
_FOR_ROUNDS = 0.6


def now() -> float:
    """The current time in seconds, on a clock that never runs backwards."""
    return monotonic()


@attrs.frozen
class Clock:
    """The times at which the search started and at which its current run of rounds began."""

    started: float = attrs.field(factory=now)
    rounds_began: float = attrs.Factory(lambda self: self.started, takes_self=True)

    def deadline(self, seconds: float | None) -> float:
        return self.started + (seconds or inf)

    def deadline_for_rounds(self, seconds: float | None) -> float:
        return self.rounds_began + _FOR_ROUNDS * (self.deadline(seconds) - self.rounds_began)
