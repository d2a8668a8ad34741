"""Kernels for the general core program: least revenue, then nearest to a reference point.

The unknowns are surcharges on the VCG payments, so each constraint reads Σ x ≥ EXCESS over a set
of winners, and the one-member sets say x ≥ 0. No payment of least revenue exceeds its bid.
"""

import numpy as np

from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

# Rows of the float workspace. The first four are indexed by set, the rest by winner.
NEED, EXCESS, SUM, OFFSET, BID, PAY, REFERENCE, WEIGHT, STEP = range(9)
# Rows of the integer workspace: constraints, the active ones, and each active one's bookkeeping.
# The last row has the numbers of winners and of active constraints at the latest solution.
_LISTED, _ACTIVE, _PERMANENT, _PIVOT, _FREE, _LATEST = range(6)
_ZERO = 1e-9
_MOST_STEPS = 500


def workspace(most_winners: int) -> tuple[Floats, Floats, Indices | None]:
    """Two winners need no program. Without its integer rows, Numba does not compile it."""
    size = 2**most_winners + 1
    scratch = np.zeros((2, most_winners, 2 * most_winners + 1))
    sets = np.zeros((_LATEST + 1, size), np.int64) if most_winners > 2 else None
    return np.zeros((STEP + 1, size)), scratch, sets


@inlined
def _total(row: int, subset: int, count: int, work: Floats) -> float:
    total = 0.0
    for place in range(count):
        total += work[row, place] * (subset >> place & 1)
    return total


@subroutine
def _eliminate(matrix: Floats, rows: int, columns: int, row: int, column: int) -> None:
    """One Gauss-Jordan step."""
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
    """Dual simplex. Row j of `edges` is how x moves as active constraint j slackens, followed by
    what that costs. The constraints that cost something hold at every optimum."""
    cost, rate = count, count + 1
    for row in range(count):
        sets[_ACTIVE, row] = 1 << row
        work[PAY, row] = 0.0
        for place in range(count):
            edges[row, place] = place == row
        edges[row, cost] = 1.0
    for step in range(_MOST_STEPS):
        entering, shortfall = 0, tolerance
        for index in range(listed):
            subset = sets[_LISTED, index]
            lacking = work[EXCESS, subset] - _total(PAY, subset, count, work)
            # After many steps take the first violation, as in Bland's rule against cycling.
            if lacking > shortfall and (not entering or step < 4 * count):
                entering, shortfall = subset, lacking
        if not entering:
            break
        leaving, ratio = 0, np.inf
        for row in range(count):
            edges[row, rate] = 0.0
            for place in range(count):
                edges[row, rate] += edges[row, place] * (entering >> place & 1)
            if edges[row, rate] > _ZERO:
                price = edges[row, cost] / edges[row, rate]
                earlier = sets[_ACTIVE, row] < sets[_ACTIVE, leaving]
                if price < ratio - _ZERO or (price < ratio + _ZERO and earlier):
                    leaving, ratio = row, price
        _eliminate(edges, count, count + 2, leaving, rate)
        sets[_ACTIVE, leaving] = entering
        for place in range(count):
            work[PAY, place] += shortfall * edges[leaving, place]
    for row in range(count):
        sets[_PERMANENT, row] = edges[row, cost] > _ZERO


@subroutine
def _reduce(count: int, active: int, work: Floats, matrix: Floats, sets: Indices) -> None:
    """Solves the active constraints for the heaviest winners, which keeps any spread of weights
    well conditioned."""
    for row in range(active):
        sets[_PIVOT, row] = -1
        for place in range(count):
            matrix[row, place] = sets[_ACTIVE, row] >> place & 1
            matrix[row, count + place] = place == row
    done, free = 0, 0
    for _ in range(count):
        column = -1
        for place in range(count):
            if not done >> place & 1 and (column < 0 or work[WEIGHT, place] > work[WEIGHT, column]):
                column = place
        done |= 1 << column
        for row in range(active):
            if sets[_PIVOT, row] < 0 and abs(matrix[row, column]) > _ZERO:
                _eliminate(matrix, active, 2 * count, row, column)
                sets[_PIVOT, row] = column
                break
        else:
            sets[_FREE, free] = column
            free += 1
    for row in range(active):
        for index in range(2 * count):
            if abs(matrix[row, index]) < _ZERO:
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
    """Row STEP becomes the way to the nearest point at which the reduced constraints hold."""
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
        _eliminate(system, free, free + 1, index, index)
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
        if not sets[_PERMANENT, index] and multiplier < -1e-13 * size:
            return index
    return -1


@inlined
def sum_over_sets(row: int, count: int, work: Floats) -> None:
    work[SUM, 0] = 0.0
    for place in range(count):
        for subset in range(1 << place):
            work[SUM, subset | 1 << place] = work[SUM, subset] + work[row, place]


@inlined
def in_core(count: int, tolerance: float, work: Floats) -> bool:
    """Do the surcharges in row PAY meet every constraint?"""
    sum_over_sets(PAY, count, work)
    violated = False
    for subset in range(1, 1 << count):
        violated |= work[EXCESS, subset] > work[SUM, subset] + tolerance
    return not violated


@subroutine
def solve_like_latest(
    count: int, tolerance: float, work: Floats, scratch: Floats, sets: Indices
) -> bool:
    """Tries the constraints that were active in the latest program, which nearby bids share.
    The weights must be the same. Returns whether that gave the optimum."""
    if sets[_LATEST, 0] != count:
        return False
    active, matrix = sets[_LATEST, 1], scratch[0]
    for place in range(count):
        work[PAY, place] = 0.0
    for row in range(active):
        total = 0.0
        for index in range(active):
            total += matrix[row, count + index] * work[EXCESS, sets[_ACTIVE, index]]
        work[PAY, sets[_PIVOT, row]] = total
    _newton_step(count, active, tolerance, work, scratch, sets)
    for place in range(count):
        work[PAY, place] += work[STEP, place]
    feasible = in_core(count, tolerance, work)
    return feasible and _holding_back(count, active, tolerance, work, matrix, sets) < 0


@subroutine
def solve_core_program(
    count: int, tolerance: float, work: Floats, scratch: Floats, sets: Indices
) -> None:
    """Row PAY becomes the surcharges. The second phase is a primal active-set method, so every
    point on its way is in the core and of least revenue."""
    listed = sets[_LATEST, 0] = 0
    for subset in range(1, 1 << count):
        if work[EXCESS, subset] > tolerance or not subset & (subset - 1):
            sets[_LISTED, listed] = subset
            listed += 1
    _least_revenue(count, listed, tolerance, work, scratch[0], sets)
    active = count
    for _ in range(_MOST_STEPS):
        _reduce(count, active, work, scratch[0], sets)
        _newton_step(count, active, tolerance, work, scratch, sets)
        length, blocking = 1.0, 0
        for index in range(listed):
            subset = sets[_LISTED, index]
            fall = -_total(STEP, subset, count, work)
            if fall > tolerance / 10:
                slack = max(_total(PAY, subset, count, work) - work[EXCESS, subset], 0.0)
                if slack < length * fall:
                    length, blocking = slack / fall, subset
        for place in range(count):
            work[PAY, place] += length * work[STEP, place]
        if blocking:
            sets[_ACTIVE, active], sets[_PERMANENT, active] = blocking, False
            active += 1
            continue
        released = _holding_back(count, active, tolerance, work, scratch[0], sets)
        if released < 0:
            sets[_LATEST, 0], sets[_LATEST, 1] = count, active
            break
        active -= 1
        sets[_ACTIVE, released] = sets[_ACTIVE, active]
        sets[_PERMANENT, released] = sets[_PERMANENT, active]
