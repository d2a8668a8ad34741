"""Stage: move part of the way towards the best responses."""

from itertools import pairwise, takewhile

import attrs
import numpy as np

from cabne_pipeline.numerics.dampening import AdaptiveDampening
from cabne_pipeline.numerics.effort import Regime
from cabne_pipeline.numerics.masses import cell_masses
from cabne_pipeline.numerics.mirroring import mirrored, own_orders, with_images
from cabne_pipeline.records.result import Search
from cabne_pipeline.records.state import Reply, Response, State
from cabne_pipeline.records.strategy import PiecewiseConstant, PiecewiseLinear, Strategy
from cabne_pipeline.stages.searches.rounds import round_payoffs

# Cells of probability ε / range may move in one round, since that changes the others' utilities
# by about ε. The allowance doubles, up to this many times, while the loss falls towards ε.
_BOLDEST = 2
_FULL_MOVE = 0.05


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
    losses = [step.loss for step in state.history[state.began :]]
    streak = len(list(takewhile(lambda pair: pair[0] < pair[1], pairwise(reversed(losses)))))
    boldness = min(streak, _BOLDEST) if losses and losses[-1] > state.epsilon else 0
    allowed = 2**boldness * state.epsilon / state.domain.scale
    burdens = masses[worst]
    if state.mechanism.pricing == "core":
        # Utility is smooth, so a short move counts for little. Elsewhere it may leave an atom.
        lengths = np.abs(best.bids - current.bids).max(axis=1)[worst]
        burdens = burdens * np.minimum(lengths / (_FULL_MOVE * state.domain.scale), 1)
    moving = np.zeros(len(worst), np.bool_)
    moving[worst] = np.cumsum(burdens) - burdens <= allowed
    moving = with_images(current, own_orders(state.links, name), moving)
    return attrs.evolve(current, bids=np.where(moving[:, None], best.bids, current.bids))
