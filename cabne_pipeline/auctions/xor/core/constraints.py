"""The core constraints of an allocation, without the redundant ones.

Each other allocation A requires the winners whom it leaves out to pay some amount together, their
*need*. If A has room for the bundle of one of them, then A with that bundle asks as much of the
rest. So only the allocations without such room are listed, and n locals against a global bidder
have one constraint. Every payment must also lie between its reserve and its bid.

A set of winners is a bit mask. To price many bids of one bidder, `own`, that bidder is listed as
the last winner, and the needs depend on those bids through *shifts*. The shift of a slot is its net
bid less the winning net bid; for the winning slot itself, it is zero less that bid. One more shift
follows the last slot, and is always zero.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

# Rows of `Core.work`. The first three are indexed by constraint, the rest by winner.
CONSTANT, NEED, EXCESS = range(3)
BID, RESERVE, NET, VCG, SHAPLEY, ROOM, PAY, REFERENCE, WEIGHT, STEP = range(3, 13)
# Rows of `Core.marks`: each constraint's set and shift, and each winner's bidder and slot.
MASK, SHIFT, BIDDER, SLOT = range(4)


class Core(NamedTuple):
    """Working memory for the payments of one allocation."""

    work: Floats
    marks: Indices
    floors: Floats  # (shifts, winners): a VCG payment is the largest of these plus their shifts
    places: Indices  # (options, sets): 1 + the index of the constraint listed for that pair
    scratch: Floats
    game: Floats  # for Shapley payoffs; empty if the rule needs none


def core_for(market: Market, slots: int, game: Floats) -> Core:
    """Allocates a `Core`, with room for a global bidder's constraint and two bounds per payment."""
    winners = market.most_winners
    size = min(len(market.parent), (slots + 1) << winners) + 2 * winners + 1
    return Core(
        np.zeros((STEP + 1, size)),
        np.zeros((SLOT + 1, size), np.int64),
        np.zeros((slots + 1, winners)),
        np.zeros((slots + 1, 2**winners), np.int64),
        np.zeros((2, winners, 2 * winners + slots + 1)),
        game,
    )


@inlined
def total(row: int, subset: int, count: int, work: Floats) -> float:
    """The sum of one row of `work` over the winners in `subset`."""
    amount = 0.0
    for place in range(count):
        amount += work[row, place] if subset >> place & 1 else 0.0
    return amount


@subroutine
def list_winners(
    market: Market, allocation: int, own: int, bids: Floats, net: Floats, core: Core
) -> int:
    """Lists the winners in `core` and counts them. `own` comes last, as if bidding the reserve."""
    work, marks, count = core.work, core.marks, 0
    for last in (False, True):
        step = allocation
        while step:
            bidder, slot = market.bidder[step], market.slot[step]
            if (bidder == own) == last:
                marks[BIDDER, count], marks[SLOT, count] = bidder, slot
                work[RESERVE, count] = market.reserve[bidder, slot]
                work[BID, count] = work[RESERVE, count] if last else bids[bidder, slot]
                work[NET, count] = net[bidder, slot]
                count += 1
            step = market.parent[step]
    return count


@subroutine
def list_constraints(market: Market, own: int, count: int, welfare: Floats, core: Core) -> int:
    """Lists the core constraints of the winners in `core`, and returns their number."""
    work, marks, places, rows = core.work, core.marks, core.places, 0
    for other in range(len(welfare)):
        subset, need = 0, welfare[other]
        for place in range(count):
            bidder = marks[BIDDER, place]
            if market.option[bidder, other]:
                need -= work[NET, place]
            elif market.addable[other, bidder, marks[SLOT, place]]:
                subset = 0
                break
            else:
                subset, need = subset | 1 << place, need + work[RESERVE, place]
        if subset and need > -np.inf:
            option = market.option[own, other] if own >= 0 else 0
            if not places[option, subset]:
                marks[MASK, rows], marks[SHIFT, rows], work[CONSTANT, rows] = subset, option, need
                rows = places[option, subset] = rows + 1
            row = places[option, subset] - 1
            work[CONSTANT, row] = max(work[CONSTANT, row], need)
    _fill_floors(count, rows, marks[SLOT, count - 1] if own >= 0 else 0, core)
    return _without_idle(count, rows, core)


@inlined
def _without_idle(count: int, rows: int, core: Core) -> int:
    """Drops the constraints that the VCG payments meet at all shifts."""
    work, marks, still, kept = core.work, core.marks, len(core.floors) - 1, 0
    for row in range(rows):
        subset, shift = marks[MASK, row], marks[SHIFT, row]
        covered = shift == still and work[CONSTANT, row] <= total(still, subset, count, core.floors)
        if subset & (subset - 1) and not covered:
            marks[MASK, kept], marks[SHIFT, kept] = subset, shift
            work[CONSTANT, kept] = work[CONSTANT, row]
            kept += 1
    return kept


@inlined
def _fill_floors(count: int, rows: int, slot: int, core: Core) -> None:
    """Fills the floors of the VCG payments: a winner pays at least what a set needs beyond its
    other members' bids. Also turns row SHIFT from the option that each constraint gives the last
    winner, who wins this `slot`, into the index of a shift."""
    work, marks, floors = core.work, core.marks, core.floors
    still = len(floors) - 1
    for place in range(count):
        for shift in range(still):
            floors[shift, place] = -np.inf
        floors[still, place] = work[RESERVE, place]
    for row in range(rows):
        subset, option = marks[MASK, row], marks[SHIFT, row]
        core.places[option, subset] = 0
        marks[SHIFT, row] = still if option == 0 or option == slot + 1 else option - 1
        for place in range(count):
            if subset >> place & 1:
                shift = slot if option == 0 and place < count - 1 else marks[SHIFT, row]
                rest = total(BID, subset ^ 1 << place, count, work)
                floors[shift, place] = max(floors[shift, place], work[CONSTANT, row] - rest)


@inlined
def fill_needs(count: int, rows: int, shifts: Floats, core: Core) -> None:
    """Fills the rows NEED and VCG for these shifts. Row BID must be up to date."""
    work = core.work
    for row in range(rows):
        work[NEED, row] = work[CONSTANT, row] + shifts[core.marks[SHIFT, row]]
    for place in range(count):
        vcg = 0.0
        for shift in range(len(shifts)):
            vcg = max(vcg, core.floors[shift, place] + shifts[shift])
        work[VCG, place] = min(vcg, work[BID, place])
