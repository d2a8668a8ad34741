"""The type of a search, for those who write their own."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import attrs

from cabne_pipeline.records.state import Response, State
from cabne_pipeline.records.strategy import Strategy


@attrs.frozen
class NoMemory:
    """For a search that carries nothing from round to round but the profile."""


@runtime_checkable
class Search(Protocol):
    """A way to look for an equilibrium. A subclass writes `respond` and `update`.

    It runs until its loss is below the target and its figures have settled, or until seven rounds
    have not cut the loss by a tenth. After a missed certificate it may get another turn, with a new
    memory, piecewise constant strategies and a higher `state.level`, which asks for finer grids.
    It must take all randomness from `state.settings.seed` and `state.iteration`.

    Attributes:
        name: what histories and checkpoints call it.
        memory_type: the attrs record or dataclass that it carries from round to round. All fields
            have annotations, by which checkpoints store them, and defaults, with which it begins.
    """

    name: str
    memory_type: type = NoMemory

    def obstacle(self, state: State, /) -> str | None:
        """The reason why the search cannot be used on this problem, or None if it can."""
        return None

    def respond(self, state: State, memory: Any, /) -> Response:
        """One round: a reply for each of `state.leaders`, and the next memory."""

    def update(self, state: State, response: Response, /) -> Mapping[str, Strategy]:
        """The representatives' next strategies."""
