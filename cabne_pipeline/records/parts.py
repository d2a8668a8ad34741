"""The types of the swappable parts of the search."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, runtime_checkable

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats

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


class NamedSearch(Protocol):
    """The part of a `Search` that the settings need: its name."""

    name: str


class Dampening(Protocol):
    """A function that decides how far a strategy moves towards its best response."""

    def __call__(self, losses: Floats, epsilon: float, /) -> Floats:
        """The weight of the best response at each control point, from the loss there."""


class Optimizer(Protocol):
    """A function that finds a best response at each value, for `optimizer=`."""

    def __call__(
        self, utility: ExpectedUtility, values: Floats, start: Floats, scale: float, /
    ) -> Floats:
        """(q, r) best responses at (q, d) values, from the (q, r) bids now played."""


class Placement(Protocol):
    """A function that places the control points of a strategy, for `placement=`."""

    def __call__(
        self, respond: Callable[[Floats], Floats], low: Floats, high: Floats, count: int, /
    ) -> tuple[Floats, ...]:
        """At most `count` control points for each axis; `respond` gives best responses."""


class Workers(Protocol):
    """A pool of threads or processes that runs blocks of work, for `workers=`."""

    def map(self, function: Callable[..., Any], /, *arguments: Iterable[Any]) -> Iterable[Any]:
        """Like the built-in `map`. Any `concurrent.futures.Executor` will do."""
