"""The types of the swappable parts of the search."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import attrs

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import Strategy

if TYPE_CHECKING:
    from cabne_pipeline.records.state import Response, State

# From (q, d) values and (q, c, r) candidate bids to (q, c) expected utilities.
ExpectedUtility = Callable[[Floats, Floats], Floats]


class Sampler(Protocol):
    def __call__(self, count: int, dimensions: int, seed: int, /) -> Floats:
        """About `count` equally weighted points of the unit cube, as (n, dimensions)."""


@runtime_checkable
class ValueSampler(Protocol):
    def draw_values(
        self, domain: Domain, bidder: int, value: Floats | None, count: int, seed: int, /
    ) -> tuple[Floats, Floats]:
        """All values side by side, (count, total), and (count,) weights that average 1.

        `value` is the bidder's own, to condition on; it is None when values are independent.
        The bidder's own columns are ignored.
        """


@attrs.frozen
class NoMemory:
    """For a search that carries nothing from round to round but the profile."""


@runtime_checkable
class Search(Protocol):
    """A way to look for an equilibrium. A subclass inherits the defaults.

    Attributes:
        name: what histories and checkpoints call it.
        memory_type: the record that it carries from round to round. All fields have
            annotations, by which checkpoints store them, and defaults, with which it begins.
    """

    name: str
    memory_type: type = NoMemory

    def obstacle(self, state: "State", /) -> str | None:
        """Why it cannot be used on this problem, if it cannot."""
        return None

    def respond(self, state: "State", memory: Any, /) -> "Response":
        """One round: a reply for each of `state.leaders`, and the next memory."""

    def update(self, state: "State", response: "Response", /) -> Mapping[str, Strategy]:
        """The leaders' next strategies."""


class Dampening(Protocol):
    def __call__(self, losses: Floats, epsilon: float, /) -> Floats:
        """The weight of the best response at each control point, from the loss there."""


class Optimizer(Protocol):
    def __call__(
        self, utility: ExpectedUtility, values: Floats, start: Floats, scale: float, /
    ) -> Floats:
        """(q, r) best responses at (q, d) values, from the (q, r) bids now played."""


class Placement(Protocol):
    def __call__(
        self, respond: Callable[[Floats], Floats], low: Floats, high: Floats, count: int, /
    ) -> tuple[Floats, ...]:
        """At most `count` control points for each axis; `respond` gives best responses."""


class Workers(Protocol):
    def map(self, function: Callable[..., Any], /, *arguments: Iterable[Any]) -> Iterable[Any]:
        """Like the built-in `map`. Any `concurrent.futures.Executor` will do."""
