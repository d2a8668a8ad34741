"""What one bidder pays at each of many bids, in one allocation whose constraints are listed."""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.core.constraints import (
    BID,
    BIDDER,
    CONSTANT,
    PAY,
    RESERVE,
    Core,
    fill_needs,
    total,
)
from cabne_pipeline.auctions.xor.core.over_global_bid import (
    Simpson,
    UniformGlobal,
    integrate_payment,
)
from cabne_pipeline.auctions.xor.core.pairs import fill_pair_integrals, has_closed_form
from cabne_pipeline.auctions.xor.core.payments import (
    Charge,
    Pair,
    Rule,
    charge,
    charge_nearest,
    is_unweighted,
    joint_need,
    pair_payment,
)
from cabne_pipeline.auctions.xor.core.regions import Region, fill_outside, list_faces, reduce_faces
from cabne_pipeline.auctions.xor.core.shapley import fill_own_worth, fill_payoffs, has_game
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

# Finding a region (see regions.py) is not worth the time if fewer than _FEW_BIDS bids are left, or
# after more than _MOST_EMPTY regions in a row that held no further bid.
_FEW_BIDS, _MOST_EMPTY = 10, 12


class OwnBids(NamedTuple):
    """Working memory for pricing the m bids of one bidder."""

    paid: Floats  # the result, which is undefined for a bid that cannot win
    tops: Floats  # the global bidder's highest net bid that each bid beats
    spare: Floats
    shifts: Floats  # the shifts of one bid; see constraints.py
    open_shifts: Floats  # (r, m): the shifts of the bids that are not yet priced
    open: Indices  # (2, m): the indices of those bids, and space for compacting the list


def own_bids_for(slots: int, size: int) -> OwnBids:
    paid, tops, spare = np.zeros((3, size))
    shifts, open_shifts = np.zeros(slots + 1), np.zeros((slots, size))
    return OwnBids(paid, tops, spare, shifts, open_shifts, np.zeros((2, size), np.int64))


@inlined
def take_bid(
    count: int, rows: int, slot: int, nets: Floats, bid: int, shifts: Floats, core: Core
) -> None:
    """Updates `shifts` and `core` for the last winner's net bids in column `bid` of `nets`."""
    for other in range(len(nets)):
        shifts[other] = (0.0 if other == slot else nets[other, bid]) - nets[slot, bid]
    core.work[BID, count - 1] = core.work[RESERVE, count - 1] + nets[slot, bid]
    fill_needs(count, rows, shifts, core)
    if has_game(core):
        fill_own_worth(core.marks[BIDDER, count - 1], nets, bid, core.game)


@subroutine
def _fill_other_vcgs(slot: int, nets: Floats, floors: Floats, vcgs: Floats) -> None:
    """Fills the VCG payment of the first of two winners, at each bid of the second."""
    winning, least, losing = nets[slot], floors[len(nets), 0], floors[slot, 0]
    for bid in range(len(vcgs)):
        vcgs[bid] = max(least, losing - winning[bid])
    for other in range(len(nets)):
        if other != slot:
            floor, offered = floors[other, 0], nets[other]
            for bid in range(len(vcgs)):
                vcgs[bid] = max(vcgs[bid], floor + (offered[bid] - winning[bid]))


@subroutine
def _pay_by_regions(
    rule: Rule,
    count: int,
    rows: int,
    slot: int,
    nets: Floats,
    chances: Floats,
    tolerance: float,
    each: OwnBids,
    core: Core,
    region: Region | None,
) -> bool:
    if region is None:
        return False
    bids, places, paid = each.open[0], each.open[1], each.spare
    left, empty = 0, 0
    for bid in range(len(chances)):
        bids[left] = bid
        left += int(chances[bid] > 0)
    for other in range(len(nets)):
        shifts, offered, winning = each.open_shifts[other], nets[other], nets[slot]
        low, high = np.inf, -np.inf
        for column in range(left):
            at = np.uint64(bids[column])  # Unsigned indices are not checked for being negative.
            shifts[column] = (0.0 if other == slot else offered[at]) - winning[at]
            low, high = min(low, shifts[column]), max(high, shifts[column])
        region.box[0, other], region.box[1, other] = low, high
    while left:
        left -= 1
        take_bid(count, rows, slot, nets, bids[left], each.shifts, core)
        active = charge_nearest(rule, count, rows, 1 << (count - 1), core, region.sets)
        each.paid[bids[left]] = core.work[PAY, count - 1]
        if left < _FEW_BIDS or empty > _MOST_EMPTY:
            continue
        faces = list_faces(rule, count, rows, active, slot, each.shifts, core, region)
        faces = reduce_faces(faces, tolerance, region)
        fill_outside(faces, tolerance, region, each.open_shifts, places, paid[:left])
        kept = np.uint64(0)
        for column in range(left):  # A bid outside gets its true payment later.
            each.paid[np.uint64(bids[column])] = paid[column]
            outside = np.uint64(places[column])
            bids[kept], places[kept] = bids[column], column
            kept += outside
        empty, left = empty + 1 if np.int64(kept) == left else 0, int(np.int64(kept))
        for shifts in each.open_shifts:
            for column in range(left):
                shifts[column] = shifts[np.uint64(places[column])]
    return True


@inlined
def fill_paid(
    rule: Rule,
    count: int,
    rows: int,
    slot: int,
    nets: Floats,
    chances: Floats,
    tolerance: float,
    each: OwnBids,
    core: Core,
    sets: Indices | None,
    region: Region | None,
) -> None:
    """Fills `each.paid` with the payments at (r, m) net bids that have `chances` to win `slot`."""
    paid, offered, other_vcgs = each.paid, nets[slot], each.spare
    reserve, vcg = core.work[RESERVE, count - 1], core.floors[len(nets), count - 1]
    affine = rule.charge == Charge.NEAREST.value and is_unweighted(rule)
    if count == 2 and not has_game(core):
        need, other_bid = joint_need(count, rows, CONSTANT, core), core.work[BID, 0]
        _fill_other_vcgs(slot, nets, core.floors, other_vcgs)
        for bid in range(len(paid)):
            pair = Pair(offered[bid] + reserve, vcg, other_bid, other_vcgs[bid], need)
            paid[bid] = pair_payment(rule, pair, 0.0, 0.0)
    elif count == 1 or rule.charge in (Charge.BID.value, Charge.VCG.value):
        for bid in range(len(paid)):
            paid[bid] = offered[bid] + reserve if rule.charge == Charge.BID.value else vcg
    elif not (
        affine
        and _pay_by_regions(rule, count, rows, slot, nets, chances, tolerance, each, core, region)
    ):
        for bid in range(len(paid)):
            if chances[bid]:
                take_bid(count, rows, slot, nets, bid, each.shifts, core)
                if has_game(core):
                    fill_payoffs(count, 0, 0.0, core)
                charge(rule, count, rows, 1 << (count - 1), core, sets)
                paid[bid] = core.work[PAY, count - 1]


@inlined
def fill_paid_over_global_bid(
    rule: Rule,
    count: int,
    rows: int,
    slot: int,
    nets: Floats,
    chances: Floats,
    global_bidder: UniformGlobal,
    simpson: Simpson | None,
    quantile: float,
    each: OwnBids,
    core: Core,
    sets: Indices | None,
) -> None:
    """Fills `each.paid` with each payment's integral over the global net bid, up to `each.tops`.
    With a `quantile` that is not negative, the integral is estimated from that one point."""
    work, reserves = core.work, total(RESERVE, -1, count, core.work)
    closed, vcg = quantile < 0 and has_closed_form(rule), core.floors[len(nets), count - 1]
    if closed and count == 1:
        low = global_bidder.low + reserves
        for bid in range(len(chances)):
            high = each.tops[bid] + reserves
            bend = max(low, min(vcg, high))
            each.paid[bid] = vcg * (bend - low) + (high - bend) * (high + bend) / 2
    elif closed and count == 2:
        need, vcgs = joint_need(count, rows, CONSTANT, core), each.spare
        pair = Pair(work[RESERVE, 1], vcg, work[BID, 0], 0.0, need)
        _fill_other_vcgs(slot, nets, core.floors, vcgs)
        fill_pair_integrals(
            rule, pair, nets[slot], vcgs, reserves, global_bidder.low, each.tops, each.paid
        )
    elif simpson is not None:
        for bid in range(len(chances)):
            if chances[bid]:
                take_bid(count, rows, slot, nets, bid, each.shifts, core)
                low, high = global_bidder.low + reserves, each.tops[bid] + reserves
                each.paid[bid] = integrate_payment(
                    rule, count, rows, low, high, quantile, global_bidder, simpson, core, sets
                )
