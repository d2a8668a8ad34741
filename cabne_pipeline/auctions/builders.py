"""Mechanisms made from a payment rule alone, on the efficient allocation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import checked_bids
from cabne_pipeline.auctions.guard import SelfChecking, as_output, blame, call_plugin
from cabne_pipeline.auctions.xor.allocation.market import market_of
from cabne_pipeline.auctions.xor.allocation.winners import UNDRAWN
from cabne_pipeline.auctions.xor.plugins.compiled import AuctionPricing, CompiledPricing
from cabne_pipeline.auctions.xor.plugins.outcomes import run_priced
from cabne_pipeline.auctions.xor.plugins.tables import tabulate_priced
from cabne_pipeline.auctions.xor.sale import Objective, Pricing, Winners, excess_over_vcg
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats, Indices, flag
from cabne_pipeline.records.mechanism import Mechanism, Reserve, Scenarios, as_reserve
from cabne_pipeline.registry import one_line

_CLAIMS = ("parameters", "pricing", "anonymous", "monotone", "dominant", "tabulate", "pieces")
# How far a payment may be from what a claim says, as a fraction of the largest bid.
_SLACK = 1e-6


@attrs.frozen
class _PricedOutcome(SelfChecking):
    """The efficient allocation, with payments from a user's function `price`.

    `selects_core` says that `price` can work from core constraints generated one at a time.
    `least_revenue` is the user's claim that it charges core payments of least revenue.
    """

    name: str
    price: Pricing
    reserve: Reserve
    selects_core: bool
    least_revenue: bool = False

    def __call__(self, domain: Domain, bids: ArrayLike) -> tuple[Floats, Floats]:
        return self.run(self.name, domain, bids)

    def run(
        self, name: str, domain: Domain, bids: ArrayLike, lots: Indices = UNDRAWN
    ) -> tuple[Floats, Floats]:
        bids, price = checked_bids(domain, bids), self._price(name)
        if self.least_revenue:
            price = partial(_price_of_least_revenue, name, price)
        try:
            market = market_of(domain, self.reserve)
        except TooLargeError:
            if not self.selects_core:
                raise
            from cabne_pipeline.auctions.xor.core.constraint_generation import run_large_auctions

            return run_large_auctions(domain, self.reserve, price, bids)
        return run_priced(market, price, bids, lots)

    def table(
        self, mechanism: Mechanism, domain: Domain, bidder: int, scenarios: Scenarios, bids: Floats
    ) -> tuple[Floats, Floats]:
        market = market_of(domain, self.reserve)
        return tabulate_priced(market, self._price(mechanism.name), bidder, scenarios, bids)

    def _price(self, name: str) -> Callable[[Winners], Floats]:
        """The user's rule, with a check of what it returns."""
        price = self.price
        if isinstance(price, CompiledPricing):
            price = call_plugin(name, price.current)
        return partial(_checked_price, name, price)


def _price_of_least_revenue(
    name: str, price: Callable[[Winners], Floats], winners: Winners
) -> Floats:
    """The rule's payments, checked to be VCG's for each winner who is in no set left short."""
    vcg, bids = winners.vcg.copy(), winners.all_bids.copy()
    settled = excess_over_vcg(winners) @ winners.sets <= 0
    paid = price(winners)
    off = np.abs(paid - vcg) > _SLACK * bids.max(axis=(1, 2))[:, None]
    for row, place in np.argwhere(settled & off)[:1]:
        fault = (
            f"claims least revenue, but charges {paid[row, place]:g} where the VCG payment "
            f"{vcg[row, place]:g} leaves no set short, at bids {bids[row].tolist()}"
        )
        raise blame(name, one_line(fault))
    return paid


def _checked_price(name: str, price: Pricing, winners: Winners) -> Floats:
    answer = call_plugin(name, price, winners)
    paid = as_output(name, "payments", answer, winners.bids.shape)
    if not np.isfinite(paid).all():
        row = np.argwhere(~np.isfinite(paid))[0, 0]
        fault = f"payments of {paid[row].tolist()}, at bids {winners.all_bids[row].tolist()}"
        raise blame(name, f"returned {one_line(fault)}")
    return paid


def _mechanism(outcome: _PricedOutcome, function: object, claims: dict[str, Any]) -> Mechanism:
    if not callable(function):
        raise InputError(f"mechanism {outcome.name!r}: expected a function, not {function!r}")
    for key in claims:
        if key not in _CLAIMS:
            known = ", ".join(_CLAIMS)
            raise InputError(f"mechanism {outcome.name!r}: unknown claim {key!r}; use {known}")
    return Mechanism(outcome.name, outcome, reserve=outcome.reserve, efficient=True, **claims)


def payment_rule(
    name: str, price: Pricing, *, reserve: Reserve = 0.0, least_revenue: bool = False, **claims: Any
) -> Mechanism:
    """A mechanism with the efficient allocation and the (n, k) payments of `price(winners)`.

    `price` is a NumPy or Numba function of a `Winners` batch. `least_revenue` claims that it
    charges core payments of least revenue, which is checked and implies `pricing="core"`. Other
    `claims` go to `Mechanism`.

    Example:
        A winner pays the bid, but at most 0.7. The payment bends where a bid reaches that cap, and
        declaring those planes as `pieces` lets a certificate cover every bid.

        >>> import numpy as np, cabne_pipeline as cabne
        >>> def at_the_cap(domain, bidder, bids):
        ...     count = len(domain.bidders[bidder].awards)
        ...     planes = np.column_stack([np.eye(count), np.full(count, -0.7)])
        ...     return np.tile(planes, (len(bids), 1, 1))
        >>> rule = cabne.payment_rule("cap", lambda won: won.bids.clip(0, 0.7), pieces=at_the_cap)
        >>> print(cabne.certify(cabne.get_domain("llg"), rule, "truthful", epsilon=0.01).kind)
        bound
    """
    least = flag("least_revenue", least_revenue)
    claims = {"pricing": "core"} | claims if least else claims
    return _mechanism(_PricedOutcome(name, price, as_reserve(reserve), False, least), price, claims)


def compiled_rule(name: str, price: AuctionPricing, **keywords: Any) -> Mechanism:
    """A `payment_rule` from a function for one auction, which Numba compiles.

    `price(winners, payments)` gets `Winners` without their axis of auctions, and sets the (k,)
    `payments`, which begin as the VCG payments. It is compiled again whenever a constant that it
    reads has changed.

    Example:
        >>> import numpy as np, cabne_pipeline as cabne
        >>> def halfway(winners, payments):
        ...     for k in range(len(payments)):
        ...         payments[k] += (winners.bids[k] - winners.vcg[k]) / 2
        >>> rule, bids = cabne.compiled_rule("halfway", halfway), np.array([[[0.9], [0.5], [1.0]]])
        >>> rule.outcome(cabne.get_domain("llg"), bids)[1].round(2).tolist()
        [[0.7, 0.3, 0.0]]
    """
    return payment_rule(name, CompiledPricing(price) if callable(price) else price, **keywords)


def core_rule(
    name: str,
    objective: Objective,
    *,
    least_revenue: bool = True,
    reserve: Reserve = 0.0,
    **claims: Any,
) -> Mechanism:
    """An efficient mechanism that charges the core payments that minimise a cvxpy objective.

    `objective(payments, winners)` returns a convex expression with one entry for each auction.
    With `least_revenue` it chooses among the core payments of least revenue only.
    """
    price = partial(_minimise, objective, flag("least_revenue", least_revenue))
    claims = {"pricing": "core" if least_revenue else "other"} | claims
    return _mechanism(_PricedOutcome(name, price, as_reserve(reserve), True), objective, claims)


def _minimise(objective: Objective, least_revenue: bool, winners: Winners) -> Floats:
    from cabne_pipeline.auctions.xor.plugins.core_objective import minimise

    return minimise(objective, least_revenue, winners)
