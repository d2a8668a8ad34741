"""Evaluating a bidder's non-linear utility, with checks on what it returns."""

import numpy as np

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.utility import CRRA, ROI

_TRIED, _ROUNDING = 2049, 1e-14
# With a return on investment, a reserve must be at least this share of the value range. Lower bids
# never win then, and this floor keeps their return finite.
LEAST_PRICE = 1e-6


def is_rising(domain: Domain, bidder: int, paid: float = 0.0) -> bool:
    """Whether the bidder's utility never falls, judging by a grid of payoffs. The grid covers the
    worth at stake, and payments up to `paid` by the bidder (to the bidder, in a procurement)."""
    top = max(float(domain.top_worths[bidder].max()), domain.scale)
    beyond = -domain.sign * np.linspace(0, paid, _TRIED)
    payoffs = np.union1d(np.linspace(-top, top, _TRIED), beyond)
    utilities = utility_of(domain, bidder, payoffs, top)
    return bool((np.diff(utilities) >= -_ROUNDING * np.abs(utilities[1:])).all())


def utility_of(domain: Domain, bidder: int, payoffs: Floats, prices: Floats | float) -> Floats:
    """The bidder's non-linear utility of these payoffs, shifted so that zero has utility 0.

    The `prices` that were paid for them matter only to a return on investment.
    """
    utility, name = domain.bidders[bidder].utility, domain.names[bidder]
    assert utility is not None
    if isinstance(utility, ROI):
        return utility(payoffs, np.maximum(np.divide(prices, domain.scale), LEAST_PRICE))
    unit = domain.scale if isinstance(utility, CRRA) else 1.0
    with np.errstate(all="ignore"):
        try:
            utilities = np.asarray(utility(payoffs / unit), dtype=np.float64)
            zero = np.asarray(utility(np.zeros(1)), dtype=np.float64)
        except (TypeError, ValueError):
            # A function of one number, such as one built on the math module.
            each = np.vectorize(utility, otypes=[np.float64])
            try:
                utilities, zero = each(payoffs / unit), each(np.zeros(1))
            except (TypeError, ValueError, ArithmeticError) as error:
                raise InputError(
                    f"the utility of {name!r} must take any payoff, losses included: {error}"
                ) from error
    if utilities.shape != payoffs.shape or not np.isfinite(utilities - zero).all():
        raise InputError(
            f"the utility of {name!r} must give a finite number for any payoff, losses included"
        )
    return np.asarray(unit * (utilities - zero))
