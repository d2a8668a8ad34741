"""Kernels for the built-in payment rules, given the winners' bids and the core constraints."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.auctions.xor.core.constraints import (
    BID,
    EXCESS,
    MASK,
    NEED,
    PAY,
    REFERENCE,
    ROOM,
    SHAPLEY,
    STEP,
    VCG,
    WEIGHT,
    Core,
    total,
)
from cabne_pipeline.auctions.xor.core.core_program import (
    ACTIVE,
    LISTED,
    PERMANENT,
    SOURCE,
    in_core,
    solve_core_program,
)
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

# With three or more winners, the log ratio of successive weights is capped at this. The heavier
# winner then takes nearly all of any surcharge, so the cap treats a zero weight as a limit and
# keeps the program well conditioned.
LOG_RATIO_CAP = 20.0
EVERYONE = -1


class Charge(IntEnum):
    """The kinds of built-in payment rule."""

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
    SHAPLEY_PAYMENT = 4
    SHAPLEY_PAYOFF = 5
    # References that are reflected in the plane of least revenue, if they lie above it.
    MIRRORED_SHAPLEY = 6
    MIRRORED_BID = 7


class Rule(NamedTuple):
    """A built-in payment rule. Among the core payments p of least revenue, NEAREST minimises
    Σ (p − reference)² / weight^exponent."""

    charge: int
    reference: int = Amount.VCG_PAYMENT.value
    weight: int = Amount.ZERO.value
    exponent: float = 0.0


@inlined
def uses_shapley(rule: Rule) -> bool:
    """Whether the rule's reference point or weights depend on Shapley payoffs."""
    first, last = Amount.SHAPLEY_PAYMENT.value, Amount.MIRRORED_SHAPLEY.value
    return first <= rule.reference <= last or first <= rule.weight <= last


@inlined
def is_mirrored(rule: Rule) -> bool:
    """Whether the rule reflects its reference point in the plane of least revenue."""
    return rule.reference >= Amount.MIRRORED_SHAPLEY.value


@inlined
def is_unweighted(rule: Rule) -> bool:
    """Whether the weights are equal and the reference is linear in the bids and VCG payments."""
    return not rule.exponent and rule.reference <= Amount.VCG_PAYOFF.value


@inlined
def amount_of(which: int, bid: float, vcg: float, shapley: float) -> float:
    """A winner's `Amount` before any mirroring, given the bid, VCG payment and Shapley payoff."""
    if which in (Amount.BID.value, Amount.MIRRORED_BID.value):
        return bid
    if which == Amount.VCG_PAYMENT.value:
        return vcg
    if which == Amount.VCG_PAYOFF.value:
        return bid - vcg
    if which == Amount.SHAPLEY_PAYOFF.value:
        return shapley
    return 0.0 if which == Amount.ZERO.value else bid - shapley


@subroutine
def _log_weight(rule: Rule, bid: float, vcg: float, shapley: float, largest_bid: float) -> float:
    weight = amount_of(rule.weight, bid, vcg, shapley)
    return float(
        rule.exponent * (np.log(weight) if weight > TIE_TOLERANCE * largest_bid else -1e12)
    )


class Pair(NamedTuple):
    """Two winners' bids and VCG payments, and the `need`: what the core asks of them together."""

    bid: float
    vcg: float
    other_bid: float
    other_vcg: float
    need: float


class Terms(NamedTuple):
    """The NEAREST rule for two winners. The first pays `reference` plus a share of the `gap`
    between their need and their references, clipped to [`least`, `most`]. Weights up to `zero`
    count as 0."""

    least: float
    most: float
    reference: float
    gap: float
    weight: float
    other_weight: float
    zero: float


@inlined
def pair_terms(rule: Rule, pair: Pair, shapley: float, other_shapley: float) -> Terms:
    """The `Terms` of the NEAREST rule for two winners with these Shapley payoffs."""
    bid, vcg, other_bid, other_vcg, need = pair
    reference = amount_of(rule.reference, bid, vcg, shapley)
    return Terms(
        vcg,
        need - other_vcg,
        reference,
        need - reference - amount_of(rule.reference, other_bid, other_vcg, other_shapley),
        amount_of(rule.weight, bid, vcg, shapley),
        amount_of(rule.weight, other_bid, other_vcg, other_shapley),
        TIE_TOLERANCE * max(bid, other_bid),
    )


@inlined
def share_of(rule: Rule, terms: Terms) -> float:
    """The first winner's share of the gap. The usual exponents, whole or ½, need no logarithm."""
    mine, theirs, power = terms.weight, terms.other_weight, abs(rule.exponent)
    mine, theirs = (mine, theirs) if rule.exponent > 0 else (theirs, mine)
    if not power or max(mine, theirs) <= terms.zero:
        return 0.5
    if min(mine, theirs) <= terms.zero:
        return 0.0 if mine < theirs else 1.0
    ratio, whole = theirs / mine, int(power)
    odds = 1.0 if power == whole else np.sqrt(ratio) if power == 0.5 else ratio ** (power - whole)
    while whole:
        odds, ratio, whole = odds * ratio if whole & 1 else odds, ratio * ratio, whole >> 1
    return float(1 / (1 + odds))


@inlined
def unlimited(rule: Rule, terms: Terms, share: float) -> float:
    """The first winner's payment before clipping. A mirrored reference lies as far below the line
    of least revenue as the original lay above it."""
    return terms.reference + terms.gap * (
        1 - share if terms.gap < 0 and is_mirrored(rule) else share
    )


@inlined
def nearest_payment(rule: Rule, terms: Terms) -> float:
    """What the first of two winners pays under the NEAREST rule."""
    if terms.most <= terms.least:
        return terms.least
    return max(terms.least, min(unlimited(rule, terms, share_of(rule, terms)), terms.most))


@inlined
def pair_payment(rule: Rule, pair: Pair, shapley: float, other_shapley: float) -> float:
    """What the first of two winners pays. This is `charge` in closed form."""
    bid, vcg, other_bid, other_vcg, need = pair
    if rule.charge == Charge.NEAREST.value:
        return nearest_payment(rule, pair_terms(rule, pair, shapley, other_shapley))
    if rule.charge == Charge.PROXY.value:
        return min(bid, max(vcg, other_vcg, need / 2))
    if rule.charge == Charge.PROPORTIONAL.value and bid > 0:
        level = max(vcg / bid, need / (bid + other_bid))
        return bid * (max(level, other_vcg / other_bid) if other_bid > 0 else level)
    return vcg if rule.charge == Charge.VCG.value else bid


@subroutine
def _fill_weights(rule: Rule, count: int, largest_bid: float, work: Floats) -> None:
    for place in range(count):
        bid, vcg, shapley = work[BID, place], work[VCG, place], work[SHAPLEY, place]
        work[STEP, place] = _log_weight(rule, bid, vcg, shapley, largest_bid)
    for place in range(count):
        level, total = work[STEP, place], 0.0
        for _ in range(count - 1):
            below = -np.inf
            for other in range(count):
                if below < work[STEP, other] < level:
                    below = work[STEP, other]
            if below > -np.inf:
                total += min(level - below, LOG_RATIO_CAP)
                level = below
        work[WEIGHT, place] = np.exp(total)


@inlined
def _share_excess(count: int, listed: int, index: int, work: Floats, sets: Indices) -> int:
    """Finds the surcharges nearest the reference that cover one constraint, within the members'
    bids. Records the active constraints, and returns their number.

    Bitran and Hax's method: fix the members at the bound that is violated more, and repeat.
    """
    subset, left = sets[LISTED, index], work[EXCESS, index]
    free, capped = subset, 0
    for place in range(count):
        work[PAY, place] = 0.0
    while True:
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
                work[PAY, place] = max(0.0, min(wanted, work[ROOM, place]))
                balance += wanted - work[PAY, place]
                under |= int(wanted < 0) << place
                over |= int(wanted > work[ROOM, place]) << place
        pinned = over if not under or (over and balance > 0) else under
        if not pinned or pinned == free:
            break
        left -= total(PAY, pinned, count, work)
        free, capped = free & ~pinned, capped | (pinned & over)
    sets[ACTIVE, 0], sets[PERMANENT, 0], active = index, True, 1
    for place in range(count):
        if not free >> place & 1:
            sets[ACTIVE, active] = listed - count + place if capped >> place & 1 else place
            sets[PERMANENT, active] = not subset >> place & 1
            active += 1
    return active


@subroutine
def charge_nearest(
    rule: Rule, count: int, rows: int, wanted: int, core: Core, sets: Indices
) -> int:
    """`charge` for the NEAREST rule. Returns the number of active constraints, or 0 if no violated
    constraint includes a `wanted` winner; those winners then pay their VCG payments."""
    work, largest_bid, revenue = core.work, 0.0, 0.0
    for place in range(count):
        work[PAY, place], work[ROOM, place] = work[VCG, place], work[BID, place] - work[VCG, place]
        largest_bid = max(largest_bid, work[BID, place])
    for row in range(rows):
        revenue = max(revenue, work[NEED, row])
    # Relative to the revenue, so that one huge bid cannot hide a constraint, but above rounding.
    tolerance = TIE_TOLERANCE * max(revenue, largest_bid / 100)
    listed, worst, involved = count, count, 0
    for row in range(rows):
        subset = core.marks[MASK, row]
        excess = work[NEED, row] - total(VCG, subset, count, work)
        if excess > tolerance:  # Within a tie, a set may need a little more than it bid.
            work[EXCESS, listed] = min(excess, total(ROOM, subset, count, work))
            sets[LISTED, listed], sets[SOURCE, listed] = subset, row
            worst = listed if work[EXCESS, listed] > work[EXCESS, worst] else worst
            listed, involved = listed + 1, involved | subset
    if not involved & wanted:
        return 0
    for place in range(count):
        sets[LISTED, place], work[EXCESS, place] = 1 << place, 0.0
        sets[LISTED, listed + place], work[EXCESS, listed + place] = (
            -(1 << place),
            -work[ROOM, place],
        )
        bid, vcg, shapley = work[BID, place], work[VCG, place], work[SHAPLEY, place]
        work[REFERENCE, place] = amount_of(rule.reference, bid, vcg, shapley) - vcg
        work[WEIGHT, place] = 1.0
    listed += count
    if rule.exponent:
        _fill_weights(rule, count, largest_bid, work)
    # Mirroring a reference requires the least revenue, which a first pass finds.
    for again in range(1 + int(is_mirrored(rule))):
        if again:
            above = total(REFERENCE, EVERYONE, count, work) - total(PAY, EVERYONE, count, work)
            for place in range(count):
                work[REFERENCE, place] -= 2 / count * max(above, 0.0)
        # Often the worst constraint alone sets the revenue, and no program needs solving.
        active = _share_excess(count, listed, worst, work, sets)
        if not in_core(count, listed, tolerance, work, sets):
            active = solve_core_program(count, listed, tolerance, work, core.scratch, sets)
    for place in range(count):
        work[PAY, place] = min(work[VCG, place] + max(work[PAY, place], 0.0), work[BID, place])
    return active


@inlined
def charge_by_level(rule: Rule, count: int, rows: int, core: Core) -> None:
    """`charge` for the proxy and proportional rules. A common level rises until, in every set, the
    members who pay less than they bid make up the set's need."""
    work, level = core.work, 0.0
    for place in range(count):
        work[WEIGHT, place] = 1.0 if rule.charge == Charge.PROXY.value else work[BID, place]
        if work[WEIGHT, place] > 0:
            level = max(level, work[VCG, place] / work[WEIGHT, place])
    for row in range(rows):
        for _ in range(count):
            lacking, sharing = work[NEED, row], 0.0
            for place in range(count):
                if core.marks[MASK, row] >> place & 1:
                    capped = level * work[WEIGHT, place] >= work[BID, place]
                    lacking -= work[BID, place] if capped else 0.0
                    sharing += 0.0 if capped else work[WEIGHT, place]
            if not (sharing and lacking / sharing > level):
                break
            level = lacking / sharing
    for place in range(count):
        work[PAY, place] = min(level * work[WEIGHT, place], work[BID, place])


@inlined
def joint_need(count: int, rows: int, row: int, core: Core) -> float:
    """What all winners must pay together, according to this `row` of `core.work`."""
    need = 0.0
    for index in range(rows):
        if core.marks[MASK, index] == (1 << count) - 1:
            need = max(need, core.work[row, index])
    return need


@subroutine
def charge(
    rule: Rule, count: int, rows: int, wanted: int, core: Core, sets: Indices | None
) -> None:
    """Computes row PAY, at least for the `wanted` winners, from rows BID, VCG, SHAPLEY and NEED."""
    work = core.work
    if count == 1 or rule.charge in (Charge.BID.value, Charge.VCG.value):
        for place in range(count):
            work[PAY, place] = work[BID if rule.charge == Charge.BID.value else VCG, place]
    elif count == 2:
        need = joint_need(count, rows, NEED, core)
        for place in range(2):
            other = 1 - place
            pair = Pair(
                work[BID, place], work[VCG, place], work[BID, other], work[VCG, other], need
            )
            work[PAY, place] = pair_payment(rule, pair, work[SHAPLEY, place], work[SHAPLEY, other])
    elif sets is not None:
        if rule.charge == Charge.NEAREST.value:
            charge_nearest(rule, count, rows, wanted, core, sets)
        else:
            charge_by_level(rule, count, rows, core)
