"""Bounds the expected surcharge over boxes of bids, from each scenario's pieces (docs/checker.md,
Theorem E).

A scenario is *decided* in a box if only one of its pieces can meet the box, and the decided ones
add up to one affine function. In any other scenario, the surcharge lies between the planes of the
pieces that can meet the box.

Boxes that differ only in the first bid form a *line*. A piece meets consecutive boxes of a line, so
the work grows with the number of lines, and not with the number of boxes.
"""

from itertools import repeat
from typing import NamedTuple

import attrs
import numpy as np

from cabne_pipeline.checker.bids.boxes import Boxes
from cabne_pipeline.checker.bids.pieces import BLUR, STEEPEST, Pieces
from cabne_pipeline.checker.integrals.outcomes import ROUNDING
from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.kernels.pauses import spans
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.parts import Workers

# The work for one piece on one line, in nanoseconds or so; and the lines that are swept at once.
_PIECE_WORK, _LINES_AT_ONCE = 20, 2**9


class Band(NamedTuple):
    """In each of m boxes, the surcharge less `slopes` · bid lies between `least` and `most`. The
    (m, r) `bends` say how much the slopes differ between the pieces that meet the box."""

    slopes: Floats
    bends: Floats
    least: Floats
    most: Floats

    def extreme(self, low: Floats, high: Floats, sense: int) -> Floats:
        """The largest (`sense` 1) or the least (−1) possible surcharge between these corners."""
        corners = np.where(sense * self.slopes > 0, high, low)
        constants = self.most if sense > 0 else self.least
        return np.asarray((self.slopes * corners).sum(axis=1) + constants)


@attrs.frozen(eq=False)
class Surcharges:
    """Bounds the expected surcharge from the `pieces` of each block of scenarios. No bid above the
    `ceiling` needs to be covered."""

    pieces: list[Pieces]
    ceiling: float
    workers: Workers

    def within(self, boxes: Boxes, slacks: Floats) -> Band:
        """The band that holds the expected surcharge in each box. A band's width is quadratic in
        the box's, so a larger box's band is often narrow enough for the `slacks` to be reused."""
        columns, slots = boxes.inherited.copy(), boxes.low.shape[1]
        if not columns.shape[1]:
            columns = np.zeros((len(boxes.low), 2 * slots + 2))
            columns[:, -1] = np.inf
        rows = np.flatnonzero(~(columns[:, -1] - columns[:, -2] < slacks))
        if rows.size:
            low, high = boxes.low[rows], boxes.high[rows]
            order = np.lexsort([low[:, 0], *low.T[1:], *high.T[1:]])
            lines = repeat(_lines(low[order], high[order]), len(self.pieces))
            columns[rows[order]] = sum(self.workers.map(_band, self.pieces, lines))
        return Band(columns[:, :slots], columns[:, slots:-2], columns[:, -2], columns[:, -1])


class _Lines(NamedTuple):
    """Line k has the boxes from `starts[k]` up to `starts[k + 1]`, in the order of their first
    bids. The (2, r, lines) `around` are the corners of the bounding box of each line."""

    low: Floats
    high: Floats
    starts: Indices
    around: Floats


def _lines(low: Floats, high: Floats) -> _Lines:
    apart = np.diff(np.hstack([low[:, 1:], high[:, 1:]]), axis=0).any(axis=1)
    starts = np.flatnonzero(np.concatenate([[True], apart | (np.diff(high[:, 0]) < 0), [True]]))
    return _Lines(low, high, starts, np.array([low[starts[:-1]].T, high[starts[1:] - 1].T]))


def _band(pieces: Pieces, lines: _Lines) -> Floats:
    (count, slots), most = lines.low.shape, int(np.diff(pieces.firsts).max())
    changes, columns = np.zeros((count + 1, slots + 3)), np.zeros((count, 2 * slots + 2))
    reaches, forms = np.empty((most + 1, 2, _LINES_AT_ONCE)), np.empty(most, np.int64)
    memory = reaches, np.empty((most, 3), np.int64), forms
    for first in range(0, len(lines.starts) - 1, _LINES_AT_ONCE):
        around = np.ascontiguousarray(lines.around[:, :, first : first + _LINES_AT_ONCE])
        some = lines._replace(starts=lines.starts[first:], around=around)
        for span in spans(len(pieces.firsts) - 1, _PIECE_WORK * most * around.shape[2]):
            _sweep(pieces, span.start, span.stop, some, (0,) * slots, *memory, changes, columns)
    decided = np.cumsum(changes[:-1], axis=0)
    errors = decided[:, -2] + decided[:, -1] * STEEPEST * BLUR * lines.high.sum(axis=1)
    columns[:, :slots] += np.where(np.abs(decided[:, :slots]) > ROUNDING, decided[:, :slots], 0)
    columns[:, -2:] += decided[:, [slots]] + np.outer(errors, [-1, 1])
    return columns


@inlined
def _fill_reach(faces: Floats, slots: int, around: Floats, reach: Floats, heights: Floats) -> None:
    """On each line, the least and the greatest first bid at which a piece can meet it."""
    count, least, most = around.shape[2], reach[0], reach[1]
    for line in range(count):
        least[line], most[line] = around[0, 0, line], around[1, 0, line]
    for face in faces:
        for line in range(count):
            heights[line] = face[slots] + BLUR * around[1, 0, line]
        for slot in range(1, slots):
            slope, ends, highs = face[slot], around[int(face[slot] > 0), slot], around[1, slot]
            for line in range(count):
                heights[line] += slope * ends[line] + BLUR * highs[line]
        inverse = -1 / face[0]
        if face[0] > 0:
            for line in range(count):
                least[line] = max(least[line], heights[line] * inverse)
        elif face[0] < 0:
            for line in range(count):
                most[line] = min(most[line], heights[line] * inverse)
        else:
            for line in range(count):
                most[line] = most[line] if heights[line] >= 0 else -np.inf


@inlined
def _count_below(corners: Floats, start: int, stop: int, amount: float) -> int:
    """`start`, plus how many of these boxes' rising first bids are below the `amount`."""
    size = stop - start
    while size > 1:
        half = size >> 1
        start += half * int(corners[np.uint64(start + half - 1), 0] < amount)
        size -= half
    return start + int(corners[np.uint64(start), 0] < amount)


@inlined
def _add_undecided(
    planes: Floats, slots: int, forms: Indices, mean: Floats, lines: _Lines, box: int, band: Floats
) -> None:
    """Adds an undecided scenario to a box's `band`: its `mean` slopes and its spread about them."""
    count, size, least, most = len(forms), 0.0, np.inf, -np.inf
    for slot in range(slots):
        size += STEEPEST * BLUR * lines.high[box, slot]
        band[slot] += mean[slot]
    for form in forms:
        error = planes[form, slots + 1] + planes[form, slots + 2] * size
        lowest, highest = planes[form, slots] - error, planes[form, slots] + error
        for slot in range(slots):
            tilt = planes[form, slot] - mean[slot]
            lowest += min(tilt * lines.low[box, slot], tilt * lines.high[box, slot])
            highest += max(tilt * lines.low[box, slot], tilt * lines.high[box, slot])
            band[slots + slot] += abs(tilt)
        least, most = min(least, lowest), max(most, highest)
    # If no piece meets the box after all, nothing is known.
    band[2 * slots] += least if count else -np.inf
    band[2 * slots + 1] += most if count else np.inf


@kernel
def _sweep(
    pieces: Pieces,
    first: int,
    last: int,
    lines: _Lines,
    sides: tuple[int, ...],
    reaches: Floats,
    runs: Indices,
    forms: Indices,
    changes: Floats,
    columns: Floats,
) -> None:
    """Adds the scenarios from `first` up to `last` to the bands. Decided scenarios go into
    `changes`, as differences between neighbouring boxes. The others go straight into `columns`."""
    slots, planes, mean = len(sides), pieces.planes, reaches[-1, 1]
    for scenario in range(first, last):
        own = pieces.firsts[scenario]
        count = pieces.firsts[scenario + 1] - own
        for piece in range(count):
            faces = pieces.faces[pieces.starts[own + piece] : pieces.starts[own + piece + 1]]
            _fill_reach(faces, slots, lines.around, reaches[piece], reaches[-1, 0])
        for line in range(lines.around.shape[2]):
            box, end, listed = lines.starts[line], lines.starts[line + 1], 0
            for piece in range(count):
                least, most = reaches[piece, 0, line], reaches[piece, 1, line]
                if least <= most:
                    start, stop = box, end
                    if least > lines.around[0, 0, line]:
                        start = _count_below(lines.high, box, end, least)
                    if most < lines.around[1, 0, line]:  # BLUR makes up for the strict inequality.
                        stop = _count_below(lines.low, box, end, most)
                    if start >= stop:
                        continue
                    form, place = pieces.forms[own + piece], listed
                    for other in range(listed):  # Pieces with one plane count as one.
                        if (
                            runs[other, 0] == form
                            and runs[other, 1] <= stop
                            and start <= runs[other, 2]
                        ):
                            place = other
                            start, stop = min(start, runs[other, 1]), max(stop, runs[other, 2])
                    runs[place, 0], runs[place, 1], runs[place, 2] = form, start, stop
                    listed += int(place == listed)
            while box < end:
                until, meeting = end, 0
                for run in range(listed):
                    start, stop = runs[run, 1], runs[run, 2]
                    meets = (start <= box) & (box < stop)
                    forms[meeting] = runs[run, 0]
                    meeting += int(meets)
                    until = min(until, stop if meets else start if start > box else end)
                if meeting == 1:
                    for term in range(slots + 3):
                        changes[box, term] += planes[forms[0], term]
                        changes[until, term] -= planes[forms[0], term]
                else:
                    for slot in range(slots):
                        mean[slot] = 0.0
                        for run in range(meeting):
                            mean[slot] += planes[forms[run], slot] / meeting
                    met = forms[:meeting]
                    for each in range(box, until):
                        _add_undecided(planes, slots, met, mean, lines, each, columns[each])
                box = until
