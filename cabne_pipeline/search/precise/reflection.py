"""Rewriting a one-item auction with costs or a stated worth as an equivalent plain sale.

Only the item's worth matters to a bidder, however many values make it up. A supplier with cost c
who asks p is a buyer with value T − c who bids T − p, where T is the highest cost. The price cap
becomes a reserve. A bidder who stays away is one whose value is zero.
"""

from collections.abc import Callable, Mapping
from functools import partial

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import each_covers_alone
from cabne_pipeline.auctions.xor.core.payments import Charge, Rule
from cabne_pipeline.auctions.xor.engine import Engine
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.records.profile import truthful
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy
from cabne_pipeline.strategies.grids import value_axes
from cabne_pipeline.values.samplers import Sobol
from cabne_pipeline.values.transformed import affine_image, or_else_zero

# A worth of several values is sampled this often, and read at this many quantiles.
_SAMPLES, _QUANTILES = 2**18, 1025
# Rounding to a step of this share of ε does no harm.
_FINE_STEP = 0.5
# Control points on each axis, for two values and for three.
_POINTS = {2: 193, 3: 41}


def plain_sale(state: State) -> State:
    """The state of the equivalent plain one-item sale, or `state` itself if none is called for."""
    domain, rule = state.domain, state.mechanism
    if domain.plain or not _is_one_item(state) or (domain.procurement and rule.pricing != "bid"):
        return state
    top, bidders = _top(domain), []
    for each in domain.bidders:
        terms = domain.sign * np.append(each.worth[0], each.fixed_worth)
        prior = _prior_of(each.values, each.sorted_values, tuple(terms[:-1]), top + terms[-1])
        prior = or_else_zero(prior, each.participation)
        bundles = [["item"]] if domain.procurement else each.bundles
        bidders.append(Bidder(each.name, bundles, prior, utility=each.utility))
    if domain.procurement:
        reserve = max(top - domain.price_cap, 0.0)
        rule = attrs.evolve(rule, outcome=Engine(Rule(Charge.BID.value), reserve), reserve=reserve)
    sale = Domain(bidders, correlation=domain.correlation)
    return attrs.evolve(state, domain=sale, mechanism=rule, profile=truthful(sale))


def through_a_plain_sale(
    state: State, solve: Callable[[State], Mapping[str, Strategy]]
) -> dict[str, Strategy]:
    """The representatives' strategies, from those that `solve` finds for the `plain_sale`."""
    found = solve(sale := plain_sale(state))
    return {
        name: found[name] if sale is state else _translated(state.domain, name, found[name])
        for name in state.leaders
    }


def _translated(domain: Domain, name: str, strategy: Strategy) -> Strategy:
    """Translate a strategy of the `plain_sale` back into the domain's own values and bids."""
    assert isinstance(strategy, PiecewiseLinear)
    bidder, top = domain.bidders[domain.index(name)], _top(domain)
    if len(bidder.values) > 1:
        axes = value_axes(bidder, _POINTS[len(bidder.values)])
    else:  # Every control point, and its neighbours, since rounding may close the gap of a jump.
        worth = domain.sign * (strategy.axes[0] - top)
        points = (worth - bidder.fixed_worth[0]) / bidder.worth[0, 0]
        gap = 8 * np.spacing(max(top, strategy.axes[0][-1])) / abs(bidder.worth[0, 0])
        at_jumps = points[np.flatnonzero(np.abs(np.diff(points)) < gap)]
        points = np.concatenate([points, at_jumps - gap, at_jumps + gap, bidder.low, bidder.high])
        axes = (np.unique(np.clip(points, bidder.low, bidder.high)),)
    worth = bidder.worth_at(bidder.in_order(grid_points(axes)))
    bids = np.maximum(top + domain.sign * strategy(top + domain.sign * worth), 0)
    return PiecewiseLinear(axes, bids.reshape(*map(len, axes), 1))


def _is_one_item(state: State) -> bool:
    """Whether `plain_sale` applies. The search itself tests for one winner and for budgets."""
    domain = state.domain
    # A copula or a mixture stays as it is if every value is scaled, or every one is reflected.
    in_step = domain.scalar and all(b.worth.min() > 0 for b in domain.bidders)
    return (
        len(domain.bidders) > 1
        and (domain.independent or (in_step and domain.model is None and not domain.occasional))
        and domain.private
        and not (domain.has_sellers or state.settings.fixed)
        and (domain.xor_sale or (domain.procurement and domain.xor and each_covers_alone(domain)))
        and all(
            len(each.awards) == 1
            and (each.step or 0) <= _FINE_STEP * state.epsilon
            and each.worth.any()
            and not each.rows
            and all(prior.continuous for prior in each.values)
            for each in domain.bidders
        )
    )


def _top(domain: Domain) -> float:
    """T, the highest cost. If a supplier may find no rival, prices reach the cap, and so does T."""
    if not domain.procurement:
        return 0.0
    highest = max(float(each.top_worth[0]) for each in domain.bidders)
    return max(highest, domain.price_cap) if domain.occasional else highest


def _prior_of(
    priors: tuple[Prior, ...], in_order: bool, slopes: tuple[float, ...], start: float
) -> Prior:
    """The distribution of start + slopes · values."""
    if len(priors) == 1:
        return affine_image(priors[0], slopes[0], start)
    parameters = {"of": priors, "in_order": in_order, "slopes": slopes, "start": start}
    points = np.vstack([Sobol()(_SAMPLES, len(priors), 0), grid_points([[0, 1]] * len(priors))])
    points = np.sort(points)[:, ::-1] if in_order else points
    terms = (slope * p.quantile(u) for slope, p, u in zip(slopes, priors, points.T, strict=True))
    shares = (1 - np.cos(np.linspace(0, np.pi, _QUANTILES))) / 2  # Dense towards the thin ends.
    worth = np.maximum(np.quantile(start + sum(terms), shares), 0)
    cdf, quantile = partial(_between, worth, shares), partial(_between, shares, worth)
    return Prior("worth", parameters, float(worth[0]), float(worth[-1]), cdf, quantile)


def _between(points: Floats, heights: Floats, at: Floats) -> Floats:
    return np.asarray(np.interp(at, points, heights))
