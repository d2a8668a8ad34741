"""The search for better bids that a certificate rests on."""

import attrs
import numpy as np

from cabne_pipeline.numerics.candidates import NUDGE, covering_lattice, jump_bids, just_above
from cabne_pipeline.numerics.lattice import Lattice
from cabne_pipeline.numerics.masses import distinct_rows
from cabne_pipeline.numerics.optimizers import pattern
from cabne_pipeline.numerics.payoffs import Payoffs, Table
from cabne_pipeline.records.fields import Floats, Indices

_PASSES = 3


@attrs.frozen(eq=False)
class Deviations:
    """For pairs of a value and the bid played there: the best bid found, and what it gains.

    `allowances` is what a closer look might add where none was taken. `enclosed` is False if
    ever higher bids kept doing better.
    """

    better: Floats
    gains: Floats
    allowances: Floats
    bids_tried: int
    ceiling: float
    enclosed: bool


@attrs.define
class _Search:
    """The best bid known at each distinct value, while it is being improved."""

    payoffs: Payoffs
    lattice: Lattice
    table: Table
    values: Floats
    tolerance: float
    bids: Floats
    utilities: Floats
    tried: int
    residues: Floats  # what the last and finest pattern at a value may have missed

    def offer(self, rows: Indices, bids: Floats, utilities: Floats) -> None:
        rising = np.argsort(utilities, kind="stable")  # Of repeated rows, the last one sticks.
        rising = rising[utilities[rising] > self.utilities[rows[rising]]]
        self.bids[rows[rising]], self.utilities[rows[rising]] = bids[rising], utilities[rising]

    def share(self, table: Table) -> None:
        """Under Lemma 1, a bid tried for one value serves all."""
        index, utilities = table.best(self.values)
        self.offer(np.arange(len(index)), table.bids[index], utilities)

    def other_peaks(self, rows: Indices) -> tuple[Indices, Floats]:
        """Bids nearly as good as the best, but far from it: the lattice may have misjudged them."""
        bids, peaks = self.table.bids, []
        reach = 1.5 * self.lattice.spacing(self.bids[rows])
        for row, near, utilities in zip(
            rows, reach, self.table.utilities(self.values[rows]), strict=True
        ):
            close = np.flatnonzero(utilities > self.utilities[row] - 25 * self.tolerance)
            taken = self.bids[row]
            for _ in range(3 if self.payoffs.lavish else 1):
                close = close[(np.abs(bids[close] - taken) > near).any(axis=1)]
                if close.size:
                    taken = bids[close[utilities[close].argmax()]]
                    peaks.append((row, taken))
        found = np.array([bid for _, bid in peaks]).reshape(-1, bids.shape[1])
        return np.array([row for row, _ in peaks], np.int64), found

    def zoom(self, rows: Indices, centres: Floats) -> None:
        """Ever finer patterns, until utility is flat across one or it is too small to matter."""
        slots = centres.shape[1]
        points = 9 if self.payoffs.lavish else 3
        offsets, shrink = pattern(points, slots) / (points // 2), max(2, points // 2)
        if slots > 2:  # The axes and the diagonals, not the whole cube.
            offsets = offsets[
                np.isin(np.count_nonzero(offsets, axis=1), (0, 1))
                | (np.ptp(np.abs(offsets), axis=1) == 0)
            ]
        steps, tables = self.lattice.spacing(centres) * (1 if self.payoffs.lavish else 0.5), []
        heights = self.payoffs(self.values[rows], centres[:, None])[:, 0]
        while len(rows):
            trial = np.maximum(centres[:, None] + steps[:, None] * offsets[1:], 0)
            distinct, index = distinct_rows(trial.reshape(-1, slots))
            tables.append(self.payoffs.table(distinct))
            utilities = tables[-1].utilities(self.values[rows], index.reshape(trial.shape[:2]))
            self.tried += len(distinct)
            best, top = utilities.argmax(axis=1), utilities.max(axis=1)
            spread = np.maximum(top, heights) - np.minimum(utilities.min(axis=1), heights)
            centres = np.where((top > heights)[:, None], trial[np.arange(len(rows)), best], centres)
            heights = np.maximum(top, heights)
            self.offer(rows, centres, heights)
            live = (spread > self.tolerance) & (steps.max(axis=1) > self.tolerance)
            np.maximum.at(self.residues, rows[~live], np.minimum(spread[~live], self.tolerance))
            rows, centres, heights, steps = (
                rows[live],
                centres[live],
                heights[live],
                steps[live] / shrink,
            )
        if self.payoffs.linear:
            self.share(sum(tables[1:], tables[0]))


def find_deviations(
    payoffs: Payoffs, values: Floats, played: Floats, bid_points: int, epsilon: float
) -> Deviations:
    """One best response for each distinct one of the (k, d) values, against (k, r) played bids."""
    tolerance = epsilon / 50
    points, point_of = distinct_rows(values)
    bids, bid_of = distinct_rows(played)
    own = payoffs.table(bids)  # Played bids are evaluated as they are, ties and all.
    earned = own.utilities(values, bid_of[:, None])[:, 0]
    lattice, table, enclosed = covering_lattice(payoffs, points, bids, bid_points, tolerance)
    table = lattice.table if table is None else lattice.table + table
    extra = [jump_bids(payoffs, lattice.axes)]
    if payoffs.cheap and payoffs.linear:
        extra.append(just_above(bids, payoffs.seat.domain.scale))
    if len(more := np.concatenate(extra)):
        table += payoffs.table(more)
    table = table + own if payoffs.linear else table
    index, utilities = table.best(points)
    tried = len(table.bids)
    search = _Search(
        payoffs,
        lattice,
        table,
        points,
        tolerance,
        table.bids[index],
        utilities,
        tried,
        np.zeros(len(points)),
    )
    search.offer(point_of, played, earned)
    if not payoffs.linear:
        peaks = lattice.best(points)[2]
        search.offer(np.arange(len(points)), peaks, payoffs(points, peaks[:, None])[:, 0])
    least = np.full(len(points), np.inf)
    np.minimum.at(least, point_of, earned)
    ceiling = float(table.bids.max())
    # One bid against thresholds has been tried just past each of them, so only that step is left.
    exhausted = payoffs.cheap and payoffs.linear and bids.shape[1] == 1
    nudges = np.full(len(points), NUDGE * max(ceiling, payoffs.seat.domain.scale))
    allowances = nudges if exhausted else _look_closer(search, least)
    gains = search.utilities[point_of] - earned
    return Deviations(
        search.bids[point_of], gains, allowances[point_of], search.tried, ceiling, enclosed
    )


def _look_closer(search: _Search, least: Floats) -> Floats:
    """Zooms in wherever the largest loss might lie. Values left out are allowed as much as
    zooming gained at any other."""
    before, zoomed = search.utilities.copy(), np.zeros(len(least), np.bool_)
    allowance, count = np.inf, 32 if search.payoffs.lavish else 4
    for _ in range(_PASSES):
        losses = search.utilities - least
        hopes = np.where(zoomed, -np.inf, before - least)
        rows = np.argsort(-hopes, kind="stable")[:count]
        rows = rows[~zoomed[rows]]
        rows = rows[hopes[rows] + allowance > losses.max() + search.tolerance]
        if not rows.size:
            break
        peak_rows, peaks = search.other_peaks(rows)
        search.zoom(np.concatenate([rows, peak_rows]), np.concatenate([search.bids[rows], peaks]))
        zoomed[rows] = True
        allowance = float((search.utilities + search.residues - before)[zoomed].max())
        count *= 2
    return np.where(zoomed, search.residues, np.maximum(before + allowance - search.utilities, 0))
