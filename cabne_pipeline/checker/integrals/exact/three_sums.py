"""Kernels for two bidders who win together or lose to a third.

One opponent's bids are summed one by one; the other's are read off a `Distribution`.
"""

from typing import NamedTuple

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE
from cabne_pipeline.checker.integrals.exact.distribution import Distribution, area, height, seek
from cabne_pipeline.checker.integrals.exact.split_payment import Terms, core_rebate
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.fields import Floats


class Field(NamedTuple):
    """The two opponents. `sign` is 1 if the summed one is a partner, and −1 if both are locals."""

    nets: Floats
    masses: Floats
    reserve: float
    cdf: Distribution
    sign: float
    top_reserve: float


@kernel
def _share_below(cdf: Distribution, under: float, over: float, absent: float, knot: int) -> float:
    """The mean of P(g < under) and P(g ≤ over), where `absent` is the mass below zero."""
    strict = weak = absent
    if under > 0:
        place = seek(cdf.knots, under, knot)
        strict = height(cdf, under, place - int(cdf.knots[place] == under))
    if over >= 0:
        weak = height(cdf, over, seek(cdf.knots, over, knot))
    return (strict + weak) / 2


@kernel
def sum_wins(field: Field, bids: Floats, nets: Floats, least: Floats, most: Floats) -> None:
    """Fills `least` and `most` with bounds on the chance to win, which differ by near ties only."""
    cdf, knot = field.cdf, 0
    knots, last = cdf.knots, len(cdf.knots) - 1
    for index in range(len(nets)):
        own, low, high = nets[index], 0.0, 0.0
        for atom in range(len(field.nets) if own >= 0 else 0):
            other, mass = max(field.nets[atom], 0.0), field.masses[atom]
            level = own + field.sign * other
            widest = TIE_TOLERANCE * (own + other + field.top_reserve)
            outer = 1.01 * widest
            knot = seek(knots, level, knot)
            clear = knots[knot] < level - outer and (
                knot == last or level + outer < knots[knot + 1]
            )
            if clear:
                chance, doubt = height(cdf, level, knot), cdf.slopes[knot] * outer
                low, high = low + mass * (chance - doubt), high + mass * (chance + doubt)
                continue
            present = field.nets[atom] >= 0
            largest = max(bids[index], other + field.reserve if present else 0.0)
            inner = TIE_TOLERANCE * largest - widest / 100
            # An opponent who is present can win without the other, who then counts as zero.
            absent = 0.0 if present and field.sign < 0 else cdf.absent
            low += mass * _share_below(cdf, level - outer, level + inner, absent, knot)
            high += mass * _share_below(cdf, level - inner, level + outer, absent, knot)
        least[index], most[index] = low, high


@kernel
def _vcg_rebate(cdf: Distribution, own: float, shift: float, knot: int) -> tuple[float, int]:
    """The mean of (own − (g − shift)⁺)⁺ for a partner's bid `shift`, or of (own + shift − g⁺)⁺
    for an opponent's bid −`shift`; and a knot to seek from next time."""
    start, stop = max(shift, 0.0), max(own + shift, 0.0)
    knot = seek(cdf.knots, stop, knot)
    return area(cdf, stop, knot) - area(cdf, start, seek(cdf.knots, start, knot)), knot


@kernel
def sum_vcg_rebates(field: Field, nets: Floats, rebates: Floats) -> None:
    """Adds to `rebates` the expected winning bid less VCG payment, for each net bid."""
    knot = 0
    for index in range(len(nets)):
        for atom in range(len(field.nets) if nets[index] > 0 else 0):
            shift = field.sign * max(field.nets[atom], 0.0)
            rebate, knot = _vcg_rebate(field.cdf, nets[index], shift, knot)
            rebates[index] += field.masses[atom] * rebate


@kernel
def sum_core_rebates(
    field: Field, terms: Terms, nets: Floats, rebates: Floats, errors: Floats
) -> None:
    """Adds up a local bidder's expected winning bid less core payment, and the error in that."""
    for index in range(len(nets)):
        for atom in range(len(field.nets) if nets[index] > 0 else 0):
            if field.nets[atom] >= 0:
                rebate, error = core_rebate(terms, field.cdf, nets[index], field.nets[atom])
            else:
                rebate, error = _vcg_rebate(field.cdf, nets[index], 0.0, 0)[0], 0.0
            rebates[index] += field.masses[atom] * rebate
            errors[index] += field.masses[atom] * error
