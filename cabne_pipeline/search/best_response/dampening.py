"""How far a strategy moves towards its best response (the paper's section 4.6)."""

from math import prod

import attrs
import numpy as np

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, checked, number
from cabne_pipeline.records.parts import Dampening
from cabne_pipeline.records.search import Search
from cabne_pipeline.records.state import Reply, Response, State
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Strategy


@attrs.frozen
class FixedDampening:
    """Gives the best response the same `weight` at every control point."""

    weight: float = attrs.field(default=0.5, validator=checked(number, 0, 1))

    def __call__(self, losses: Floats, epsilon: float) -> Floats:
        return np.full(losses.shape, self.weight)


@attrs.frozen
class AdaptiveDampening:
    """Gives the best response a weight from `least` to `most` that grows with the loss over ε."""

    least: float = attrs.field(default=0.2, validator=checked(number, 0, 1))
    most: float = attrs.field(default=0.7, validator=checked(number, 0, 1))

    def __call__(self, losses: Floats, epsilon: float) -> Floats:
        boldness = 2 / np.pi * np.arctan(losses / (2 * epsilon))
        return np.asarray(self.least + boldness * (self.most - self.least))


def damped(state: State, name: str, reply: Reply, default: Dampening | None = None) -> Strategy:
    """The strategy part of the way from the current one to the best response."""
    current, best = reply.current, reply.best
    if best is current:
        return current
    if not (
        isinstance(current, PiecewiseLinear | PiecewiseConstant)
        and isinstance(best, PiecewiseLinear | PiecewiseConstant)
        and current.bids.shape == best.bids.shape
        and attrs.evolve(current, bids=best.bids) == best
    ):
        raise InputError(
            f"the reply of {name!r} needs two strategies on the same control points or cells, "
            f"not {current!r} and {best!r}"
        )
    losses, points = reply.losses, current.bids.shape[:-1]
    if losses.size not in (1, prod(points)):
        raise InputError(f"the reply of {name!r} has {losses.size} losses for {current!r}")
    dampening = state.settings.dampening or default or AdaptiveDampening()
    weights = np.asarray(dampening(np.resize(losses, points), state.epsilon))[..., None]
    bids = current.bids + weights * (best.bids - current.bids)
    return attrs.evolve(current, bids=np.maximum(bids, 0))


class SelfDamped(Search):
    """A search whose rounds do their own dampening, so that in its replies `best` is `current`.
    Only the replies of a stage that replaces `best_respond` are left to dampen."""

    def update(self, state: State, response: Response) -> dict[str, Strategy]:
        return {name: damped(state, name, reply) for name, reply in response.replies.items()}
