"""The last winner's payment at many bids, under the proxy rule or an unweighted NEAREST rule.

With the active constraints held fixed, the payments are affine in that winner's shifts (see
constraints.py), and so are the optimality conditions. One program therefore prices every bid in a
polyhedron, its *region*. A *plane* is an affine function: a slope for each shift, then a constant.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.core.constraints import (
    BID,
    CONSTANT,
    MASK,
    NEED,
    PAY,
    RESERVE,
    SHIFT,
    VCG,
    Core,
    total,
)
from cabne_pipeline.auctions.xor.core.core_program import (
    ACTIVE,
    LISTED,
    PERMANENT,
    SOURCE,
    ZERO,
    coefficient,
    eliminate,
)
from cabne_pipeline.auctions.xor.core.payments import Charge, Rule, amount_of
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

_BIDS, _VCGS, _PAYMENTS = range(3)


class Region(NamedTuple):
    """Working memory for one region: its faces, and the payments within it."""

    planes: Floats  # (3, winners, r + 1): the bids, the VCG payments and the payments
    faces: Floats  # planes that are not negative inside; then the last winner's payment
    box: Floats  # (2, r): the least and the largest shifts of any bid
    sides: Floats  # (2, r): that box, narrowed to the region
    sets: Indices  # the workspace of the core program


def region_for(core: Core, sets: Indices) -> Region:
    size, winners = core.floors.shape
    faces = core.work.shape[1] + (size + 3) * winners
    box, sides = np.zeros((2, 2, size - 1))
    return Region(np.zeros((3, winners, size)), np.zeros((faces, size)), box, sides, sets)


@subroutine
def reduce_faces(listed: int, tolerance: float, region: Region) -> int:
    """Keeps the faces that cut the box, and counts them. Axis-parallel faces first narrow it."""
    faces, still, kept = region.faces, region.faces.shape[1] - 1, 0
    sides = region.sides
    for shift in range(still):
        for end in range(2):
            sides[end, shift] = region.box[end, shift]
    for face in range(listed + 1):
        tilts, tilted = 0, 0
        for shift in range(still):
            # A slope of rounding error would matter at a huge bid.
            if abs(faces[face, shift]) < ZERO:
                faces[face, shift] = 0.0
            else:
                tilts, tilted = tilts + 1, shift
        if tilts == 1 and face < listed:
            slope = faces[face, tilted]
            at = -(faces[face, still] + tolerance / 2) / slope
            if slope > 0:
                sides[0, tilted] = max(sides[0, tilted], at)
            elif slope < 0:
                sides[1, tilted] = min(sides[1, tilted], at)
    for face in range(listed + 1):
        least = faces[face, still]
        for shift in range(still):
            slope = faces[face, shift]
            least += min(slope * sides[0, shift], slope * sides[1, shift])
        if face == listed or not least >= -tolerance:
            for shift in range(still + 1):
                faces[kept, shift] = faces[face, shift]
            kept += 1
    return kept - 1


@inlined
def _fill_vcg_planes(count: int, slot: int, shifts: Floats, core: Core, region: Region) -> int:
    """Sets each VCG payment to its highest floor, and lists the faces that keep that highest."""
    floors, planes, faces = core.floors, region.planes, region.faces
    still, listed = len(shifts) - 1, 0
    for place in range(count):
        highest = still
        for shift in range(still):
            if floors[shift, place] + shifts[shift] > floors[highest, place] + shifts[highest]:
                highest = shift
        for shift in range(still):
            planes[_BIDS, place, shift], planes[_VCGS, place, shift] = 0.0, shift == highest
        planes[_BIDS, place, still] = core.work[BID, place]
        planes[_VCGS, place, still] = floors[highest, place]
        for other in range(still + 1):
            if other != highest and floors[other, place] > -np.inf:
                for shift in range(still):
                    faces[listed, shift] = planes[_VCGS, place, shift] - (shift == other)
                faces[listed, still] = floors[highest, place] - floors[other, place]
                listed += 1
    planes[_BIDS, count - 1, slot] = -1.0
    planes[_BIDS, count - 1, still] = core.work[RESERVE, count - 1]
    return listed


@inlined
def _need(row: int, shift: int, core: Core) -> float:
    """One entry of a constraint's plane."""
    still = shift == len(core.floors) - 1
    return float(core.work[CONSTANT, row] if still else 1.0 * (core.marks[SHIFT, row] == shift))


@inlined
def _fill_payment_planes(
    rule: Rule, count: int, active: int, core: Core, sets: Indices, planes: Floats
) -> None:
    """Fills the payments' planes: the reference plus the active constraints times their
    multipliers. The multipliers' planes stay in the scratch matrix, after its first `active`
    columns."""
    size, system = planes.shape[2], core.scratch[0]
    for place in range(count):
        for shift in range(size):
            bid, vcg = planes[_BIDS, place, shift], planes[_VCGS, place, shift]
            planes[_PAYMENTS, place, shift] = amount_of(rule.reference, bid, vcg, 0.0)
    for row in range(active):
        index = sets[ACTIVE, row]
        mask, bound = sets[LISTED, index], index < count or sets[LISTED, index] < 0
        for other in range(active):
            system[row, other] = 0.0
        for shift in range(size):
            system[row, active + shift] = 0.0 if bound else _need(sets[SOURCE, index], shift, core)
        for place in range(count):
            sign = coefficient(mask, place)
            if sign:
                for other in range(active):
                    system[row, other] += sign * coefficient(
                        sets[LISTED, sets[ACTIVE, other]], place
                    )
                for shift in range(size):
                    limit = planes[_VCGS if mask > 0 else _BIDS, place, shift] if bound else 0.0
                    system[row, active + shift] += sign * (limit - planes[_PAYMENTS, place, shift])
    for row in range(active):
        eliminate(system, active, active + size, row, row)
    for row in range(active):
        for place in range(count):
            sign = coefficient(sets[LISTED, sets[ACTIVE, row]], place)
            if sign:
                for shift in range(size):
                    planes[_PAYMENTS, place, shift] += sign * system[row, active + shift]


@inlined
def _fill_level_planes(count: int, rows: int, listed: int, core: Core, region: Region) -> int:
    """Fills the proxy payments' planes; their common level just meets a VCG payment or a need.
    Lists the faces that keep the level above the bids that it has passed."""
    work, planes, size = core.work, region.planes, region.planes.shape[2]
    level, top, plane = 0.0, 0, core.scratch[0, 0]
    for place in range(count):
        level = max(level, work[PAY, place])
        top = place if work[VCG, place] > work[VCG, top] else top
    binding, spare, sharing = -1, level - work[VCG, top], 0
    for place in range(count):
        sharing |= int(work[PAY, place] == level) << place
    for row in range(rows):
        subset = core.marks[MASK, row]
        over = total(PAY, subset, count, work) - work[NEED, row]
        if subset & sharing and over < spare:
            binding, spare = row, over
    for shift in range(size):
        plane[shift] = planes[_VCGS, top, shift]
        if binding >= 0:
            lacking, members = _need(binding, shift, core), 0
            for place in range(count):
                if core.marks[MASK, binding] >> place & 1:
                    members += sharing >> place & 1
                    lacking -= 0.0 if sharing >> place & 1 else planes[_BIDS, place, shift]
            plane[shift] = lacking / members
    for place in range(count):
        for shift in range(size):
            bid = planes[_BIDS, place, shift]
            planes[_PAYMENTS, place, shift] = plane[shift] if sharing >> place & 1 else bid
            region.faces[listed + place, shift] = plane[shift] - planes[_PAYMENTS, place, shift]
    return listed + count


@subroutine
def list_faces(
    rule: Rule,
    count: int,
    rows: int,
    active: int,
    slot: int,
    shifts: Floats,
    core: Core,
    region: Region,
) -> int:
    """Lists the faces of the region around these `shifts`, and returns their number. The plane of
    the last winner's payment follows them. Call `charge_nearest` or `charge_by_level` first.

    With no `active` constraint, that winner pays VCG wherever the VCG payments cover the need of
    every set that includes the winner.
    """
    planes, faces, sets, size = region.planes, region.faces, region.sets, len(shifts)
    listed = _fill_vcg_planes(count, slot, shifts, core, region)
    paying = _PAYMENTS if active else _VCGS
    by_level = rule.charge == Charge.PROXY.value
    if active and by_level:
        listed = _fill_level_planes(count, rows, listed, core, region)
    elif active:
        _fill_payment_planes(rule, count, active, core, sets, planes)
    else:  # The floors' faces are not needed: a higher floor only covers the needs better.
        listed = 0
    for row in range(rows):
        subset = core.marks[MASK, row]
        if active or subset >> (count - 1):
            for shift in range(size):
                faces[listed, shift] = -_need(row, shift, core)
            for place in range(count):
                if subset >> place & 1:
                    for shift in range(size):
                        faces[listed, shift] += planes[paying, place, shift]
            listed += 1
    for place in range(count if active else 0):
        for above, below in ((_PAYMENTS, _VCGS), (_BIDS, _PAYMENTS)):
            for shift in range(size):
                faces[listed, shift] = planes[above, place, shift] - planes[below, place, shift]
            listed += 1
    for row in range(0 if by_level else active):
        if not sets[PERMANENT, row]:
            for shift in range(size):
                faces[listed, shift] = core.scratch[0, row, active + shift]
            listed += 1
    for shift in range(size):
        faces[listed, shift] = planes[paying, count - 1, shift]
    return listed


@inlined
def _fill_heights(plane: Floats, shifts: Floats, heights: Floats) -> None:
    """Evaluates a plane at many shifts, two slots at a time, as most bidders have at most two."""
    slots = len(shifts)
    for start in range(0, slots, 2):
        first, second = shifts[start], shifts[min(start + 1, slots - 1)]
        a, b = plane[start], plane[start + 1] if start + 1 < slots else 0.0
        constant = plane[slots]
        for column in range(len(heights)):
            before = heights[column] if start else constant
            heights[column] = before + a * first[column] + b * second[column]


@subroutine
def fill_outside(
    faces: int, tolerance: float, region: Region, shifts: Floats, outside: Indices, paid: Floats
) -> None:
    """Marks which of the first `len(paid)` columns of `shifts` lie outside the region, and fills
    `paid` for those inside."""
    for column in range(len(paid)):
        outside[column] = 0
    for shift in range(len(shifts)):
        low, high, own = region.sides[0, shift], region.sides[1, shift], shifts[shift]
        if low > region.box[0, shift] or high < region.box[1, shift]:
            for column in range(len(paid)):
                outside[column] |= int(own[column] < low) | int(own[column] > high)
    for face in range(faces):
        _fill_heights(region.faces[face], shifts, paid)
        for column in range(len(paid)):
            outside[column] |= int(not paid[column] >= -tolerance)
    _fill_heights(region.faces[faces], shifts, paid)
