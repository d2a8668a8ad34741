"""A one-item auction with costs or a stated worth, as the plain sale that it amounts to.

A supplier with cost c who asks p is a buyer with value T − c who bids T − p, for any T that is at
least the highest cost. The price cap becomes a reserve.
"""

from functools import partial

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.auctions.xor.market import bundle_reserves, has_one_winner
from cabne_pipeline.auctions.xor.payments import Charge, Rule
from cabne_pipeline.records.allowed import ANY_BID
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.records.profile import truthful
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy


def plain_sale(state: State) -> State:
    """The state itself, unless it is a first-price auction that is a plain sale in disguise."""
    domain, mechanism = state.domain, state.mechanism
    if domain.plain or mechanism.pricing != "bid" or not has_one_winner(domain):
        return state
    free = all(
        b.allowed is ANY_BID and b.worth.all() and b.values[0].continuous for b in domain.bidders
    )
    reserves = bundle_reserves(domain, mechanism.reserve)
    if not free or len(domain.bidders) < 2 or np.ptp(reserves) or not domain.independent:
        return state
    reserve = max(_top(domain) - domain.price_cap, 0) if domain.procurement else reserves[0, 0]
    sale = Domain(
        Bidder(
            each.name,
            [["item"]],
            _moved(each.values[0], *_line(domain, each)),
            utility=each.utility,
        )
        for each in domain.bidders
    )
    engine = Engine(Rule(Charge.BID.value), float(reserve))
    rule = Mechanism(mechanism.name, engine, reserve=engine.reserve, efficient=True, pricing="bid")
    return attrs.evolve(state, domain=sale, mechanism=rule, profile=truthful(sale))


def from_plain_sale(domain: Domain, name: str, strategy: Strategy) -> Strategy:
    """A strategy of the `plain_sale`, in the domain's own terms."""
    assert isinstance(strategy, PiecewiseLinear)
    bidder = domain.bidders[domain.index(name)]
    (start, slope), prior = _line(domain, bidder), bidder.values[0]
    rising = slice(None, None, 1 if slope > 0 else -1)
    values = np.clip((strategy.axes[0][rising] - start) / slope, prior.low, prior.high)
    bids = np.maximum(_top(domain) + domain.sign * strategy.bids[rising], 0)
    # Rounding may close the gap of a jump, and the first and the last of equal values then mark it.
    distinct, first = np.unique(values, return_index=True)
    last = np.append(first[1:], len(values)) - 1
    points = np.concatenate([distinct, np.nextafter(distinct, np.inf), [prior.low, prior.high]])
    rows = np.concatenate([first, last, [0, len(values) - 1]])
    kept = np.concatenate([first >= 0, (first < last) & (distinct < prior.high), [True, True]])
    points, index = np.unique(points[kept], return_index=True)
    return PiecewiseLinear([points], bids[rows[kept][index]])


def _top(domain: Domain) -> float:
    return max(float(each.top_worth[0]) for each in domain.bidders) if domain.procurement else 0.0


def _line(domain: Domain, bidder: Bidder) -> tuple[float, float]:
    """His value in the sale is the first, plus the second times his own."""
    start = _top(domain) + domain.sign * float(bidder.fixed_worth[0])
    return start, domain.sign * float(bidder.worth[0, 0])


def _moved(prior: Prior, start: float, slope: float) -> Prior:
    low, high = sorted(max(start + slope * end, 0.0) for end in (prior.low, prior.high))
    line = prior, start, slope
    parameters = {"of": prior, "start": start, "slope": slope}
    return Prior("moved", parameters, low, high, partial(_cdf, *line), partial(_quantile, *line))


def _cdf(prior: Prior, start: float, slope: float, values: Floats) -> Floats:
    shares = prior.cdf(np.clip((values - start) / slope, prior.low, prior.high))
    return shares if slope > 0 else 1 - shares


def _quantile(prior: Prior, start: float, slope: float, shares: Floats) -> Floats:
    return np.maximum(start + slope * prior.quantile(shares if slope > 0 else 1 - shares), 0)
