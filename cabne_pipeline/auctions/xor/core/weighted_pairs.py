"""Bounds on the payment of one of two winners under a weighted rule, as a global bid varies.

They hold on an interval on which all `Terms` are affine in the global bid and the gap keeps its
sign. The ratio of two affine weights is monotone, and hence so is the winner's share of the gap. So
the payment lies between the payments computed with the shares at the two ends.
"""

from cabne_pipeline.auctions.xor.core.pairs import mean_payment
from cabne_pipeline.auctions.xor.core.payments import Rule, Terms, share_of, unlimited
from cabne_pipeline.kernels.compiled import inlined

# A zero weight can make the payment jump at the very end of a piece, so nodes stay this far inside.
INSET = 1e-9


@inlined
def terms_at(first: Terms, last: Terms, way: float) -> Terms:
    """The terms at the fraction `way` of the interval from `first` to `last`."""
    return Terms(
        first.least + way * (last.least - first.least),
        first.most + way * (last.most - first.most),
        first.reference + way * (last.reference - first.reference),
        first.gap + way * (last.gap - first.gap),
        first.weight + way * (last.weight - first.weight),
        first.other_weight + way * (last.other_weight - first.other_weight),
        first.zero,
    )


@inlined
def way_to_no_gap(first: Terms, last: Terms) -> float:
    """The fraction of the interval at which the gap changes its sign, or 1 if it does not."""
    way = first.gap / (first.gap - last.gap) if first.gap * last.gap < 0 else 1.0
    return way if way > INSET else 1.0


@inlined
def _mean_at(rule: Rule, first: Terms, last: Terms, share: float) -> float:
    start = first.least, unlimited(rule, first, share), first.most
    return mean_payment(rule, 0.0, start, (last.least, unlimited(rule, last, share), last.most))


@inlined
def mean_and_doubt(rule: Rule, first: Terms, last: Terms) -> tuple[float, float]:
    """An estimate of the mean payment over the interval, and a bound on its error."""
    early, late = terms_at(first, last, INSET), terms_at(first, last, 1 - INSET)
    one, other = share_of(rule, early), share_of(rule, late)
    # Two weights that both vanish are equal again, so the share may turn back.
    if (max(early.weight, early.other_weight) > first.zero) != (
        max(late.weight, late.other_weight) > first.zero
    ):
        one, other = 0.0, 1.0
    mean = _mean_at(rule, first, last, one)
    other_mean = mean if one == other else _mean_at(rule, first, last, other)
    return (mean + other_mean) / 2, abs(mean - other_mean) / 2
