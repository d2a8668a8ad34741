"""Best responses on the cells themselves, aimed straight at the bound of Theorem 2."""

import attrs
import numpy as np

from cabne_pipeline.numerics.cell_bids import best_utilities, cell_losses, nearest_good_entries
from cabne_pipeline.numerics.cells import cell_vertices, split
from cabne_pipeline.numerics.jumps import single_bid_jumps
from cabne_pipeline.numerics.lattice import search_axes
from cabne_pipeline.numerics.masses import distinct_rows
from cabne_pipeline.numerics.mirroring import own_orders, with_images
from cabne_pipeline.numerics.payoffs import Payoffs, Table
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.state import Reply, Response, State, derived_seed
from cabne_pipeline.records.strategy import PiecewiseConstant
from cabne_pipeline.stages.searches.rounds import careful, round_payoffs

# As shares of the target: a cell is content with this loss, else it moves to a good bid, and
# it is split if even its best bid leaves too much.
_CONTENT, _GOOD, _TOO_WIDE = 0.5, 0.33, 0.45
_REVIEWED = 1500
_REMEMBERED = 128
_SPLITS = 2
_MOST_CELLS = 2**17


def respond_on_cells(state: State) -> Response:
    """The memory holds each leader's best responses so far, a certificate's witness at first."""
    found = {name: _reply(state, name) for name in state.leaders}
    replies = {name: reply for name, (reply, _) in found.items()}
    return Response(replies, state.profile, {name: kept for name, (_, kept) in found.items()})


def _offers(state: State, payoffs: Payoffs, played: Floats, count: int) -> Floats:
    """A lattice, and the remembered bids with a step from each, so that rounds home in on peaks."""
    rng = np.random.default_rng(derived_seed(payoffs.seat.sampling.seed, state.iteration))
    axes = search_axes(payoffs, played, count)
    lattice, gaps = grid_points(axes), np.array([np.median(np.diff(axis)) for axis in axes])
    # Jitter keeps the cells that move from piling up on the same few bids.
    lattice += (lattice > payoffs.reserves) * rng.random(lattice.shape) * gaps
    known = state.memory.get(payoffs.bidder.name, lattice[:0])
    around = np.resize(known, (_REMEMBERED if len(known) else 0, len(axes)))
    steps = gaps * rng.normal(size=around.shape) * rng.choice([0.1, 0.5, 2], (len(around), 1))
    jumps = single_bid_jumps(payoffs) if payoffs.cheap and len(axes) == 1 else lattice[:0]
    return np.concatenate([lattice, known, np.maximum(around + steps, 0), jumps])


def _reply(state: State, name: str) -> tuple[Reply, Floats]:
    strategy = state.profile[name]
    assert isinstance(strategy, PiecewiseConstant)
    payoffs, effort = round_payoffs(state, name)
    payoffs = careful(payoffs, effort, state.level)
    bids, bid_of = distinct_rows(strategy.bids)
    count = state.settings.bid_points or effort.round.bid_points
    table = payoffs.table(np.concatenate([bids, _offers(state, payoffs, bids, count)]))
    current, losses, entries, left = strategy, *_review(state, table, strategy, bid_of)
    for _ in range(_SPLITS):
        too_wide = (left > _TOO_WIDE * state.epsilon) & (len(left) < _MOST_CELLS)
        finer, parents = split(
            current, with_images(current, own_orders(state.links, name), too_wide)
        )
        if finer is current:
            break
        if not payoffs.cheap:  # The table is too sparse to have a bid for each new cell.
            shifts = (
                finer.partition.centres - current.partition.centres[parents]
            ) @ payoffs.bidder.worth.T
            table += payoffs.table(np.maximum(finer.bids + shifts, 0)[shifts.any(axis=1)])
        current, bid_of = finer, bid_of[parents]
        losses, entries, left = _review(state, table, current, bid_of)
    vertices = cell_vertices(payoffs.bidder, current.partition)[0]
    worst = vertices[np.argsort(-losses, kind="stable")[:_REVIEWED]]
    winners = table.best(worst.reshape(-1, worst.shape[-1]))[0]
    kept = table.bids[winners[np.sort(np.unique(winners, return_index=True)[1])[:_REMEMBERED]]]
    return Reply(current, attrs.evolve(current, bids=table.bids[entries]), losses), kept


def _review(
    state: State, table: Table, strategy: PiecewiseConstant, played: Indices
) -> tuple[Floats, Indices, Floats]:
    """Each cell's loss; the entry that it should move to; and the loss that would leave, which
    is 0 for cells not under review."""
    vertices, occupied = cell_vertices(table.payoffs.bidder, strategy.partition)
    best = best_utilities(table, vertices)
    losses, entries, left = (
        cell_losses(table, vertices, best, played) * occupied,
        played.copy(),
        np.zeros(len(played)),
    )
    worst = np.argsort(-losses, kind="stable")[:_REVIEWED]
    worst = worst[losses[worst] > _CONTENT * state.epsilon]
    if worst.size:
        # The shortest move disturbs the other bidders least.
        at = table, vertices[worst], best[worst]
        entries[worst] = nearest_good_entries(*at, strategy.bids[worst], _GOOD * state.epsilon)
        left[worst] = cell_losses(*at, entries[worst])
    return losses, entries, left
