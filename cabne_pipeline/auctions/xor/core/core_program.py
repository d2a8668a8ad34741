"""Kernels that find the core payments of least revenue nearest to a reference point.

The unknowns x are surcharges on the VCG payments, so each constraint reads Σ x ≥ EXCESS over a set
of winners. First come the one-member sets, which say x ≥ 0. Last come the caps that keep each
payment within its bid. A cap is stored as the negative of the winner's mask, and reads −x ≥ EXCESS.
"""

import numpy as np

from cabne_pipeline.auctions.xor.core.constraints import (
    EXCESS,
    PAY,
    REFERENCE,
    STEP,
    WEIGHT,
    Core,
    total,
)
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

# Rows of the integer workspace: the constraints' masks, and where they are in the core's list; the
# active constraints, and whether each holds at every payment of least revenue; and bookkeeping.
LISTED, SOURCE, ACTIVE, PERMANENT, _PIVOT, _FREE = range(6)
ZERO = 1e-9
_MOST_STEPS = 500


def sets_for(core: Core) -> Indices | None:
    """The program's workspace, or None for up to two winners, so that Numba need not compile it."""
    return program_workspace(core) if core.floors.shape[1] > 2 else None


def program_workspace(core: Core) -> Indices:
    return np.zeros((_FREE + 1, core.work.shape[1]), np.int64)


@inlined
def coefficient(mask: int, place: int) -> int:
    """The coefficient (1, 0 or −1) of the winner at `place` in the constraint with this mask."""
    return mask >> place & 1 if mask > 0 else -(-mask >> place & 1)


@inlined
def _total(row: int, mask: int, count: int, work: Floats) -> float:
    amount = total(row, abs(mask), count, work)
    return amount if mask > 0 else -amount


@subroutine
def eliminate(matrix: Floats, rows: int, columns: int, row: int, column: int) -> None:
    """One Gauss-Jordan step, in place, with the pivot at (`row`, `column`)."""
    inverse = 1 / matrix[row, column]
    for index in range(columns):
        matrix[row, index] *= inverse
    for other in range(rows):
        factor = matrix[other, column]
        if other != row and factor:
            for index in range(columns):
                matrix[other, index] -= factor * matrix[row, index]


@subroutine
def _least_revenue(
    count: int, listed: int, tolerance: float, work: Floats, edges: Floats, sets: Indices
) -> None:
    """Minimises revenue by the dual simplex method. Row j of `edges` is how x moves as active
    constraint j slackens, and then its cost. Constraints with a cost bind at every optimum."""
    cost, rate = count, count + 1
    for row in range(count):
        sets[ACTIVE, row] = row
        work[PAY, row] = 0.0
        for place in range(count):
            edges[row, place] = place == row
        edges[row, cost] = 1.0
    for step in range(_MOST_STEPS):
        entering, shortfall = -1, tolerance
        for index in range(listed):
            lacking = work[EXCESS, index] - _total(PAY, sets[LISTED, index], count, work)
            # After many steps take the first violation, as in Bland's rule against cycling.
            if lacking > shortfall and (entering < 0 or step < 4 * count):
                entering, shortfall = index, lacking
        if entering < 0:
            break
        leaving, ratio = 0, np.inf
        for row in range(count):
            edges[row, rate] = 0.0
            for place in range(count):
                edges[row, rate] += edges[row, place] * coefficient(sets[LISTED, entering], place)
            if edges[row, rate] > ZERO:
                price = edges[row, cost] / edges[row, rate]
                earlier = sets[ACTIVE, row] < sets[ACTIVE, leaving]
                if price < ratio - ZERO or (price < ratio + ZERO and earlier):
                    leaving, ratio = row, price
        if ratio == np.inf:  # The core is not empty, so this violation is only rounding error.
            break
        eliminate(edges, count, count + 2, leaving, rate)
        sets[ACTIVE, leaving] = entering
        for place in range(count):
            work[PAY, place] += shortfall * edges[leaving, place]
    for row in range(count):
        sets[PERMANENT, row] = edges[row, cost] > ZERO


@subroutine
def _reduce(count: int, active: int, work: Floats, matrix: Floats, sets: Indices) -> None:
    """Solves the active constraints for the heaviest winners, which keeps any spread of weights
    well conditioned."""
    for row in range(active):
        sets[_PIVOT, row] = -1
        for place in range(count):
            matrix[row, place] = coefficient(sets[LISTED, sets[ACTIVE, row]], place)
            matrix[row, count + place] = place == row
    done, free = 0, 0
    for _ in range(count):
        column = -1
        for place in range(count):
            if not done >> place & 1 and (column < 0 or work[WEIGHT, place] > work[WEIGHT, column]):
                column = place
        done |= 1 << column
        for row in range(active):
            if sets[_PIVOT, row] < 0 and abs(matrix[row, column]) > ZERO:
                eliminate(matrix, active, 2 * count, row, column)
                sets[_PIVOT, row] = column
                break
        else:
            sets[_FREE, free] = column
            free += 1
    for row in range(active):
        for index in range(2 * count):
            if abs(matrix[row, index]) < ZERO:
                matrix[row, index] = 0.0


@inlined
def _gradient(place: int, tolerance: float, work: Floats) -> float:
    distance = work[PAY, place] - work[REFERENCE, place]
    # Rounding noise over a tiny weight would drown every other term.
    return float(distance / work[WEIGHT, place]) if abs(distance) > tolerance / 100 else 0.0


@inlined
def _newton_step(
    count: int, active: int, tolerance: float, work: Floats, scratch: Floats, sets: Indices
) -> None:
    """Sets row STEP to the move to the nearest point at which the active constraints bind."""
    matrix, system = scratch[0], scratch[1]
    free = count - active
    for index in range(free):
        place = sets[_FREE, index]
        for other in range(free):
            system[index, other] = (index == other) / work[WEIGHT, place]
        system[index, free] = -_gradient(place, tolerance, work)
        for row in range(active):
            pivot = sets[_PIVOT, row]
            system[index, free] += matrix[row, place] * _gradient(pivot, tolerance, work)
            for other in range(free):
                coupling = matrix[row, place] * matrix[row, sets[_FREE, other]]
                system[index, other] += coupling / work[WEIGHT, pivot]
    for index in range(free):
        eliminate(system, free, free + 1, index, index)
    for place in range(count):
        work[STEP, place] = 0.0
    for index in range(free):
        place = sets[_FREE, index]
        work[STEP, place] = system[index, free]
        for row in range(active):
            work[STEP, sets[_PIVOT, row]] -= matrix[row, place] * system[index, free]


@inlined
def _holding_back(
    count: int, active: int, tolerance: float, work: Floats, matrix: Floats, sets: Indices
) -> int:
    """An active constraint that may be released and has a negative multiplier, or −1."""
    for index in range(active):
        multiplier, size = 0.0, 0.0
        for row in range(active):
            term = matrix[row, count + index] * _gradient(sets[_PIVOT, row], tolerance, work)
            multiplier += term
            size += abs(term)
        if not sets[PERMANENT, index] and multiplier < -1e-13 * size:
            return index
    return -1


@inlined
def in_core(count: int, listed: int, tolerance: float, work: Floats, sets: Indices) -> bool:
    """Whether the surcharges in row PAY, assumed within their bounds, meet every constraint."""
    for index in range(count, listed - count):
        if work[EXCESS, index] > total(PAY, sets[LISTED, index], count, work) + tolerance:
            return False
    return True


@subroutine
def solve_core_program(
    count: int, listed: int, tolerance: float, work: Floats, scratch: Floats, sets: Indices
) -> int:
    """Sets row PAY to the optimal surcharges, and returns the number of active constraints. Once
    revenue is minimised, a primal active-set method keeps each step in the core at that revenue."""
    _least_revenue(count, listed, tolerance, work, scratch[0], sets)
    active = count
    for _ in range(_MOST_STEPS):
        _reduce(count, active, work, scratch[0], sets)
        _newton_step(count, active, tolerance, work, scratch, sets)
        length, blocking = 1.0, -1
        for index in range(listed):
            mask = sets[LISTED, index]
            fall = -_total(STEP, mask, count, work)
            if fall > tolerance / 10:
                slack = max(_total(PAY, mask, count, work) - work[EXCESS, index], 0.0)
                if slack < length * fall:
                    length, blocking = slack / fall, index
        for place in range(count):
            work[PAY, place] += length * work[STEP, place]
        if blocking >= 0:
            sets[ACTIVE, active], sets[PERMANENT, active] = blocking, False
            active += 1
            continue
        released = _holding_back(count, active, tolerance, work, scratch[0], sets)
        if released < 0:
            break
        active -= 1
        sets[ACTIVE, released] = sets[ACTIVE, active]
        sets[PERMANENT, released] = sets[PERMANENT, active]
    return active
