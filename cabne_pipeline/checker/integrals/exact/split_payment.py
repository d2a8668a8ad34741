"""Kernels that integrate a core payment over the global bidder's bid, for one of two winners.

With net bids b (own), x (partner) and g (global bidder), the two VCG payments exceed the reserves
by (g − x)⁺ and (g − b)⁺. Everything below is linear in g between 0, b, x and b + x, except the
bidder's share of the weights if the weights depend on g.

If the share is constant, the payment is piecewise linear in g, and each piece is integrated in
closed form. Otherwise the share is monotone between those points. If its slope on an interval lies
in [m, M], it strays from its chord by at most (M − m)/4 times the width. The chords are integrated
exactly, and that error is added on both sides.
"""

from typing import NamedTuple

from cabne_pipeline.checker.integrals.exact.distribution import Distribution, area, height, seek
from cabne_pipeline.checker.integrals.outcomes import ROUNDING
from cabne_pipeline.kernels.compiled import kernel

REFERENCES = ("zero", "bid", "vcg")
WEIGHTS = ("bid", "vcg-payment", "vcg-payoff")
_ZERO, _BID = REFERENCES.index("zero"), REFERENCES.index("bid")
_VCG_PAYMENT, _VCG_PAYOFF = WEIGHTS.index("vcg-payment"), WEIGHTS.index("vcg-payoff")
_SHORTEST = 2.0**-30


class Terms(NamedTuple):
    """A core rule's `Split` as numbers. Chords approximate a curved payment within `tolerance`."""

    reference: int
    weight: int
    exponent: float
    common_level: bool
    curved: bool
    own_reserve: float
    partner_reserve: float
    tolerance: float


class _Point(NamedTuple):
    """When the global bidder's net bid is `global_bid`, the bidder's net payment is `base` +
    share·`rest`, clipped to lie between `least` and `most`."""

    global_bid: float
    least: float
    most: float
    base: float
    rest: float


@kernel
def _point(terms: Terms, own: float, partner: float, global_bid: float) -> _Point:
    mine, theirs = max(global_bid - partner, 0.0), max(global_bid - own, 0.0)
    base, theirs_base = mine, theirs
    if terms.reference == _ZERO:
        base, theirs_base = -terms.own_reserve, -terms.partner_reserve
    elif terms.reference == _BID:
        base, theirs_base = own, partner
    return _Point(global_bid, mine, min(global_bid, own), base, global_bid - base - theirs_base)


@kernel
def _weights(terms: Terms, own: float, partner: float, global_bid: float) -> tuple[float, float]:
    """The weights under a curved payment: the VCG payments, or else the VCG payoffs."""
    if terms.weight == _VCG_PAYMENT:
        mine, theirs = max(global_bid - partner, 0.0), max(global_bid - own, 0.0)
        return terms.own_reserve + mine, terms.partner_reserve + theirs
    margin = max(own + partner - global_bid, 0.0)
    return min(own, margin), min(partner, margin)


@kernel
def _share(exponent: float, mine: float, theirs: float) -> float:
    if exponent == 0 or mine == theirs:
        return 0.5
    return float(1 / (1 + (theirs / mine if exponent == 1 else (theirs / mine) ** exponent)))


@kernel
def _sooner(stop: float, start: float, first_gap: float, last_gap: float) -> float:
    """The fraction of the way at which two lines cross, if in (`start`, `stop`); else `stop`."""
    if (first_gap < 0) == (last_gap < 0):
        return stop
    crossing = first_gap / (first_gap - last_gap)
    return crossing if start < crossing < stop else stop


@kernel
def _payment_over(
    cdf: Distribution, left: _Point, right: _Point, first: float, last: float, floor: float
) -> tuple[float, float]:
    """E[payment; left < g ≤ right] if the unclipped payment is linear from `first` to `last`, and
    the rounding error that steep segments add."""
    knot = seek(cdf.knots, left.global_bid, 0)
    global_bid, mass = left.global_bid, height(cdf, left.global_bid, knot)
    covered, paid = area(cdf, global_bid, knot), max(min(first, left.most), left.least, floor)
    start, total, error = 0.0, 0.0, 0.0
    while start < 1:
        stop = _sooner(1.0, start, first - left.least, last - right.least)
        stop = _sooner(stop, start, first - left.most, last - right.most)
        if floor > 0:
            stop = _sooner(stop, start, floor - first, floor - last)
            stop = _sooner(stop, start, floor - left.least, floor - right.least)
            stop = _sooner(stop, start, floor - left.most, floor - right.most)
        # Counting back from the right end makes the last segment stop exactly there.
        back = 1 - stop
        next_global_bid = max(
            right.global_bid - back * (right.global_bid - left.global_bid), global_bid
        )
        least = right.least - back * (right.least - left.least)
        most = right.most - back * (right.most - left.most)
        next_paid = max(min(last - back * (last - first), most), least, floor)
        knot = seek(cdf.knots, next_global_bid, knot)
        next_mass, next_covered = (
            height(cdf, next_global_bid, knot),
            area(cdf, next_global_bid, knot),
        )
        width, rise = next_global_bid - global_bid, next_paid - paid
        if width > 0:
            mean = min(max((next_covered - covered) / width, mass), next_mass)
            total += next_paid * next_mass - paid * mass - rise * mean
            if abs(rise) > 2 * width:
                error += abs(rise) * min(next_mass - mass, ROUNDING * next_global_bid / width)
        start, global_bid, paid, mass, covered = (
            stop,
            next_global_bid,
            next_paid,
            next_mass,
            next_covered,
        )
    return total, error


@kernel
def _chord(
    terms: Terms, own: float, partner: float, left: _Point, right: _Point
) -> tuple[float, float, float]:
    """The ends of a chord of the unclipped payment, and how far the payment can stray from it."""
    mine, theirs = _weights(terms, own, partner, left.global_bid)
    next_mine, next_theirs = _weights(terms, own, partner, right.global_bid)
    # Both weights are linear here, so their ratio, and with it the share, is monotone.
    turn = abs(next_mine * theirs - next_theirs * mine)
    if turn == 0:
        share = next_share = _share(terms.exponent, mine + next_mine, theirs + next_theirs)
    else:
        share = _share(terms.exponent, mine, theirs)
        next_share = _share(terms.exponent, next_mine, next_theirs)
    stray = change = abs(next_share - share)
    smallest = min(mine, next_mine) * min(theirs, next_theirs)
    if change and smallest > 0:
        # The share's slope, times the width, is exponent·share·(1 − share)·turn / (mine·theirs).
        middling = min(max(0.5, min(share, next_share)), max(share, next_share))
        steepest = middling * (1 - middling) / smallest
        flattest = min(share * (1 - share), next_share * (1 - next_share))
        flattest /= max(mine, next_mine) * max(theirs, next_theirs)
        stray = min(change, abs(terms.exponent) * turn * (steepest - flattest) / 4)
    stray *= max(abs(left.rest), abs(right.rest))
    stray += change * abs(right.rest - left.rest) / 4
    room = max(left.most - left.least, right.most - right.least)
    return left.base + share * left.rest, right.base + next_share * right.rest, min(stray, room)


@kernel
def _curved_payment_over(
    terms: Terms, cdf: Distribution, own: float, partner: float, left: _Point, stop: float
) -> tuple[float, float]:
    """Like `_payment_over`, for a curved payment, by chords. The global bid must be uniform."""
    whole = width = stop - left.global_bid
    total, error = 0.0, 0.0
    while left.global_bid < stop:
        end = min(left.global_bid + width, stop)
        right = _point(terms, own, partner, end)
        first, last, stray = _chord(terms, own, partner, left, right)
        # Where a weight vanishes the chords never get close, but soon they carry no probability.
        small = stray * min(256 * width / whole, 1.0) <= terms.tolerance
        if not small and width > _SHORTEST * stop:
            width /= 2
            continue
        paid, rounding = _payment_over(cdf, left, right, first, last, 0.0)
        mass = height(cdf, end, seek(cdf.knots, end, 0))
        mass -= height(cdf, left.global_bid, seek(cdf.knots, left.global_bid, 0))
        total, error = total + paid, error + rounding + stray * mass + ROUNDING * stop
        left = right
        width *= 1.5 if 2.25 * stray < terms.tolerance else 1.0
    return total, error


@kernel
def core_rebate(terms: Terms, cdf: Distribution, own: float, partner: float) -> tuple[float, float]:
    """E[own bid − payment; the two locals win] over the global bid, and a bound on its error."""
    mine, theirs = terms.own_reserve + own, terms.partner_reserve + partner
    share, floor = _share(terms.exponent, mine, theirs), 0.0
    if terms.common_level and terms.partner_reserve > 0:
        level = terms.partner_reserve * (mine / theirs) ** terms.exponent
        floor = min(max(level - terms.own_reserve, 0.0), own)
    total, error = floor * cdf.heights[0], 0.0
    left = _point(terms, own, partner, 0.0)
    for stop in (min(own, partner), max(own, partner), own + partner):
        right = _point(terms, own, partner, stop)
        if stop > left.global_bid:
            if terms.curved:
                paid, stray = _curved_payment_over(terms, cdf, own, partner, left, stop)
            else:
                first, last = left.base + share * left.rest, right.base + share * right.rest
                paid, stray = _payment_over(cdf, left, right, first, last, floor)
            total, error = total + paid, error + stray
        left = right
    wins = height(cdf, left.global_bid, seek(cdf.knots, left.global_bid, 0))
    return own * wins - total, error
