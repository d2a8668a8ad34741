"""Kernels for the built-in payment rules, given the winners' bids and the core constraints.

A set of winners is a bit mask. Row NEED of the workspace holds, for each set, what its members
must pay together; a lone member's need is his VCG payment.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.core_program import (
    BID,
    EXCESS,
    NEED,
    PAY,
    REFERENCE,
    SUM,
    WEIGHT,
    in_core,
    solve_core_program,
    solve_like_latest,
    sum_over_sets,
)
from cabne_pipeline.auctions.xor.market import TIE_TOLERANCE
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

# A winner this much heavier than the next takes all but a negligible share of any surcharge.
# Capping the ratios there makes a zero weight a limit and keeps the program well conditioned.
LOG_RATIO_CAP = 20.0
EVERYONE = -1


class Charge(IntEnum):
    BID = 0
    VCG = 1
    NEAREST = 2
    PROXY = 3
    PROPORTIONAL = 4


class Amount(IntEnum):
    """A figure for each winner, used as a reference point or as a weight."""

    ZERO = 0
    BID = 1
    VCG_PAYMENT = 2
    VCG_PAYOFF = 3


class Rule(NamedTuple):
    """NEAREST is least revenue, then least Σ (p − reference)² / weight^exponent."""

    charge: int
    reference: int = Amount.VCG_PAYMENT.value
    weight: int = Amount.ZERO.value
    exponent: float = 0.0


@inlined
def _amount(which: int, bid: float, vcg: float) -> float:
    if which == Amount.BID.value:
        return bid
    if which == Amount.VCG_PAYMENT.value:
        return vcg
    if which == Amount.VCG_PAYOFF.value:
        return bid - vcg
    return 0.0


@subroutine
def _log_weight(rule: Rule, bid: float, vcg: float, largest_bid: float) -> float:
    weight = _amount(rule.weight, bid, vcg)
    return float(
        rule.exponent * (np.log(weight) if weight > TIE_TOLERANCE * largest_bid else -1e12)
    )


@inlined
def pair_payment(
    rule: Rule, bid: float, vcg: float, other_bid: float, other_vcg: float, need: float
) -> float:
    """What one of two winners pays when together they `need` this much: `charge` in closed form."""
    if rule.charge == Charge.NEAREST.value:
        if need <= vcg + other_vcg:
            return vcg
        share = 0.5
        if rule.exponent:
            largest = max(bid, other_bid)
            lead = _log_weight(rule, other_bid, other_vcg, largest)
            lead -= _log_weight(rule, bid, vcg, largest)
            share = 1 / (1 + np.exp(max(-LOG_RATIO_CAP, min(lead, LOG_RATIO_CAP))))
        reference = _amount(rule.reference, bid, vcg)
        gap = need - reference - _amount(rule.reference, other_bid, other_vcg)
        return max(vcg, min(reference + share * gap, need - other_vcg))
    if rule.charge == Charge.PROXY.value:
        return min(bid, max(vcg, other_vcg, need / 2))
    if rule.charge == Charge.PROPORTIONAL.value and bid > 0:
        level = max(vcg / bid, need / (bid + other_bid))
        return bid * (max(level, other_vcg / other_bid) if other_bid > 0 else level)
    return vcg if rule.charge == Charge.VCG.value else bid


@subroutine
def _fill_weights(rule: Rule, count: int, largest_bid: float, work: Floats) -> None:
    for place in range(count):
        work[SUM, place] = _log_weight(rule, work[BID, place], work[NEED, 1 << place], largest_bid)
    for place in range(count):
        level, total = work[SUM, place], 0.0
        for _ in range(count - 1):
            below = -np.inf
            for other in range(count):
                if below < work[SUM, other] < level:
                    below = work[SUM, other]
            if below > -np.inf:
                total += min(level - below, LOG_RATIO_CAP)
                level = below
        work[WEIGHT, place] = np.exp(total)


@inlined
def _share_excess(count: int, subset: int, work: Floats) -> None:
    """Surcharges nearest the reference that cover one set's excess, within the members' bids.

    Bitran and Hax's method: pin the members on the side that overshoots more, and go again.
    """
    free, left = subset, work[EXCESS, subset]
    for place in range(count):
        work[PAY, place] = 0.0
    while free:
        gap, weights = left, 0.0
        for place in range(count):
            if free >> place & 1:
                gap -= work[REFERENCE, place]
                weights += work[WEIGHT, place]
        under, over, balance = 0, 0, 0.0
        gap /= weights
        for place in range(count):
            if free >> place & 1:
                wanted = work[REFERENCE, place] + gap * work[WEIGHT, place]
                room = work[BID, place] - work[NEED, 1 << place]
                work[PAY, place] = max(0.0, min(wanted, room))
                balance += wanted - work[PAY, place]
                under |= int(wanted < 0) << place
                over |= int(wanted > room) << place
        if not under | over:
            return
        pinned = over if not under or (over and balance > 0) else under
        for place in range(count):
            if pinned >> place & 1:
                left -= work[PAY, place]
        free &= ~pinned


@inlined
def _charge_nearest(
    rule: Rule, count: int, wanted: int, work: Floats, scratch: Floats, sets: Indices
) -> None:
    largest_bid = 0.0
    for place in range(count):
        work[PAY, place] = work[NEED, 1 << place]
        largest_bid = max(largest_bid, work[BID, place])
    # Relative to the revenue, so that one huge bid cannot hide a constraint, but above rounding.
    tolerance = TIE_TOLERANCE * max(work[NEED, (1 << count) - 1], largest_bid / 100)
    sum_over_sets(PAY, count, work)
    worst, involved, most = 0, 0, 0.0
    for subset in range(1, 1 << count):
        excess = work[NEED, subset] - work[SUM, subset]
        work[EXCESS, subset] = excess
        involved |= subset if excess > tolerance else 0
        if excess > most + tolerance:
            worst, most = subset, excess
    # Least revenue charges the VCG payment to whoever is in no violated constraint.
    if not involved & wanted:
        return
    for place in range(count):
        vcg = work[NEED, 1 << place]
        work[REFERENCE, place] = _amount(rule.reference, work[BID, place], vcg) - vcg
        work[WEIGHT, place] = 1.0
    if rule.exponent:
        _fill_weights(rule, count, largest_bid, work)
    # Often the worst constraint alone sets the revenue, and no program needs solving.
    _share_excess(count, worst, work)
    solved = in_core(count, tolerance, work)
    # Whole auctions come in no order, and should not depend on their batch even by rounding.
    if not solved and wanted != EVERYONE and not rule.exponent:
        solved = solve_like_latest(count, tolerance, work, scratch, sets)
    if not solved:
        solve_core_program(count, tolerance, work, scratch, sets)
    for place in range(count):
        surcharge = max(work[PAY, place], 0.0)
        work[PAY, place] = min(work[NEED, 1 << place] + surcharge, work[BID, place])


@inlined
def _charge_by_level(rule: Rule, count: int, work: Floats) -> None:
    """A cap at the bid never decides the level: the set without that member needs the rest."""
    for place in range(count):
        work[WEIGHT, place] = 1.0 if rule.charge == Charge.PROXY.value else work[BID, place]
    sum_over_sets(WEIGHT, count, work)
    level = 0.0
    for subset in range(1, 1 << count):
        if work[NEED, subset] > level * work[SUM, subset] and work[SUM, subset] > 0:
            level = work[NEED, subset] / work[SUM, subset]
    for place in range(count):
        work[PAY, place] = min(level * work[WEIGHT, place], work[BID, place])


@subroutine
def charge(
    rule: Rule, count: int, wanted: int, work: Floats, scratch: Floats, sets: Indices | None
) -> None:
    """Fills row PAY, which is right at least for the set `wanted` of the `count` winners."""
    if count == 1 or rule.charge in (Charge.BID.value, Charge.VCG.value):
        for place in range(count):
            pays_bid = rule.charge == Charge.BID.value
            work[PAY, place] = work[BID, place] if pays_bid else work[NEED, 1 << place]
    elif count == 2:
        for place in range(2):
            bid, other_bid = work[BID, place], work[BID, 1 - place]
            vcg, other_vcg = work[NEED, 1 + place], work[NEED, 2 - place]
            work[PAY, place] = pair_payment(rule, bid, vcg, other_bid, other_vcg, work[NEED, 3])
    elif sets is not None:
        if rule.charge == Charge.NEAREST.value:
            _charge_nearest(rule, count, wanted, work, scratch, sets)
        else:
            _charge_by_level(rule, count, work)
