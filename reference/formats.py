"""Sealed-bid formats with known equilibria. Those of contests, positions and entry fees need the
packages in plugins/."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import cabne_pipeline as cabne


class Case(NamedTuple):
    """`bids` takes (n, d) values to the (n, r) bids of all but those who are `truthful`.

    Where the equilibrium is unique, `pinned` takes the values to the bids that it determines.
    """

    domain: str | cabne.Domain
    rule: str
    bids: Callable | dict | None
    pinned: Callable | None = lambda v: True
    truthful: tuple[str, ...] = ()
    loss: float = 0.0

    def auction(self):
        domain = cabne.get_domain(self.domain) if isinstance(self.domain, str) else self.domain
        return domain, cabne.get_mechanism(self.rule)

    def profile(self):
        if isinstance(self.bids, dict):
            return self.bids
        names = self.auction()[0].names
        return {name: "truthful" if name in self.truthful else self.bids for name in names}


def pooling(price):
    return lambda cost: np.tile([price, 2 * price], (len(cost), 1))


def twice(bid):
    return lambda v: np.hstack([bid(v), bid(v)])


def entry(bidders, reserve, fee):
    start = brentq(lambda z: (z - reserve) * z ** (bidders - 1) - fee, reserve, 1)

    def bids(v):
        v = np.maximum(v, 1e-9)
        surplus = (v**bidders - start**bidders) / bidders
        return (v > start) * (v - (fee + surplus) / v ** (bidders - 1))

    domain, rule = f"single-item:bidders={bidders}", f"entry-fee:fee={fee},reserve={reserve}"
    return Case(domain, rule, bids, away_from([start]))


def sum_of_two(values):
    """The mean of a triangular value, given that it is below one's own."""
    w = values.sum(axis=1, keepdims=True)
    high = np.maximum(w, 1)
    return np.where(w < 1, 2 * w / 3, (high**2 - high**3 / 3 - 1 / 3) / (1 - (2 - high) ** 2 / 2))


def away_from(jumps):
    return lambda v: np.abs(v - jumps).min(axis=1, keepdims=True) > 0.01


def tullock(values, exponent):
    known = [cabne.prior("discrete", values=[value]) for value in values]
    domain = cabne.Domain([cabne.Bidder(f"B{k + 1}", [["prize"]], known[k]) for k in range(2)])
    share = np.prod(values) ** exponent / np.sum(np.power(values, exponent)) ** 2
    return Case(domain, f"tullock:exponent={exponent}", lambda v: exponent * v * share)


STEPS = [6 / 41, 6 / 19, 6 / 11, 2 / 3]
LOCALS = ("L1", "L2")
EQUILIBRIA = {
    "procurement, first price": Case("procurement", "first-price", lambda c: c + (1 - c) / 2),
    "the same, five suppliers on [1, 2]": Case(
        "procurement:bidders=5,low=1,high=2", "first-price", lambda c: c + (2 - c) / 5
    ),
    "procurement, second price": Case("procurement:bidders=3", "second-price", lambda c: c),
    "split award, pooling at 0.42": Case("split-award", "split-award", pooling(0.42), None),
    "split award, pooling at 0.70": Case("split-award", "split-award", pooling(0.7), None),
    "split award, winner takes all": Case(
        "split-award", "split-award", lambda c: (c + 1.4) / 2 - [0.3, 0], None
    ),
    "two units, VCG": Case("multi-unit", "vcg", lambda v: v),
    "two units, uniform price": Case("multi-unit", "uniform-price", lambda v: v * [1, 0], None),
    "three units, uniform price": Case(
        "multi-unit:units=3,demand=2", "uniform-price", lambda v: v ** [1, 2], None
    ),
    "two units, discriminatory, flat": Case(
        "multi-unit:flat=true", "discriminatory", twice(lambda v: v / 2)
    ),
    "two units, discriminatory": Case("multi-unit", "discriminatory", None, None),
    "synergy, one global bidder": Case(
        "synergy", "simultaneous", twice(lambda v: v / 0.75), lambda v: v < 0.75, LOCALS
    ),
    "synergy, two global bidders": Case(
        "synergy:bonus=1,globals=2",
        "simultaneous",
        twice(lambda v: np.where(v < 0.5, 4 * v / (1 + 4 * v**2), v + 0.5)),
        truthful=LOCALS,
    ),
    "synergy, first prices": Case("synergy", "simultaneous:price=first", None, None),
    "first price, a worth of two values": Case(
        cabne.Domain(
            cabne.Bidder(name, [["A"]], cabne.prior(), value_names=["a", "b"], worth="a + b")
            for name in ("B1", "B2")
        ),
        "first-price",
        sum_of_two,
    ),
    "second price": Case("single-item:bidders=3", "second-price", lambda v: v),
    "third price, three bidders": Case("single-item:bidders=3", "third-price", lambda v: 2 * v),
    "third price, five bidders": Case("single-item:bidders=5", "third-price", lambda v: v * 4 / 3),
    "bids in steps of 0.1": Case(
        "single-item:step=0.1",
        "first-price",
        lambda v: (v >= STEPS).sum(axis=1, keepdims=True) / 10,
        away_from(STEPS),
    ),
    "a budget of 0.3": Case(
        "single-item:budget=0.3",
        "first-price",
        lambda v: np.where(v < 3 / 7, v / 2, 0.3),
        away_from([3 / 7]),
    ),
    "entry fee": entry(2, 0, 0.1),
    "entry fee and reserve, three bidders": entry(3, 0.2, 0.05),
    "two prizes": Case("contest", "prizes", lambda v: 2 / 3 * v**3 + (v**2 - 4 * v**3 / 3) / 2),
    "Tullock, exponent 1": tullock([1, 0.5], 1),
    "Tullock, exponent 0.5": tullock([1, 2], 0.5),
    "generalised second price": Case("positions", "gsp", np.log1p),
}
WRONG = {
    "split award, pooling at 0.40": Case("split-award", "split-award", pooling(0.4), loss=0.02),
    "split award, pooling at 0.75": Case("split-award", "split-award", pooling(0.75), loss=0.05),
}


def distance(case, profile):
    """The largest, as a share of the range, from the bids that the equilibrium determines."""
    if case.pinned is None:
        return None
    domain, most = case.auction()[0], 0.0
    exact = cabne.as_profile(domain, case.profile())
    for bidder in domain.bidders:
        shares = np.random.default_rng(0).random((4000, len(bidder.values)))
        values = bidder.in_order(bidder.low + shares * (bidder.high - bidder.low))
        errors = np.abs(profile[bidder.name](values) - exact[bidder.name](values))
        most = max(most, float((errors * case.pinned(values)).max()))
    return most / domain.scale
