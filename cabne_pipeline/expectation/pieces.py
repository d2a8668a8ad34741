"""A scenario's outcome as a function of the own bids, from a rule's breakpoints.

Breakpoints cut each bid's range into *pieces*: every breakpoint alone, and the intervals between.
On a box of pieces the win probabilities are constant and the payment is affine, so r + 1 auctions
determine both.
"""

from functools import cached_property, partial

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import blame
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.rounded_breakpoints import with_true_jumps
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.mechanism import Scenarios
from cabne_pipeline.registry import is_built_in, one_line
from cabne_pipeline.strategies.grids import tightened

# Pieces are used only for a bidder who makes at most this many bids.
MOST_BIDS = 2
# Across this share of the highest value, a payment's slope is lost in rounding, and is taken as 0.
NARROW = 2.0**-40
# Auctions per call of the mechanism: enough to hide Python, few enough to stay in cache.
_BATCH = 2**14
# The check of a rule's breakpoints: the number of boxes tried, how far it goes past the last
# breakpoint (in multiples of the highest value), and the error that it tolerates.
_CHECKED, _BEYOND, _ROUNDING = 128, 3, 1e-6


@attrs.frozen(eq=False)
class Pieces:
    """A bidder's outcome on q boxes of own bids, each of which belongs to one scenario.

    Attributes:
        edges: (n, r, p + 1). In a scenario, piece j of a bid runs from edge j up to, but without,
            edge j + 1. Unused edges are infinite.
        places: (1 + r, q), each box's scenario, and its piece of each bid.
        terms: (q, k + 1 + r), times the scenario's weight: the chances, then the payment's constant
            and its slopes.
    """

    edges: Floats
    places: Indices
    terms: Floats

    def corners(self, offset: int, edges: np.ndarray | None = None) -> np.ndarray:
        """(r, q): the boxes' lower corners or, with an offset of 1, their upper ones."""
        edges, (rows, *pieces) = self.edges if edges is None else edges, self.places
        return np.array([edges[rows, slot, own + offset] for slot, own in enumerate(pieces)])

    def sums(self, bids: Floats) -> tuple[Floats, Floats]:
        """The (m, k) chances and (m,) payments of (m, r) bids, with one bid or two."""
        slots = bids.shape[1]
        if slots == 1:
            amounts, running = self._running
            terms = running[np.searchsorted(amounts, bids[:, 0], side="right")]
        else:
            terms = self._swept(bids)
        payments = terms[:, -slots - 1] + np.einsum("mr,mr->m", terms[:, -slots:], bids)
        return np.maximum(terms[:, : -slots - 1], 0), payments

    @cached_property
    def _running(self) -> tuple[Floats, Floats]:
        """For one bid: the amounts at which the summed terms change, and the sums from there on."""
        amounts, changes = self.corners(0)[0], self.terms.copy()
        changes[1:] -= self.terms[:-1] * (self.places[1, 1:, None] > 0)
        order = np.argsort(amounts)
        return amounts[order], np.cumsum(np.pad(changes[order], ((1, 0), (0, 0))), axis=0)

    def _swept(self, bids: Floats) -> Floats:
        (firsts, across), (seconds, up) = (np.unique(own, return_inverse=True) for own in bids.T)
        axes = enumerate((firsts, seconds))
        ranks = np.stack(
            [np.searchsorted(axis, self.edges[:, slot]) for slot, axis in axes], axis=1
        )
        terms, tree = np.zeros((2, max(len(bids), len(seconds) + 1), self.terms.shape[1]))
        heads, links = np.full(len(firsts) + 1, -1), np.empty(2 * len(self.terms), np.int64)
        boxes = self.corners(0, ranks), self.corners(1, ranks), self.terms
        _sweep(
            *boxes, np.argsort(across), across, up, heads, links, tree[: len(seconds) + 1], terms
        )
        return np.asarray(terms[: len(bids)])


def pieces_of(problem: Problem, scenarios: Scenarios, checked: int = _CHECKED) -> Pieces:
    """The bidder's outcome on each box between the rule's breakpoints, in each scenario. Up to
    `checked` boxes are tested at further bids, in case the rule has left out a breakpoint."""
    others, slots, top = scenarios.bids[0], problem.slots, float(problem.bidder.top_bids.max())
    points = problem.breakpoints(others)
    if not is_built_in(problem.mechanism):  # Built-in breakpoints are exact to the last bit.
        points = with_true_jumps(problem, points, NARROW, partial(_differ, problem, others))
    edges = _edges(points)
    starts, stops = edges[..., :-1], edges[..., 1:]
    exists, in_order = np.isfinite(starts[:, 0]), problem.bidder.allowed.sorted
    least_stop = stops[:, 0]
    for slot in range(1, slots):
        start, stop = (
            np.expand_dims(a[:, slot], tuple(range(1, slot + 1))) for a in (starts, stops)
        )
        exists = exists[..., None] & (start < (least_stop[..., None] if in_order else np.inf))
        least_stop = np.minimum(least_stop[..., None], stop)
    pieces = Pieces(edges, np.array(np.nonzero(exists)), np.zeros(0))
    rows, bids, ends = pieces.places[0], pieces.corners(0).T.copy(), pieces.corners(1).T
    if in_order:
        bids, ends = tightened(bids, ends)
    wins, payments = _run(problem, others, rows, bids)
    slopes = np.zeros(bids.shape)
    for slot in range(slots):  # One bid after another rises within the box.
        room = np.minimum((ends[:, slot] - bids[:, slot]) / 2, top or problem.top_value)
        if slot and in_order:
            room = np.minimum(room, (bids[:, slot - 1] - bids[:, slot]) / 2)
        wide = np.flatnonzero(room > NARROW * np.maximum(bids[:, slot], top))
        before = bids[wide, slot]
        bids[wide, slot] += room[wide]
        raised = _run(problem, others, rows[wide], bids[wide])[1]
        slopes[wide, slot] = (raised - payments[wide]) / (bids[wide, slot] - before)
        payments[wide] = raised
    terms = np.column_stack([wins, payments - np.einsum("qr,qr->q", slopes, bids), slopes])
    _check(problem, others, attrs.evolve(pieces, terms=terms), checked)
    return attrs.evolve(pieces, terms=terms * scenarios.weights[0, rows, None])


def _check(problem: Problem, others: Floats, pieces: Pieces, count: int) -> None:
    """Test `count` boxes at the far corner and at an inner point; blame the rule if one fails."""
    rng, slots = np.random.default_rng(0), problem.slots
    boxes = np.tile(rng.choice(len(pieces.terms), min(count, len(pieces.terms)), replace=False), 2)
    some = attrs.evolve(pieces, places=pieces.places[:, boxes])
    low, high, terms = some.corners(0).T, some.corners(1).T, pieces.terms[boxes]
    high = np.nextafter(np.where(high < np.inf, high, low + _BEYOND * problem.top_value), 0)
    shares = np.vstack([np.ones_like(low[::2]), rng.random(low[::2].shape)])
    bids = np.clip(low + shares * (high - low), low, np.maximum(high, low))
    if problem.bidder.allowed.sorted:
        bids = np.minimum.accumulate(np.maximum(bids, tightened(low, high)[0]), axis=1)
    wins, payments = _run(problem, others, some.places[0], bids)
    due = terms[:, -slots - 1] + np.einsum("qr,qr->q", terms[:, -slots:], bids)
    sizes = problem.top_value + np.abs(payments) + bids.sum(axis=1)
    errors = np.abs(np.column_stack([wins - terms[:, : -slots - 1], (payments - due) / sizes]))
    for row in np.flatnonzero(errors.max(axis=1) > _ROUNDING)[:1]:
        raise blame(
            problem.mechanism.name,
            f"declares `breakpoints`, but gave no breakpoint for {problem.bidder.name!r} between "
            f"the bids {low[row].tolist()} and {bids[row].tolist()}, where his chances or the form "
            f"of his payment change, against {one_line(others[some.places[0, row]].tolist())}",
        )


def _differ(problem: Problem, others: Floats, rows: Indices, these: Floats, those: Floats) -> Flags:
    """Whether two nearly equal bids have different outcomes, in the scenario of each row."""
    (wins, paid), (won, due) = (_run(problem, others, rows, bids) for bids in (these, those))
    sizes = problem.top_value + np.abs(paid) + these.sum(axis=1)
    return np.asarray(
        np.abs(np.column_stack([wins - won, (paid - due) / sizes])).max(axis=1) > _ROUNDING
    )


def _edges(points: Floats) -> Floats:
    """The edges of the pieces. A breakpoint's own piece ends at the next float above it."""
    ends = np.broadcast_to([0.0, np.inf], (*points.shape[:2], 2))
    edges = np.sort(np.concatenate([ends, points, np.nextafter(points, np.inf)], axis=2))
    edges[..., 1:][edges[..., 1:] == edges[..., :-1]] = np.inf
    return np.sort(edges)


def _run(problem: Problem, others: Floats, rows: Indices, bids: Floats) -> tuple[Floats, Floats]:
    wins, payments = np.zeros((len(rows), problem.awards)), np.zeros(len(rows))
    for start in range(0, len(rows), _BATCH):
        part = slice(start, start + _BATCH)
        auctions = others.take(rows[part], axis=0)
        auctions[:, problem.own, : problem.slots] = bids[part]
        wins[part], payments[part] = problem.outcomes(auctions)
    return wins, payments


@kernel
def _sweep(
    low: Indices,
    high: Indices,
    terms: Floats,
    order: Indices,
    across: Indices,
    up: Indices,
    heads: Indices,
    links: Indices,
    tree: Floats,
    sums: Floats,
) -> None:
    """Add up the terms of the boxes that contain each pair of bids. The sweep goes up the ranks of
    the first bid with a Fenwick tree over the ranks of the second. Event 2·box adds a box to the
    tree, and event 2·box + 1 removes it."""
    for box in range(len(terms)):
        if low[0, box] < high[0, box] and low[1, box] < high[1, box]:
            for event, rank in ((2 * box, low[0, box]), (2 * box + 1, high[0, box])):
                links[event], heads[rank] = heads[rank], event
    reached = 0
    for bid in order:
        while reached <= across[bid]:
            event = heads[reached]
            while event >= 0:
                box, sign = event >> 1, 1.0 - 2 * (event & 1)
                for node, factor in ((low[1, box] + 1, sign), (high[1, box] + 1, -sign)):
                    while node < len(tree):
                        for term in range(terms.shape[1]):
                            tree[node, term] += factor * terms[box, term]
                        node += node & -node
                event = links[event]
            reached += 1
        node = up[bid] + 1
        while node:
            for term in range(terms.shape[1]):
                sums[bid, term] += tree[node, term]
            node &= node - 1
