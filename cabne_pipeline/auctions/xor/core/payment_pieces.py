"""The polyhedron around a bidder's bid on which a built-in core rule's payment is affine."""

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import Market
from cabne_pipeline.auctions.xor.allocation.winners import (
    Buffers,
    buffers_for,
    fill_options,
    fill_welfare,
)
from cabne_pipeline.auctions.xor.core.constraints import (
    Core,
    core_for,
    list_constraints,
    list_winners,
)
from cabne_pipeline.auctions.xor.core.core_program import ZERO, program_workspace
from cabne_pipeline.auctions.xor.core.own_payments import take_bid
from cabne_pipeline.auctions.xor.core.payments import (
    Charge,
    Rule,
    charge_by_level,
    charge_nearest,
    is_unweighted,
)
from cabne_pipeline.auctions.xor.core.regions import Region, list_faces, region_for
from cabne_pipeline.auctions.xor.core.shapley import game_for
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.kernels.pauses import spans
from cabne_pipeline.records.fields import Floats, Indices

# Roughly the nanoseconds that one allocation takes in one auction.
_ALLOCATION_WORK = 20


def is_piecewise_affine(rule: Rule) -> bool:
    """Whether this is a core rule whose affine pieces are known. Weights that depend on the bids
    make a payment curve, and Shapley payoffs have a piece for every coalition."""
    return rule.charge in (Charge.NEAREST, Charge.PROXY) and is_unweighted(rule)


def best_allocations(
    market: Market, own: int, others: Floats, widths: Floats
) -> tuple[Indices, Indices]:
    """For each bundle of bidder `own`, the maximal allocations that award it and are within the
    auction's entry in `widths` of the best that does. Returns their auctions and their indices."""
    options, found, buffers = np.zeros((2, market.option[own].max() + 1)), [], buffers_for(market)
    for span in spans(len(others), _ALLOCATION_WORK * len(market.parent)):
        best = np.zeros((len(others[span]), len(market.parent)), np.bool_)
        _mark_best(market, own, others[span].copy(), widths[span], buffers, options, best)
        found.append(np.argwhere(best) + np.array([span.start, 0]))
    auctions, allocations = np.concatenate(found).T
    return auctions, allocations


@kernel
def _mark_best(
    market: Market,
    own: int,
    others: Floats,
    widths: Floats,
    buffers: Buffers,
    options: Floats,
    best: np.ndarray,
) -> None:
    net, welfare, tied = buffers
    for row in range(len(others)):
        fill_welfare(market, others[row], own, net, welfare)
        found = fill_options(market, own, net, welfare, widths[row], options[0], options[1], tied)
        for allocation in tied[:found]:
            best[row, allocation] = market.option[own, allocation] > 0


def pieces_around(
    market: Market, rule: Rule, own: int, others: Floats, allocations: Indices, bids: Floats
) -> tuple[Floats, Floats]:
    """The affine piece around each of the (n, r) `bids`, if bidder `own` wins in these allocations.
    Returns the (n, any, r + 1) faces, which are affine functions of the bids that are not negative
    on the piece, and the (n, r + 1) coefficients of the payment there."""
    (count, slots), reserves = bids.shape, market.reserve[own, : bids.shape[1]]
    core = core_for(market, slots, game_for(market, rule, slots))
    memory = (
        buffers_for(market),
        core,
        region_for(core, program_workspace(core)),
        np.zeros(slots + 1),
    )
    nets, room = np.ascontiguousarray((bids - reserves).T), 4 * market.most_winners
    while True:  # Few of the possible faces occur, so start with little room and retry.
        planes = np.zeros((count, room + 1, slots + 1))
        most = _fill_pieces(market, rule, own, others, allocations, nets, *memory, planes)
        if most <= room:
            return planes[:, 1 : most + 1], planes[:, 0]
        room = 2 * most


@kernel
def _fill_pieces(
    market: Market,
    rule: Rule,
    own: int,
    others: Floats,
    allocations: Indices,
    nets: Floats,
    buffers: Buffers,
    core: Core,
    region: Region,
    shifts: Floats,
    planes: Floats,
) -> int:
    """Fills each row of `planes` with the payment and then the faces. Returns the most faces in any
    row or, as soon as a row runs out of room, a number larger than the room."""
    slots, most = len(nets), 0
    for row, allocation in enumerate(allocations):
        fill_welfare(market, others[row], own, buffers.net, buffers.welfare)
        count = list_winners(market, allocation, own, others[row], buffers.net, core)
        rows = list_constraints(market, own, count, buffers.welfare, core)
        slot, active = market.option[own, allocation] - 1, int(count > 1)
        take_bid(count, rows, slot, nets, row, shifts, core)
        if active and rule.charge == Charge.PROXY.value:
            charge_by_level(rule, count, rows, core)
        elif active:
            active = charge_nearest(rule, count, rows, 1 << (count - 1), core, region.sets)
        listed = list_faces(rule, count, rows, active, slot, shifts, core, region)
        kept = 0
        for place in range(listed + 1):
            if kept == planes.shape[1]:
                return 2 * kept
            # Convert from shifts to bids; constraints.py defines the shifts.
            face, plane, winning = region.faces[listed - place], planes[row, kept], 0.0
            for other in range(slots):
                plane[other] = face[other] if abs(face[other]) > ZERO else 0.0
                winning -= plane[other]
            plane[slot], plane[slots] = winning if abs(winning) > ZERO else 0.0, face[slots]
            falls = False
            for other in range(slots):
                plane[slots] -= plane[other] * market.reserve[own, other]
                falls |= plane[other] < 0
            kept += int(falls or plane[slots] < 0 or not place)  # Other faces hold at every bid.
        most = max(most, kept - 1)
    return most
