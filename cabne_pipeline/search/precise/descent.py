"""The first-order conditions of a single-item auction, integrated down from a bid.

Bidders of one *kind* have the same prior and utility. At the bid b, kind k has the value v_k, is at
the *depth* x_k = −ln F_k(v_k), and wins with probability G_k. With `own` and `losing` as in
`Charges`, its first-order condition requires that ln G_k rise with the bid at the rate

    r_k = (own + losing · (1/G_k − 1)) / (v_k − (1 − losing) · b).

With m *active* bidders and S = Σ r_j / (m − 1), depths grow by S − r_k as the bid falls. The active
bidders are those with the lowest rates, as many as keep S − r_k from being negative. Steps are
taken in s, the sum of all depths, because S has no bound near the lowest winning bid.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.kernels.compiled import inlined, kernel, subroutine
from cabne_pipeline.records.fields import Flags, Floats, Indices

# A step raises 1 + s by at most the share `_STRIDE`, and its first half changes S by at most the
# share `_CHANGE`.
_STRIDE, _CHANGE, _RETRIES = 2e-3, 0.01, 8
_DEEPEST = 1e7
# Where values approach the bid, steps shrink without end. Stop after this many this short.
_SHORT, _MOST_SHORT = 1e-3, 3000


class Bidders(NamedTuple):
    """The bidders and the payment rule, in the form that the compiled integrator reads.

    The kinds' depth tables are joined end to end; kind k has rows `first[k]` up to `first[k + 1]`.
    `caution` is (kinds, n): u(m) / (m · u′(m)) at the margins m = exp(`log_margin` + n·`log_step`).
    `by_return` marks the kinds who maximise their return on investment, whose rate is v/b as large.
    Below `vanishing`, the inverse of a rate counts as zero. Under first price, `strong` is the one
    kind whose values all lie above the floor (the lowest winning bid), or −1 if there is none. By
    bidding the floor, that kind wins with probability exp(`log_sure`).
    """

    counts: Floats
    first: Indices
    depths: Floats
    values: Floats
    caution: Floats
    by_return: Flags
    log_margin: float
    log_step: float
    own: float
    losing: float
    floor: float
    vanishing: float
    strong: int
    log_sure: float


@inlined
def _advance(bidders: Bidders, kind: int, row: int, depth: float) -> int:
    while row + 1 < bidders.first[kind + 1] and bidders.depths[row + 1] <= depth:
        row += 1
    return row


@inlined
def _value(bidders: Bidders, kind: int, row: int, depth: float) -> float:
    row = _advance(bidders, kind, row, depth)
    if row + 1 == bidders.first[kind + 1]:
        return float(bidders.values[row])
    share = (depth - bidders.depths[row]) / (bidders.depths[row + 1] - bidders.depths[row])
    return float(bidders.values[row] + share * (bidders.values[row + 1] - bidders.values[row]))


@subroutine
def _against_the_floor(bidders: Bidders, point: Floats, rows: Indices) -> int:
    """Detect a wrong start early. Returns −1 if the strong bidder would rather bid the floor, so
    that bids are too high if that bidder is active. Returns 1 if even the strong bidder's lowest
    value would rather make the present bid, so that bids are too low. Otherwise returns 0."""
    kind, bid, log_ratio = bidders.strong, point[len(rows)], -bidders.log_sure
    for other in range(len(rows)):
        log_ratio -= bidders.counts[other] * point[other] * (other != kind)
    value = _value(bidders, kind, rows[kind], point[kind])
    lowest, ratio = bidders.values[bidders.first[kind + 1] - 1], np.exp(min(log_ratio, 600.0))
    if (value - bid) * ratio < value - bidders.floor:
        return -1
    return int((lowest - bid) * ratio > lowest - bidders.floor)


@subroutine
def _slopes(
    bidders: Bidders, point: Floats, rows: Indices, order: Indices, reach: Floats, slopes: Floats
) -> float:
    """Write into `slopes` how the depths and the bid change with s, into `reach` the inverse rates,
    and into `order` the kinds by falling reach. Returns the longest step allowed, or 0 if fewer
    than two bidders can be active."""
    kinds, total = len(rows), 0.0
    for kind in range(kinds):
        total += bidders.counts[kind] * point[kind]
    for kind in range(kinds):
        margin = (
            _value(bidders, kind, rows[kind], point[kind]) - (1 - bidders.losing) * point[kinds]
        )
        if bidders.by_return[kind] and margin > 0:
            margin *= point[kinds] / (margin + point[kinds])
        elif bidders.caution.shape[1] > 1 and margin > 0:
            place = (np.log(margin) - bidders.log_margin) / bidders.log_step
            place = min(max(place, 0.0), bidders.caution.shape[1] - 1.000001)
            left, right = bidders.caution[kind, int(place)], bidders.caution[kind, int(place) + 1]
            margin *= left + (place - int(place)) * (right - left)
        chance = np.exp(point[kind] - total) if bidders.losing > 0 else 1.0
        reach[kind] = margin * chance / (bidders.own * chance + bidders.losing * (1 - chance))
        slopes[kind] = 0.0
    for place in range(1, kinds):
        while place and reach[order[place - 1]] < reach[order[place]]:
            order[place - 1], order[place] = order[place], order[place - 1]
            place -= 1
    count, rates, active = 0.0, 0.0, 0
    for kind in order:
        if reach[kind] <= bidders.vanishing or (count > 1 and rates * reach[kind] <= count - 1):
            break
        count += bidders.counts[kind]
        rates += bidders.counts[kind] / reach[kind]
        active += 1
    if count < 2 or total > _DEEPEST:
        return 0.0
    for kind in order[:active]:
        slopes[kind] = 1 - (count - 1) / (rates * reach[kind])
    slopes[kinds] = -(count - 1) / rates
    return _STRIDE * (1 + total)


@subroutine
def _within_tables(
    bidders: Bidders, point: Floats, rows: Indices, slopes: Floats, step: float
) -> float:
    """Shorten the step so that no depth goes far past its next node, or past a gap in values."""
    for kind in range(len(rows)):
        row, depths = rows[kind], bidders.depths
        if slopes[kind] > 0 and row + 1 < bidders.first[kind + 1]:
            end = depths[row + 1]
            if row + 2 < bidders.first[kind + 1]:
                end += min(end - depths[row], depths[row + 2] - end) / 2
            step = min(step, (end - point[kind]) / slopes[kind])
    return step


@kernel
def descend(bidders: Bidders, path: Floats, places: Indices, scratch: Floats) -> tuple[int, bool]:
    """Fills `path` with rows of depths and a bid, from its first row on, by the midpoint rule.

    Gives the number of rows, and whether the start was too low: the bid reached the floor before
    the values met it. `places` is (2, kinds) and `scratch` (3, kinds + 1).
    """
    rows, order, reach, slopes, middle = places[0], places[1], scratch[0], scratch[1], scratch[2]
    kinds, short = len(rows), 0
    for kind in range(kinds):
        rows[kind], order[kind] = bidders.first[kind], kind
    for done in range(1, len(path)):
        point, after = path[done - 1], path[done]
        for kind in range(kinds):
            # A step that aims at a gap may fall short of it by rounding.
            rows[kind] = _advance(bidders, kind, rows[kind], point[kind] * (1 + 1e-12) + 1e-18)
        step = _slopes(bidders, point, rows, order, reach, slopes)
        if point[kinds] <= bidders.floor or step == 0 or short > _MOST_SHORT:
            return done, point[kinds] <= bidders.floor
        side = _against_the_floor(bidders, point, rows) if bidders.strong >= 0 else 0
        if side > 0 or (side < 0 and slopes[bidders.strong] > 0):
            return done, side > 0
        step = allowed = _within_tables(bidders, point, rows, slopes, step)
        for column in range(kinds + 1):
            after[column] = slopes[column]
        for _ in range(_RETRIES):
            for column in range(kinds + 1):
                middle[column] = point[column] + step / 2 * after[column]
            alive = _slopes(bidders, middle, rows, order, reach, slopes) > 0
            change = abs(slopes[kinds] / after[kinds] - 1) if alive else 1.0
            if change <= _CHANGE:
                break
            step *= max(0.9 * _CHANGE / change, 0.1)
        if not alive:
            return done, False
        if allowed < _SHORT * _STRIDE:  # A bidder who turns inactive mid-step has still moved.
            for column in range(kinds + 1):
                slopes[column] = (slopes[column] + after[column]) / 2
        short += step < _SHORT * allowed
        step = _within_tables(bidders, point, rows, slopes, step)
        step = min(step, (bidders.floor - point[kinds]) / slopes[kinds] * (1 + 1e-9))
        for column in range(kinds + 1):
            after[column] = point[column] + step * slopes[column]
    return len(path), False
