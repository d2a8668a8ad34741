"""Best responses on the cells themselves, aimed straight at the bound of the paper's Theorem 2."""

from collections.abc import Mapping
from itertools import pairwise, takewhile

import attrs
import numpy as np

from cabne_pipeline.expectation.method import BidCost
from cabne_pipeline.expectation.payoffs import Payoffs, Table
from cabne_pipeline.heuristics.jumps import single_bid_jumps
from cabne_pipeline.heuristics.lattice import search_axes
from cabne_pipeline.records.fields import Floats, Indices, frozen_arrays
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.search import Search
from cabne_pipeline.records.state import Reply, Response, State, derived_seed
from cabne_pipeline.records.strategy import PiecewiseConstant, Strategy
from cabne_pipeline.search.best_response.dampening import damped
from cabne_pipeline.search.cells.bids import best_utilities, cell_losses, nearest_good_entries
from cabne_pipeline.search.rounds import careful, round_payoffs, round_sizes
from cabne_pipeline.strategies.cells import cell_vertices, split
from cabne_pipeline.strategies.grids import distinct_rows
from cabne_pipeline.strategies.masses import cell_masses
from cabne_pipeline.strategies.mirroring import own_orders, with_images

# As shares of the allowed loss: a cell keeps its bid up to `_CONTENT`, otherwise seeks a bid that
# loses at most `_GOOD`, and is split if its new bid still loses more than `_TOO_WIDE`.
_CONTENT, _GOOD, _TOO_WIDE = 0.5, 0.33, 0.45
# The share of the target that is held back as slack when the certificate is costly.
_FOR_SURCHARGES = 1 / 3
# In one round: the worst cells that are looked at, the best responses that are kept for the next,
# and how often a cell may be halved. More of each costs more than it saves in rounds.
_REVIEWED, _REMEMBERED, _SPLITS = 1500, 128, 2
_MOST_CELLS = 2**17
# Cells of probability ε / range may move in one round, since that changes the others' utilities
# by about ε. The allowance doubles, up to this many times, while the loss falls towards ε.
_BOLDEST = 2
# Under a core rule, a move by `_FULL_MOVE` of the range counts in full against the allowance. At
# least the share `_DAMPED` of all pending moves may be made, as in a damped best response.
_FULL_MOVE, _DAMPED = 0.05, 0.3
# With several bids under first price, the nearest good bids of many cells coincide, and opponents
# gain by outbidding that atom. So cells aim higher, at random, by about `_SPREAD` of the range.
# `_SPREAD_ALLOWANCE` times the usual probability may then move.
_SPREAD, _SPREAD_ALLOWANCE = 0.015, 8


@attrs.frozen(eq=False)
class GoodBids:
    """Each representative's (n, r) best responses so far; at first, the witness of a certificate.

    Unless `spread`, cells go to the nearest good bid even under first price.
    """

    bids: Mapping[str, Floats] = attrs.field(factory=dict, converter=frozen_arrays)
    spread: bool = True


class CellMoves(Search):
    """A search that moves the cells with the largest losses to better bids, and splits wide cells.
    A few cells move all the way, because half way between two good bids may lie a bad one."""

    name = "cells"
    memory_type = GoodBids

    def respond(self, state: State, memory: GoodBids) -> Response:
        found = {name: _reply(state, name, memory) for name in state.leaders}
        kept = GoodBids({name: bids for name, (_, bids) in found.items()}, memory.spread)
        return Response({name: reply for name, (reply, _) in found.items()}, state.profile, kept)

    def update(self, state: State, response: Response) -> dict[str, Strategy]:
        memory = state.memory if isinstance(state.memory, GoodBids) else GoodBids()
        return {
            name: _moved(state, memory, name, reply) for name, reply in response.replies.items()
        }


def _is_costly_to_certify(state: State) -> bool:
    """Whether there are several bids under a core rule. Covering them all takes far longer than the
    rounds on cells do, especially when the loss is close to the target."""
    return state.mechanism.pricing == "core" and state.domain.width > 1


def loss_allowed(state: State) -> float:
    """The loss that a cell may have: the target ε, less some slack if certifying is costly."""
    return state.epsilon * (1 - _FOR_SURCHARGES * _is_costly_to_certify(state))


def _spreads(state: State, memory: GoodBids, strategy: PiecewiseConstant) -> bool:
    return memory.spread and state.mechanism.pricing == "bid" and strategy.shape[1] > 1


def _moved(state: State, memory: GoodBids, name: str, reply: Reply) -> Strategy:
    current, best = reply.current, reply.best
    if not (isinstance(current, PiecewiseConstant) and isinstance(best, PiecewiseConstant)):
        return damped(state, name, reply)  # A stage of the user's own has answered on a grid.
    masses = cell_masses(state.domain.bidders[state.domain.index(name)], current.partition)
    worst = np.argsort(-reply.losses, kind="stable")
    losses = [step.loss for step in state.history[state.began :]]
    streak = len(list(takewhile(lambda pair: pair[0] < pair[1], pairwise(reversed(losses)))))
    boldness = min(streak, _BOLDEST) if losses and losses[-1] > state.epsilon else 0
    factor = _SPREAD_ALLOWANCE if _spreads(state, memory, current) else 2**boldness
    allowed = factor * state.epsilon / state.domain.stakes
    burdens = masses[worst]
    if state.mechanism.pricing == "core":
        # Utility is smooth, so a short move counts for little. Elsewhere it may leave an atom.
        lengths = np.abs(best.bids - current.bids).max(axis=1)[worst]
        burdens = burdens * np.minimum(lengths / (_FULL_MOVE * state.domain.stakes), 1)
        allowed = max(allowed, _DAMPED * float(burdens.sum()))
    moving = np.zeros(len(worst), np.bool_)
    moving[worst] = np.cumsum(burdens) - burdens <= allowed
    moving = with_images(current, own_orders(state.links, name), moving)
    return attrs.evolve(current, bids=np.where(moving[:, None], best.bids, current.bids))


def _offers(state: State, payoffs: Payoffs, played: Floats, memory: GoodBids) -> Floats:
    """Candidate bids: a lattice, the remembered best responses, and random steps from those."""
    rng = np.random.default_rng(derived_seed(payoffs.sampling.seed, state.iteration))
    count = state.settings.bid_points or round_sizes(payoffs, state.epsilon).bid_points
    axes = search_axes(payoffs, played, count)
    lattice, gaps = grid_points(axes), np.array([np.median(np.diff(axis)) for axis in axes])
    # Jitter keeps the cells that move from piling up on the same few bids.
    lattice += (lattice > payoffs.reserves) * rng.random(lattice.shape) * gaps
    known = memory.bids.get(payoffs.bidder.name, lattice[:0])
    around = np.resize(known, (_REMEMBERED if len(known) else 0, len(axes)))
    steps = gaps * rng.normal(size=around.shape) * rng.choice([0.1, 0.5, 2], (len(around), 1))
    return np.concatenate(
        [lattice, known, np.maximum(around + steps, 0), single_bid_jumps(payoffs)]
    )


def _reply(state: State, name: str, memory: GoodBids) -> tuple[Reply, Floats]:
    strategy = state.profile[name]
    assert isinstance(strategy, PiecewiseConstant)
    payoffs = round_payoffs(state, name)
    # Cells fit themselves to the samples' noise. Where bids cost nothing, more samples cost little.
    free = payoffs.method.bid_cost is BidCost.NONE
    payoffs = careful(payoffs, state.epsilon, state.level + free + 2 * _is_costly_to_certify(state))
    orders = own_orders(state.links, name)
    bids, bid_of = distinct_rows(strategy.bids)
    table = payoffs.table(np.concatenate([bids, _offers(state, payoffs, bids, memory)]))
    current, losses, entries, left = strategy, *_review(state, memory, table, strategy, bid_of)
    for _ in range(_SPLITS):
        too_wide = (left > _TOO_WIDE * loss_allowed(state)) & (len(left) < _MOST_CELLS)
        finer, parents = split(current, with_images(current, orders, too_wide))
        if finer is current:
            break
        if not free:  # The table is too sparse to have a bid for each new cell.
            shifts = finer.partition.centres - current.partition.centres[parents]
            shifts = shifts @ payoffs.bidder.truthful.worth.T
            table += payoffs.table(np.maximum(finer.bids + shifts, 0)[shifts.any(axis=1)])
        current, bid_of = finer, bid_of[parents]
        losses, entries, left = _review(state, memory, table, current, bid_of)
    vertices = cell_vertices(payoffs.bidder, current.partition)[0]
    worst = vertices[np.argsort(-losses, kind="stable")[:_REVIEWED]]
    winners = table.best(worst.reshape(-1, worst.shape[-1]))[0]
    kept = table.bids[winners[np.sort(np.unique(winners, return_index=True)[1])[:_REMEMBERED]]]
    return Reply(current, attrs.evolve(current, bids=table.bids[entries]), losses), kept


def _review(
    state: State, memory: GoodBids, table: Table, strategy: PiecewiseConstant, played: Indices
) -> tuple[Floats, Indices, Floats]:
    """For each cell: its loss, the table entry that it should move to, and its loss after that
    move. The last is 0 for cells that are not reviewed."""
    vertices, occupied = cell_vertices(table.payoffs.bidder, strategy.partition)
    best = best_utilities(table, vertices)
    losses = cell_losses(table, vertices, best, played) * occupied
    entries, left = played.copy(), np.zeros(len(played))
    worst = np.argsort(-losses, kind="stable")[:_REVIEWED]
    worst = worst[losses[worst] > _CONTENT * loss_allowed(state)]
    if worst.size:
        # The shortest move disturbs the other bidders least.
        at, aims = (table, vertices[worst], best[worst]), strategy.bids[worst]
        if _spreads(state, memory, strategy):
            rng = np.random.default_rng(derived_seed(state.settings.seed, state.iteration))
            aims = aims + _SPREAD * state.domain.stakes * np.abs(rng.normal(size=aims.shape))
        entries[worst] = nearest_good_entries(*at, aims, _GOOD * loss_allowed(state))
        left[worst] = cell_losses(*at, entries[worst])
    return losses, entries, left
