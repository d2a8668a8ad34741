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
    """A function that gives points of the unit cube, for `sampler=`.

    It takes a count, a number of dimensions and a seed below 2**63, and returns about that many
    equally weighted points. The seed must decide them. Different seeds must give independent and
    unbiased sets, since the sampling error of ε is measured between those.
    """

    def __call__(self, count: int, dimensions: int, seed: int, /) -> Floats:
        """About `count` equally weighted points of the unit cube, as (n, dimensions)."""


@runtime_checkable
class ValueSampler(Protocol):
    """An object that draws the opponents' values itself, as for importance sampling.

    `domain.value_columns` says which columns of its draws are whose. It may raise an `InputError`
    to decline a domain.
    """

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
