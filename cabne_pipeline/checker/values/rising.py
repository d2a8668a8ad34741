"""Covers all values under any increasing utility function (docs/checker.md, Theorem B).

No bid's utility falls as the worth rises. So the loss in a box of values is at most the loss at its
best corner plus the *rise*, by which the played utility there exceeds that at the worst corner.
Cells are halved into boxes until their rises are small.

The utility need not be concave, smooth or continuous. With d values, the number of boxes grows like
(1/ε)^d. Past the limit on that number, the bound is valid but loose.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.values.cells import Checks
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.strategies.grids import tightened

# Enough to come down to neighbouring floats, where a utility is infinitely steep.
_MOST_HALVINGS = 200


class _Boxes(NamedTuple):
    """Closed boxes of values, from the (n, d) corners `first` to `last`."""

    cell: Indices
    first: Floats
    last: Floats
    masses: Floats
    rises: Floats

    def take(self, index: np.ndarray) -> "_Boxes":
        return _Boxes(*(column[index] for column in self))


def worst_and_best(problem: Problem, first: Floats, last: Floats) -> Floats:
    """(n, 2, d): the corners of these boxes at which all awards are worth least, and most."""
    rising = (problem.domain.sign * problem.bidder.worth >= 0).all(axis=0)
    return np.stack([np.where(rising, first, last), np.where(rising, last, first)], axis=1)


def corner_checks(payoffs: Payoffs, cells: Checks, rise: float, most: int) -> Checks:
    """The worst and the best corners of boxes that cover the `cells`. Boxes are halved until no
    rise exceeds `rise`, or until there are about `most` boxes."""
    bidder, corners = payoffs.bidder, partial(worst_and_best, payoffs.problem)

    def measured(cell: Indices, first: Floats, last: Floats, masses: Floats) -> _Boxes:
        played = cells.played.take(cell)
        values = corners(first, last)[played.owners]
        worst, best = (payoffs(values[:, end], played.bids[:, None])[:, 0] for end in range(2))
        return _Boxes(cell, first, last, masses, np.maximum(played.mean(best - worst), 0))

    whole = cells.values.min(axis=1), cells.values.max(axis=1)
    boxes = measured(np.arange(len(cells.masses)), *whole, cells.masses)
    for _ in range(_MOST_HALVINGS):
        divisible = (boxes.first < boxes.last).any(axis=1)
        wide = np.flatnonzero((boxes.rises > rise) & divisible)
        wide = wide[np.argsort(-boxes.rises[wide], kind="stable")]
        wide = wide[: max(most - len(boxes.cell) + 1, 0) // 2]
        if not wide.size:
            break
        spans = (boxes.last - boxes.first)[wide] * np.abs(bidder.worth).max(axis=0)
        first, last, real = halved_values(bidder, boxes.first[wide], boxes.last[wide], spans)
        halved = boxes.take(np.tile(wide, 2)[real])
        rest = boxes.take(np.setdiff1d(np.arange(len(boxes.cell)), wide))
        halves = measured(halved.cell, first[real], last[real], halved.masses / 2)
        boxes = _Boxes._make(map(np.concatenate, zip(rest, halves, strict=True)))
    boxes = boxes.take(np.lexsort(boxes.first.T[::-1]))
    values = corners(boxes.first, boxes.last)
    inside = np.minimum(values, cells.inside.max(axis=1)[boxes.cell, None])
    return Checks(values, inside, cells.played.take(boxes.cell), boxes.masses, boxes.rises)


def halved_values(
    bidder: Bidder, first: Floats, last: Floats, spans: Floats
) -> tuple[Floats, Floats, Flags]:
    """Halves each box of values across the axis with the largest of the (n, d) `spans`. Returns the
    corners of all lower halves and then all upper ones, and which halves hold a possible value."""
    spans = np.where(first < last, spans, -1)
    cut = np.eye(first.shape[1], dtype=np.bool_)[spans.argmax(axis=1)]
    apart = np.nextafter(first, np.inf) >= last  # No float lies between them.
    below, above = (np.where(apart, end, (first + last) / 2) for end in (first, last))
    for axis, prior in enumerate(bidder.values):
        if prior.atoms is not None:
            place = np.searchsorted(prior.atoms, below[:, axis], side="right")
            below[:, axis] = prior.atoms[place - 1]
            above[:, axis] = prior.atoms[np.minimum(place, len(prior.atoms) - 1)]
    first, last = (
        np.vstack([first, np.where(cut, above, first)]),
        np.vstack([np.where(cut, below, last), last]),
    )
    if bidder.sorted_values:
        first, last = tightened(first, last)
    return first, last, np.asarray((first <= last).all(axis=1))
