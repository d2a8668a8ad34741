"""How the `max_seconds` of a search are shared between its rounds and its certificates."""

from math import inf
from time import monotonic

import attrs

# Of the time that is left after a certificate, this share may go to rounds before the next one.
_FOR_ROUNDS = 0.6


def now() -> float:
    return monotonic()


@attrs.frozen
class Clock:
    """When the search `started`, and when its `rounds_began` after the latest certificate."""

    started: float = attrs.field(factory=now)
    rounds_began: float = attrs.Factory(lambda self: self.started, takes_self=True)

    def deadline(self, seconds: float | None) -> float:
        return self.started + (seconds or inf)

    def deadline_for_rounds(self, seconds: float | None) -> float:
        return self.rounds_began + _FOR_ROUNDS * (self.deadline(seconds) - self.rounds_began)
