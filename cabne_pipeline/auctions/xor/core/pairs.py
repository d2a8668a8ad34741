"""The mean payment of the first of two winners over a global bidder's bid, in closed form.

A rising global bid raises what the two must pay together, and each VCG payment bends once on the
way. Between bends, a rule without weights adds to the VCG payment the positive part of the minimum
or the maximum of two lines. Nothing here branches, so that a loop over bids vectorises.
"""

from cabne_pipeline.auctions.xor.core.payments import Charge, Pair, Rule, amount_of, is_unweighted
from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats

_TINY = 1e-300
_Lines = tuple[float, float, float]


@inlined
def has_closed_form(rule: Rule) -> bool:
    """Whether this is a core rule without weights, which this module can integrate."""
    return is_unweighted(rule) and rule.charge not in (Charge.BID.value, Charge.VCG.value)


@inlined
def with_global_bid(pair: Pair, asked: float) -> Pair:
    """The pair's need and VCG payments when a global bidder makes them pay at least `asked`."""
    need = max(pair.need, asked)
    vcg, other_vcg = max(pair.vcg, need - pair.other_bid), max(pair.other_vcg, need - pair.bid)
    return Pair(pair.bid, vcg, pair.other_bid, other_vcg, need)


@inlined
def _lines(rule: Rule, pair: Pair, asked: float) -> _Lines:
    """The first winner's VCG payment, and the two candidates for that winner's payment."""
    bid, vcg, other_bid, other_vcg, need = with_global_bid(pair, asked)
    if rule.charge == Charge.PROXY.value:
        return vcg, need / 2, other_vcg
    if rule.charge == Charge.PROPORTIONAL.value:
        ratio = bid / other_bid if other_bid > 0 else 0.0
        return vcg, need * (bid / max(bid + other_bid, _TINY)), other_vcg * ratio
    lead = amount_of(rule.reference, bid, vcg, 0.0)
    lead -= amount_of(rule.reference, other_bid, other_vcg, 0.0)
    return vcg, (need + lead) / 2, need - other_vcg


@inlined
def _chosen(rule: Rule, x: float, y: float) -> float:
    return min(x, y) if rule.charge == Charge.NEAREST.value else max(x, y)


@inlined
def _positive_mean(first: float, last: float) -> float:
    """The mean of the positive part of a line with these end values."""
    above = max(first, 0.0) + max(last, 0.0)
    return above * (above / max(abs(first) + abs(last), _TINY)) / 2


@inlined
def _bent_mean(share: float, first: float, bend: float, last: float) -> float:
    return share * _positive_mean(first, bend) + (1 - share) * _positive_mean(bend, last)


@inlined
def mean_payment(rule: Rule, bid: float, start: _Lines, stop: _Lines) -> float:
    """The mean payment on an interval where all three `_lines` are linear, given their ends."""
    (vcg, x, y), (vcg_end, x_end, y_end) = start, stop
    # The lines cross at this share of the way. If they do not, any share will do.
    share = abs(x - y) / max(abs(x - y) + abs(x_end - y_end), _TINY)
    x_bend, y_bend = x + share * (x_end - x), y + share * (y_end - y)
    first, bend, last = (
        _chosen(rule, x, y),
        _chosen(rule, x_bend, y_bend),
        _chosen(rule, x_end, y_end),
    )
    above = first - vcg, bend - vcg - share * (vcg_end - vcg), last - vcg_end
    mean = (vcg + vcg_end) / 2 + _bent_mean(share, above[0], above[1], above[2])
    if rule.charge == Charge.PROXY.value:  # The common level may exceed the bid.
        mean -= _bent_mean(share, first - bid, bend - bid, last - bid)
    return mean


@inlined
def _piece(rule: Rule, pair: Pair, start: float, stop: float) -> float:
    ends = _lines(rule, pair, start), _lines(rule, pair, stop)
    return (stop - start) * mean_payment(rule, pair.bid, ends[0], ends[1])


@inlined
def _integral(rule: Rule, pair: Pair, low: float, high: float) -> float:
    """The integral of the first winner's payment as `asked` runs from `low` to `high`."""
    own, other = pair.vcg + pair.other_bid, pair.other_vcg + pair.bid
    rising = max(low, min(pair.need, high))
    first, second = max(rising, min(own, other, high)), max(rising, min(max(own, other), high))
    vcg, x, y = _lines(rule, pair, low)
    before = (rising - low) * min(pair.bid, max(vcg, _chosen(rule, x, y)))
    before += _piece(rule, pair, rising, first)
    return before + _piece(rule, pair, first, second) + _piece(rule, pair, second, high)


@inlined
def _fill(
    rule: Rule,
    pair: Pair,
    nets: Floats,
    other_vcgs: Floats,
    reserves: float,
    low: float,
    tops: Floats,
    paid: Floats,
) -> None:
    for bid in range(len(paid)):
        moved = Pair(pair.bid + nets[bid], pair.vcg, pair.other_bid, other_vcgs[bid], pair.need)
        paid[bid] = _integral(rule, moved, low + reserves, tops[bid] + reserves)


@subroutine
def fill_pair_integrals(
    rule: Rule,
    pair: Pair,
    nets: Floats,
    other_vcgs: Floats,
    reserves: float,
    low: float,
    tops: Floats,
    paid: Floats,
) -> None:
    """Fills `paid` with the integral of the payment at each of the `nets`, over global net bids
    from `low` to that bid's entry in `tops`. `pair` describes the winners at a net bid of zero.
    Each branch makes the charge a constant, so its loop is compiled without the other rules'
    terms."""
    if rule.charge == Charge.NEAREST.value:
        rule = Rule(Charge.NEAREST.value, rule.reference, 0, 0.0)
        _fill(rule, pair, nets, other_vcgs, reserves, low, tops, paid)
    elif rule.charge == Charge.PROXY.value:
        rule = Rule(Charge.PROXY.value, 0, 0, 0.0)
        _fill(rule, pair, nets, other_vcgs, reserves, low, tops, paid)
    else:
        rule = Rule(Charge.PROPORTIONAL.value, 0, 0, 0.0)
        _fill(rule, pair, nets, other_vcgs, reserves, low, tops, paid)
