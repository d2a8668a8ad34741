"""Recovers values or costs from past first-price bids (Guerre, Perrigne and Vuong 2000).

With n alike bidders, the bid b at the quantile α of all bids is a best response for the value
b + α·q(α)/(n − 1), where q is the slope of the bids' quantile function. The gaps between sorted
bids are independent exponential draws with means in proportion to q, so a smooth q is fitted to
them by maximum likelihood. Unlike a kernel estimate, this has no bias at the ends of the bids.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats, flag
from cabne_pipeline.values.priors import MAX_OBSERVATIONS

# With fewer bids, or fewer distinct amounts, their density cannot be told from noise.
FEWEST_BIDS, _FEWEST_AMOUNTS = 50, 10
# The log of q is a polynomial of at most this degree, fitted to at most this many gaps.
_HIGHEST_DEGREE, _MOST_GAPS, _NEWTON_STEPS = 6, 2000, 30
# Bids contradict the model if values fall although each may be off by this many standard errors.
_ERRORS = 3


def values_from_bids(bids: ArrayLike, bidders: ArrayLike, procurement: bool = False) -> Floats:
    """Computes the (n,) values, or in a `procurement` the costs, that explain (n,) first-price
    bids.

    The bids must be all the bids, winning or not, from auctions of one item among alike,
    risk-neutral bidders with independent private values, in which no reserve or cap kept anyone
    from bidding. `bidders` is their number: one for all bids, or one for each bid. Bids from
    auctions of different sizes are treated apart, and each size needs at least 50 bids.

    Raises:
        InputError: if the bids are too few, or if no values could make them an equilibrium.

    Example:
        Four bidders with uniform values bid three quarters of their values.

        >>> import numpy as np, cabne_pipeline as cabne
        >>> values = cabne.values_from_bids(np.linspace(0, 0.75, 201), bidders=4)
        >>> values[[0, 100, 200]].round(2).tolist()
        [0.0, 0.5, 1.0]
    """
    amounts, counts = _checked(bids, bidders)
    sign, values = -1 if flag("procurement", procurement) else 1, np.zeros(len(amounts))
    for count in np.unique(counts):
        own = counts == count
        values[own] = sign * _signed_values(sign * amounts[own], int(count), sign)
    return np.maximum(values, 0)


def _checked(bids: ArrayLike, bidders: ArrayLike) -> tuple[Floats, Floats]:
    try:
        amounts, counts = (np.asarray(each, np.float64) for each in (bids, bidders))
    except (TypeError, ValueError) as error:
        raise InputError(f"bids and bidders must be numbers: {error}") from None
    if amounts.ndim != 1 or counts.shape not in ((), amounts.shape):
        raise InputError(
            "bids must be a list of numbers, and bidders one number or a list as long; their "
            f"shapes are {amounts.shape} and {counts.shape}"
        )
    if len(amounts) > MAX_OBSERVATIONS:
        raise TooLargeError(f"there are {len(amounts):,} bids; the limit is {MAX_OBSERVATIONS:,}")
    if not len(amounts):
        raise InputError(f"there are no bids; at least {FEWEST_BIDS} are needed")
    for row in np.flatnonzero(~(np.isfinite(amounts) & (amounts >= 0)))[:1]:
        raise InputError(f"bids[{row}] is {amounts[row]:g}; bids must be finite and not negative")
    counts = np.broadcast_to(counts, amounts.shape)
    for count in counts[~(np.isfinite(counts) & (counts >= 2) & (counts == counts.round()))][:1]:
        raise InputError(
            f"bidders must be a whole number of at least 2, not {count:g}; a lone bidder's bid "
            "says nothing about the value"
        )
    return amounts, counts


class _Gaps(NamedTuple):
    """Stretches of the sorted bids: the quantile and the bid at the middle of each, the `slopes` of
    the quantile function over them, and the number of bids that they span."""

    quantiles: Floats
    bids: Floats
    slopes: Floats
    sizes: Floats

    @classmethod
    def of(cls, amounts: Floats, ranks: Floats, total: int, most: float) -> "_Gaps":
        """At most `most` stretches with about equally many bids, between distinct `amounts`."""
        wanted = np.linspace(ranks[0], ranks[-1], int(most) + 1)
        ends = np.unique(np.interp(wanted, ranks, np.arange(len(ranks))).round().astype(int))
        amounts, ranks = amounts[ends], ranks[ends]
        quantiles, bids = ((each[1:] + each[:-1]) / 2 for each in (ranks / (total + 1), amounts))
        return cls(quantiles, bids, (total + 1) * np.diff(amounts) / np.diff(ranks), np.diff(ranks))


def _signed_values(bids: Floats, bidders: int, sign: int) -> Floats:
    """The values behind the bids of auctions of one size. Prices and costs come negated."""
    from scipy.integrate import cumulative_trapezoid
    from scipy.optimize import isotonic_regression

    amounts, index, copies = np.unique(bids, return_inverse=True, return_counts=True)
    if len(bids) < FEWEST_BIDS or len(amounts) < _FEWEST_AMOUNTS:
        raise InputError(
            f"too few bids from auctions with {bidders} bidders: there are {len(bids):,}, of "
            f"{len(amounts):,} different amounts, and at least {FEWEST_BIDS} of {_FEWEST_AMOUNTS} "
            "amounts are needed"
        )
    ranks = np.cumsum(copies) - (copies - 1) / 2  # Equal bids were rounded, and share their ranks.
    _check_model(_Gaps.of(amounts, ranks, len(bids), np.sqrt(len(bids)) / 2), bidders, sign)
    quantiles = ranks / (len(bids) + 1)
    slopes = _smooth_slopes(_Gaps.of(amounts, ranks, len(bids), _MOST_GAPS), quantiles)
    # The fitted quantile function is less noisy than the bids. It is fixed where they vary least.
    rises = cumulative_trapezoid(slopes, quantiles, initial=0)
    precisions = 1 / (slopes * quantiles * (1 - quantiles)) ** 2
    fitted = rises + np.average(amounts - rises, weights=precisions)
    values = fitted + quantiles * slopes / (bidders - 1)
    return np.asarray(isotonic_regression(values, weights=copies).x[index])


def _check_model(gaps: _Gaps, bidders: int, sign: int) -> None:
    """Raises unless values can rise with the bids, and costs be positive, to within the noise."""
    margins, doubt = gaps.quantiles * gaps.slopes / (bidders - 1), _ERRORS / np.sqrt(gaps.sizes)
    least, most = (gaps.bids + margins * np.exp(side * doubt) for side in (-1, 1))
    problem = f"the bids from auctions with {bidders} bidders contradict a first-price equilibrium"
    causes = "the auctions may differ too much in size or kind, or the bidders may have colluded"
    for later in np.flatnonzero(most < np.maximum.accumulate(least))[:1]:
        pair = np.sort([least[:later].argmax(), later])[::sign]
        (low, high), (first, second) = sign * gaps.bids[pair], sign * (gaps.bids + margins)[pair]
        word = "value" if sign > 0 else "cost"
        raise InputError(
            f"{problem}: a bid near {low:.4g} needs a {word} of about {first:.4g}, but the higher "
            f"bid {high:.4g} needs only {second:.4g}; {causes}"
        )
    for row in np.flatnonzero((least > 0) & (sign < 0))[:1]:
        raise InputError(
            f"{problem}: a bid near {-gaps.bids[row]:.4g} needs a negative cost; {causes}"
        )


def _smooth_slopes(gaps: _Gaps, quantiles: Floats) -> Floats:
    """q at these quantiles, from the model that Schwarz's criterion prefers. Besides a polynomial,
    the log of q may have a term for each end of the bids at which they thin out."""
    models = product(range(_HIGHEST_DEGREE + 1), (False, True), (False, True))
    best, least = np.zeros(0), np.inf
    for model in models:
        terms = _terms(gaps.quantiles, *model)
        if 2 * terms.shape[1] < len(terms) or not any(model):
            coefficients, misfit = _fitted(terms, gaps)
            if (score := 2 * misfit + terms.shape[1] * np.log(gaps.sizes.sum())) < least:
                inside = np.clip(quantiles, *gaps.quantiles[[0, -1]])
                best, least = np.exp(_terms(inside, *model) @ coefficients), score
    return best


def _terms(quantiles: Floats, degree: int, low_tail: bool, high_tail: bool) -> Floats:
    tails = np.log(np.column_stack([quantiles, 1 - quantiles]))[:, [low_tail, high_tail]]
    return np.hstack([np.polynomial.legendre.legvander(2 * quantiles - 1, degree), tails])


def _fitted(terms: Floats, gaps: _Gaps) -> tuple[Floats, float]:
    """The most likely coefficients of log q, by Fisher scoring, and their negative
    log-likelihood."""
    weights = np.sqrt(gaps.sizes)
    solver = np.linalg.pinv(weights[:, None] * terms) * weights
    coefficients = solver @ np.full(len(terms), np.log(np.average(gaps.slopes, weights=gaps.sizes)))
    for _ in range(_NEWTON_STEPS):
        step = solver @ (gaps.slopes * np.exp(-terms @ coefficients) - 1)
        coefficients = coefficients + step / max(np.abs(terms @ step).max(), 1)
    logs = terms @ coefficients
    return coefficients, float(gaps.sizes @ (logs + gaps.slopes * np.exp(-logs)))
