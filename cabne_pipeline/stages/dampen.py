"""Stage: move part of the way towards the best responses."""

import attrs
import numpy as np

from cabne_pipeline.numerics.dampening import AdaptiveDampening
from cabne_pipeline.numerics.effort import Regime
from cabne_pipeline.numerics.masses import cell_masses
from cabne_pipeline.numerics.mirroring import images, mirrored, own_orders
from cabne_pipeline.records.result import Search
from cabne_pipeline.records.state import Reply, Response, State
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Strategy
from cabne_pipeline.stages.searches.rounds import round_payoffs

# The probability of the cells that move in one round, over ε as a share of the
# value range. Moving a mass changes the others' utilities by about that share.
_MOVING_MASS = 1.0


def dampen(state: State, response: Response) -> State:
    """The state with its next profile; followers copy their leaders."""
    update = _move_worst_cells if state.search is Search.CELLS else _blend
    leaders = {name: update(state, name, reply) for name, reply in response.replies.items()}
    profile = mirrored(state.profile, state.links, leaders)
    return attrs.evolve(state, profile=profile, memory=response.memory)


def _blend(state: State, name: str, reply: Reply) -> Strategy:
    current, best = reply.current, reply.best
    if best is current:
        return current
    assert isinstance(current, PiecewiseLinear)
    assert isinstance(best, PiecewiseLinear)
    dampening = state.settings.dampening or _default_dampening(state, name)
    weights = np.asarray(dampening(reply.losses, state.epsilon))[..., None]
    return attrs.evolve(
        current, bids=np.maximum(current.bids + weights * (best.bids - current.bids), 0)
    )


def _default_dampening(state: State, name: str) -> AdaptiveDampening:
    """The paper's weights, or bolder ones where a truthful rival makes utility smooth."""
    smooth = round_payoffs(state, name)[1].regime is Regime.SMOOTH
    return AdaptiveDampening(0.6, 0.8) if smooth else AdaptiveDampening()


def _move_worst_cells(state: State, name: str, reply: Reply) -> Strategy:
    """Half way between two good bids may lie a bad one, so a few cells go all the way instead."""
    current, best = reply.current, reply.best
    assert isinstance(current, PiecewiseConstant)
    assert isinstance(best, PiecewiseConstant)
    masses = cell_masses(state.domain.bidders[state.domain.index(name)], current.partition)
    worst = np.argsort(-reply.losses, kind="stable")
    allowed = _MOVING_MASS * state.epsilon / state.domain.scale
    moving = np.zeros(len(worst), np.bool_)
    moving[worst] = np.cumsum(masses[worst]) - masses[worst] <= allowed
    for order in own_orders(state.links, name):
        moving |= moving[images(current, order)]
    return attrs.evolve(current, bids=np.where(moving[:, None], best.bids, current.bids))
