"""One depth-first pass of branch and bound over boxes of bids that are paid as bid.

A box hands its halves only the scenarios that it leaves undecided, and only the values at which
it might beat the largest loss so far by more than the tolerance. The largest bound that is
dropped covers all bids, however the boxes were chosen.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE
from cabne_pipeline.kernels.compiled import kernel, subroutine
from cabne_pipeline.kernels.deadline import WORK_BETWEEN_CHECKS, check
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.verify.boxes import LANES, add_possibilities, fill_gains
from cabne_pipeline.verify.strips import Strips, add_layers, fill_layer, layer_pays, strips_for

# Work is counted in scenarios and values visited, a few nanoseconds each.
_WORK_PER_BOX = 100
_DEEPEST = 256
# The width of a strip's bins, as a share of the tolerance.
BIN_SHARE = 1 / 32
# Where a pass is shared out, each part takes its own boxes at this depth.
_SHARED_DEPTH = 8
# A bid is tried in every box with this few scenarios, and in one of this many others.
_FEW_SCENARIOS, _TRIED_EVERY = 64, 8
# Unequal irrational shares keep the bids tried, and the boxes' faces, off the ties. A face on a
# tie would promise what no bid inside earns, and be halved without end.
_SHARES = np.sqrt([2, 3, 5, 7]) % 1


class Pass(NamedTuple):
    """No bid gains more than `upper`, which is infinite if the work ran out. `bid` gains about
    `lower` at the value `row`, unless that is −1."""

    upper: float
    lower: float
    row: int
    bid: Floats
    work: float


class Task(NamedTuple):
    """`lower` is the largest loss known; `work` is what each of the `parts` may spend."""

    lower: float
    tolerance: float
    work: float
    parts: int


class _Stack(NamedTuple):
    """The boxes still to visit. Each one's scenarios and values are a prefix of all."""

    low: Floats
    high: Floats
    decided: Floats  # the mass that surely wins each bundle
    sizes: Indices  # scenarios, values, depth, a hash of the path, and the layers of strips


class _Scratch(NamedTuple):
    floats: Floats
    indices: Indices
    masses: Floats
    bids: Floats  # the one being tried, and the best
    strips: Strips


def run_pass(part: int, task: Task, scenarios: Floats, worth: Floats, earned: Floats) -> Pass:
    """Over all bids up to the highest of the (k, r) `worth`."""
    slots, size = worth.shape[1], max(scenarios.shape[1], len(worth))
    low, high, decided = np.zeros((3, _DEEPEST + 2, slots))
    stack = _Stack(low, high, decided, np.zeros((_DEEPEST + 2, 5), np.int64))
    stack.high[0] = worth.max(axis=0) * (1 + _SHARES[:slots] / 64)
    stack.sizes[0, :2] = scenarios.shape[1], len(worth)
    values = np.ascontiguousarray(np.vstack([worth.T, earned, np.arange(len(worth))]))
    scratch = _Scratch(
        np.zeros((2, size)),
        np.zeros((2, size), np.int64),
        np.zeros((2, LANES * (2 << slots))),
        np.zeros((2, slots)),
        strips_for(slots, BIN_SHARE * task.tolerance, scenarios.shape[1]),
    )
    narrowest = TIE_TOLERANCE * float(worth.max())
    scenarios, so_far = scenarios.copy(), (-np.inf, task.lower, -1, 0.0, 1)
    while so_far[-1]:
        check()
        so_far = _branch(part, task, narrowest, scenarios, values, stack, scratch, so_far)
    upper, lower, row, work, _ = so_far
    return Pass(upper, lower, row, scratch.bids[1], work)


@subroutine
def _to_front(rows: Floats, count: int, wanted: Indices, places: Indices) -> int:
    """Of the first `count` columns, brings the `wanted` to the front. Gives their number."""
    kept = 0
    for column in range(count):
        kept += wanted[column]
    # Without branches: the unwanted among the first `kept`, then as many wanted ones after them.
    # Unsigned indices are not checked for being negative.
    listed = np.uint64(0)
    for column in range(count):
        places[listed] = column
        listed += np.uint64(wanted[column] ^ int(column < kept))
    pairs = np.int64(listed) // 2
    holes, fillers = places[:pairs], places[pairs:]
    for index in range(len(rows)):
        row = rows[index]
        for pair in range(pairs):
            hole, filler = np.uint64(holes[pair]), np.uint64(fillers[pair])
            row[hole], row[filler] = row[filler], row[hole]
    return kept


@subroutine
def _set_aside(scenarios: Floats, count: int, masks: Indices, places: Indices) -> int:
    """Keeps the scenarios with several possibilities, and gives their number."""
    for row in range(count):
        masks[row] = masks[row] & (masks[row] - 1) != 0
    return _to_front(scenarios, count, masks, places)


@subroutine
def _side_to_halve(masses: Floats, low: Floats, high: Floats, narrowest: float) -> int:
    """The widest, weighted by the root of its bundle's chance: the widest alone would never end
    when one bid does not matter. Gives −1 if none is worth halving."""
    side, most = -1, 0.0
    for slot in range(len(low)):
        chance, width = 0.0, high[slot] - low[slot]
        for mask in range(2 << len(low)):
            chance += masses[mask] * (mask >> slot & 1)
        if width > narrowest and width * np.sqrt(chance) > most:
            side, most = slot, width * np.sqrt(chance)
    return side


@subroutine
def _start_from(decided: Floats, masses: Floats) -> None:
    masses[: 2 << len(decided)] = 0.0
    for slot in range(len(decided)):
        masses[1 << slot] = decided[slot]


@kernel
def _branch(
    part: int,
    task: Task,
    narrowest: float,
    scenarios: Floats,
    values: Floats,
    stack: _Stack,
    scratch: _Scratch,
    so_far: tuple[float, float, int, float, int],
) -> tuple[float, float, int, float, int]:
    """Goes on for a while; `so_far` ends with the number of boxes pending.
    The last row of `values` remembers where each one came from."""
    spare, gains = scratch.floats[0], scratch.floats[1]
    flags, places = scratch.indices[0], scratch.indices[1]
    masses, at_bid, bid = scratch.masses[0], scratch.masses[1], scratch.bids[0]
    upper, lower, best_row, work, pending = so_far
    slots, pause = len(bid), work + WORK_BETWEEN_CHECKS / 4
    while pending and work < pause:
        box = pending = pending - 1
        low, high, decided = stack.low[box], stack.high[box], stack.decided[box]
        count, live, depth, path, layers = stack.sizes[box]
        if depth == _SHARED_DEPTH and path % task.parts != part:
            continue
        work += count + live * slots + _WORK_PER_BOX
        if work > task.work:
            return np.inf, lower, best_row, work, 0
        _start_from(decided, masses)
        add_possibilities(scenarios, count, low, high, spare, flags, masses)
        for slot in range(slots):
            decided[slot] = masses[1 << slot]
        add_layers(scratch.strips, layers, low, high, masses)
        fill_gains(values, live, low, masses, spare, gains)
        for slot in range(slots):  # A bid above its bundle's worth is no better than the worth.
            worth, price = values[slot], low[slot]
            for row in range(live):
                gains[row] = -np.inf if price > worth[row] else gains[row]
        highest = -np.inf
        for row in range(live):
            highest = max(highest, gains[row])
        if highest <= lower + task.tolerance:
            upper = max(upper, highest)
            continue
        # Depth first, no other box needs this layer until all of this one is done.
        if layer_pays(scratch.strips, layers, count, low, high, flags):
            fill_layer(scratch.strips, layers, scenarios, count, low, high, flags)
            layers += 1
        count = _set_aside(scenarios, count, flags, places)
        for row in range(live):
            flags[row] = gains[row] > lower + task.tolerance
            upper = max(upper, -np.inf if flags[row] else gains[row])
        live = _to_front(values, live, flags, places)
        for slot in range(slots):
            bid[slot] = low[slot] + _SHARES[slot] * (high[slot] - low[slot])
        if count <= _FEW_SCENARIOS or path % _TRIED_EVERY == 0:
            _start_from(decided, at_bid)
            add_possibilities(scenarios, count, bid, bid, spare, flags, at_bid)
            add_layers(scratch.strips, layers, bid, bid, at_bid)
            fill_gains(values, live, bid, at_bid, spare, gains)
            for row in range(live):
                if gains[row] > lower:
                    lower, best_row = gains[row], int(values[slots + 1, row])
                    for slot in range(slots):
                        scratch.bids[1, slot] = bid[slot]
        if depth < _SHARED_DEPTH and task.parts > 1:
            masses[: 2 << slots] = 1.0  # Parts must cut alike, however their sums were rounded.
        side = _side_to_halve(masses, low, high, narrowest)
        if side < 0 or depth == _DEEPEST:
            upper = max(upper, highest)
            continue
        for slot in range(slots):
            stack.low[box + 1, slot], stack.high[box + 1, slot] = low[slot], high[slot]
            stack.decided[box + 1, slot] = decided[slot]
        low[side] = stack.high[box + 1, side] = (low[side] + high[side]) / 2
        for half in range(2):
            sizes = stack.sizes[box + half]
            sizes[0], sizes[1], sizes[2], sizes[4] = count, live, depth + 1, layers
            sizes[3] = (37 * (2 * path + half) + 1) % 251
        pending += 2
    return upper, lower, best_row, work, pending
