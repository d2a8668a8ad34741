"""Random small auctions beyond the paper's model: units, items sold apart, procurement, plug-in
formats, and XOR sales with a stated worth, a budget or a step."""

from itertools import combinations_with_replacement, product
from math import factorial
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

import cabne_pipeline as cabne
from audit.cases import BUNDLES, Types, random_amounts, random_axis
from audit.plugins import halfway, rebate

RULES = {
    "units": ["uniform-price", "discriminatory", "vcg", "third-price", "rebate"],
    "apart": ["simultaneous:price=first", "simultaneous:price=second"],
    "procurement": ["first-price", "first-price", "second-price", "split-award"],
    "xor": ["first-price", "first-price", "vcg", "vcg-nearest", "halfway"],
    "ranks": ["prizes", "gsp", "gfp"],
    "item": ["entry-fee", "first-price", "second-price", "all-pay"],
}
FORMATS = [(kind, rule) for kind, rules in RULES.items() for rule in rules]


class Terms(NamedTuple):
    """A bidder's (k, d + 1) worth, the constant last, and the limits on his bids."""

    worth: np.ndarray
    budget: float | None
    step: float | None
    sorted: bool
    together: bool

    def worth_at(self, values):
        return values @ self.worth[:, :-1].T + self.worth[:, -1]

    def allows(self, bids):
        fine = (bids >= 0).all(axis=1)
        if self.sorted:
            fine &= (np.diff(bids) <= 0).all(axis=1)
        if self.step:
            fine &= (np.abs(bids / self.step - np.round(bids / self.step)) < 1e-11).all(axis=1)
        if self.budget:
            fine &= bids.max(axis=1) <= self.budget
            fine &= bids.sum(axis=1) * self.together <= self.budget * (1 + 1e-12)
        return fine


class Format(NamedTuple):
    domain: cabne.Domain
    mechanism: cabne.Mechanism
    profile: dict
    types: list[Types]
    terms: list[Terms]
    settings: dict
    origin: tuple

    def __repr__(self):
        return f"make_format{self.origin}"


def _cells(rng, count, in_order, most, roundness):
    """Priors, the partition, and for the cells that can occur: their numbers, chances, vertices."""
    size = int(rng.integers(1, max(int(most ** (1 / count)), 2) + 1))
    axes = [random_axis(rng, size, 0, 1, roundness) for _ in range(1 if in_order else count)]
    priors, edges, chances, ends = zip(*axes * (count // len(axes)), strict=True)
    numbers, masses, vertices = [], [], []
    for number, cell in enumerate(product(*(range(len(each)) for each in chances))):
        corners = np.array(list(product(*(own[k] for own, k in zip(ends, cell, strict=True)))))
        mass = np.prod([own[k] for own, k in zip(chances, cell, strict=True)])
        if in_order and list(cell) != sorted(cell, reverse=True):
            continue
        if in_order:  # Any order of the draws gives this cell.
            mass *= factorial(count) / np.prod([factorial(cell.count(k)) for k in set(cell)])
            corners = np.sort(corners)[:, ::-1]
        numbers.append(number), masses.append(mass), vertices.append(corners)
    return priors, cabne.Partition.grid(edges), numbers, np.array(masses), np.array(vertices)


def _lot(rng, kind, units):
    """A bidder's bundles, and the names of his bids if they are not one for each."""
    if kind == "units":
        demand = int(rng.integers(1, min(units, 2) + 1))
        return [["U"] * (k + 1) for k in range(demand)], [f"b{k}" for k in range(demand)]
    if kind == "apart":
        both = rng.random() < 0.6
        return (
            ([["A"], ["B"], ["A", "B"]], ["A", "B"]) if both else ([[rng.choice(["A", "B"])]], None)
        )
    if kind == "ranks":
        return [[f"P{k}"] for k in range(units)], ["one"]
    if kind == "item":
        return [["A"]], None
    pool = BUNDLES
    if kind == "procurement":
        pool = [list(b) for n in (1, 2) for b in combinations_with_replacement("AB", n)]
        pool = [b for b in pool if b.count("B") < 2 and b.count("A") <= units]
    return [pool[k] for k in rng.choice(len(pool), rng.integers(1, 3), replace=False)], None


def _bidder(rng, name, kind, rule, units, most, roundness):
    bundles, named = _lot(rng, kind, units)
    count, slots = (
        1 if rule in ("gsp", "gfp") else int(rng.choice([1, 1, 2, 2, 3])),
        len(named or bundles),
    )
    in_order = bool(count > 1 and rng.random() < 0.5)
    priors, partition, numbers, masses, values = _cells(rng, count, in_order, most, roundness)
    worth = np.round(rng.random((len(bundles), count + 1)) * [*[1] * count, rng.random() < 0.3], 1)
    if rng.random() < 0.15 and kind != "ranks":  # A worth may fall as a value rises.
        worth[:, -1] += worth[:, 0] * priors[0].high
        worth[:, 0] *= -1
    truth = worth[:slots]
    if kind in ("units", "apart") and rng.random() < 0.7:  # Then truth may be dominant.
        sums = np.tri(slots) if kind == "units" else np.array([[1, 0], [0, 1], [1, 1]])
        worth = sums[: len(bundles), :slots] @ truth
    budget = rng.choice([None, None, 0.8, 0.85]) if kind != "procurement" else None
    step = rng.choice([None, None, None, 0.1, 0.25])
    terms = Terms(worth, budget, step, kind == "units", bool(named))

    def text(row):
        return " + ".join(
            f"{float(c)!r} * {n}" for c, n in zip(row, [*"xyz"[:count], 1], strict=True)
        )

    bidder = cabne.Bidder(
        name,
        bundles,
        priors,
        worth=list(map(text, worth)),
        value_names=list("xyz"[:count]),
        bids=named and dict(zip(named, map(text, truth), strict=True)),
        sorted_values=in_order,
        sorted_bids=terms.sorted,
        budget=budget,
        step=step,
    )
    bids = random_amounts(rng, (len(partition), slots), roundness)
    if rng.random() < 0.6:
        near = rng.uniform(1, 1.5) if kind == "procurement" else rng.uniform(0.4, 1.1)
        bids[numbers] = near * np.maximum(
            terms._replace(worth=truth).worth_at(values.mean(axis=1)), 0
        )
        bids = np.where(rng.random(bids.shape) < roundness, bids.round(1), bids)
    bids = bidder.allowed.nearest(bids)
    assert terms.allows(bids).all()
    types = Types(bids[numbers], masses, values)
    return bidder, cabne.PiecewiseConstant(partition, bids), types, terms


def make_format(kind, rule, seed):
    rng = np.random.default_rng(seed)
    roundness, units = rng.choice([0, 0.5, 1]), int(rng.integers(1, 4 if kind == "units" else 3))
    count = int(rng.integers(3 if rule == "third-price" else 2, 4))
    while True:
        made = [
            _bidder(rng, f"B{k}", kind, rule, units, 9 if count == 2 else 4, roundness)
            for k in range(count)
        ]
        bidders, strategies, types, terms = map(list, zip(*made, strict=True))
        goods = {good for each in bidders for bundle in each.awards for good in bundle}
        options = {"units": {"U": units}} if kind == "units" else {}
        if kind == "procurement":
            cap = rng.choice([None, None, 0.7, 1.5, np.inf])
            options = {
                "procurement": True,
                "cap": cap,
                "units": {"A": units} if "A" in goods else None,
            }
        try:
            domain = cabne.Domain(bidders, **options)
            break
        except cabne.InputError:  # The goods cannot be covered.
            continue
    reserve = 0.0 if kind in ("procurement", "ranks") else rng.choice([0, 0, 0.1, 0.2])
    if rule in ("halfway", "rebate"):
        mechanism = {"halfway": halfway, "rebate": rebate}[rule](reserve, 1)
    else:
        mechanism = cabne.get_mechanism(
            rule, **{"reserve": reserve} if reserve and rule != "all-pay" else {}
        )
    settings = {"seed": int(rng.integers(1000)), "epsilon": float(rng.choice([5e-3, 1e-3]))}
    if mechanism.breakpoints and rng.random() < 0.5:  # The enclosure must then find the best bid.
        settings["bid_points"] = 3
    profile = dict(zip(domain.names, strategies, strict=True))
    return Format(domain, mechanism, profile, types, terms, settings, (kind, rule, seed))


def formats(chosen=FORMATS):
    return st.builds(
        lambda each, seed: make_format(*each, seed), st.sampled_from(chosen), st.integers(0, 2**32)
    )
