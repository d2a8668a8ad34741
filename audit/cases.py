"""Random small auctions whose expected utilities are finite sums.

A case keeps each bidder's types in plain arrays, so that the exact loss needs no prior, partition
or strategy of the library.
"""

from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy import stats

import cabne_pipeline as cabne
from audit.plugins import PLUGINS

BUNDLES = [list(bundle) for size in (1, 2, 3) for bundle in combinations("ABC", size)]
REFERENCES = ["zero", "bid", "vcg", "shapley", "mirrored-bid", "mirrored-shapley"]
CORE_RULES = ["vcg-nearest", "vcg-nearest", "nearest-bid", "proxy", "proportional", "core"]
RULES = ["first-price"] * 4 + ["vcg"] * 2 + CORE_RULES + list(PLUGINS)
WEIGHTS = ["bid", "vcg-payment", "vcg-payoff", "shapley-payment", "shapley-payoff"]
# The most scenarios that anyone faces, by the most bids that anyone makes.
SCENARIOS = {1: 64, 2: 36, 3: 12, 4: 6}


class Types(NamedTuple):
    """One bidder's cells: (cells, r) bids, their probabilities, and (cells, k, d) values that
    span what is possible in each."""

    bids: np.ndarray
    chances: np.ndarray
    values: np.ndarray


class Case(NamedTuple):
    domain: cabne.Domain
    mechanism: cabne.Mechanism
    profile: dict
    types: list[Types]
    settings: dict

    def __repr__(self):
        lines = [f"{self.mechanism.label}, reserve {self.mechanism.reserve}, {self.settings}"]
        for bidder, types in zip(self.domain.bidders, self.types, strict=True):
            lines.append(f"{bidder.name} on {bidder.awards} from {bidder.low} to {bidder.high}")
            lines.append(f"  bids {types.bids.tolist()} with chances {types.chances.tolist()}")
        return "\n".join(lines)


def random_amounts(rng, shape, roundness):
    """Round amounts make ties, and odd ones keep them from being the only case."""
    return np.where(
        rng.random(shape) < roundness, rng.integers(0, 11, shape) / 10, rng.random(shape)
    )


def random_axis(rng, cells, level, scale, roundness):
    """A prior, the edges of its cells, their probabilities, and their least and greatest values."""
    rare = rng.random() < 0.25
    if rng.random() < 0.4:
        atoms = level + scale * np.unique(random_amounts(rng, cells, roundness))
        counts = rng.integers(1, 5, len(atoms))
        counts[rng.integers(len(atoms))] *= 500 if rare else 1
        if rng.random() < 0.7:
            prior = cabne.prior("sample", values=np.repeat(atoms, counts), interpolate=False)
        else:
            prior = cabne.prior(stats.rv_discrete(values=(atoms, counts / counts.sum())))
        return prior, np.append(atoms, atoms[-1]), counts / counts.sum(), np.c_[atoms, atoms]
    cuts = np.sort(rng.random(cells - 1))
    if rare and cells > 1:
        cuts[0] *= 1e-4
    shares, alpha = np.concatenate([[0], cuts, [1]]), rng.choice([1, 1, 0.5, 2])
    low = level + scale * rng.choice([0, 0, 0.5])
    prior = cabne.prior("power", alpha=alpha, low=low, high=low + scale)
    edges = low + scale * shares
    chances = np.diff(((edges - low) / (edges[-1] - low)) ** alpha)
    return prior, edges, chances, np.array(list(pairwise(edges)))


def _bidder(rng, name, slots, cells, level, scale, roundness, one_good):
    picks = [["A"]] if one_good else [BUNDLES[k] for k in rng.choice(7, slots, replace=False)]
    valued = int(rng.integers(1, min(slots, 3) + 1)) if rng.random() < 0.4 else min(slots, 3)
    counts = np.ones(valued, int)
    while np.prod(grown := counts + np.eye(valued, dtype=int)[rng.integers(valued)]) <= cells:
        counts = grown
    priors, edges, chances, ends = zip(
        *(random_axis(rng, count, level, scale, roundness) for count in counts), strict=True
    )
    contained = [sum(set(own) <= set(extra) for own in picks[:valued]) for extra in picks[valued:]]
    disposal = bool(max(contained, default=0) == 1 and rng.random() < 0.6)
    bidder = cabne.Bidder(
        name, picks[:valued], priors, extra_bundles=picks[valued:], free_disposal=disposal
    )
    values = np.array([list(product(*cell)) for cell in product(*ends)])
    masses = np.array([np.prod(cell) for cell in product(*chances)])
    worth = values.mean(axis=1) @ bidder.worth.T
    if all(prior.atoms is not None for prior in priors) and rng.random() < 0.5:
        return bidder, "truthful", Types(worth, masses, values)
    style = rng.choice(["any", "shaded", "shaded", "near"])
    bids = level + scale * random_amounts(rng, worth.shape, roundness) * rng.choice([1, 1, 1.5])
    if style != "any":
        shade = rng.uniform(0.4, 1) if style == "shaded" else rng.uniform(0.9, 1.1)
        bids = np.maximum(worth - level, 0) * shade / scale
        bids = level + scale * np.where(rng.random(bids.shape) < roundness, bids.round(1), bids)
    bids *= rng.random(bids.shape) < 0.9
    strategy = cabne.PiecewiseConstant(cabne.Partition.grid(edges), bids)
    return bidder, strategy, Types(bids, masses, values)


def _mechanism(rng, rule, goods, scale):
    reserve = scale * rng.choice([0, 0, 0.1, 0.3])
    if rng.random() < 0.15:
        reserve = {good: scale * rng.choice([0, 0.1, 0.25]) for good in goods}
    if rule in PLUGINS:
        return PLUGINS[rule](reserve, scale)
    if rule != "core":
        return cabne.get_mechanism(rule, reserve=reserve)
    return cabne.get_mechanism(
        rule,
        reference=str(rng.choice(REFERENCES)),
        weights=rng.choice(["", "inverse-"]) + rng.choice(WEIGHTS),
        amplification=float(rng.choice([0.5, 1, 2])),
        reserve=reserve,
    )


def make_case(rule, width, opponents, seed):
    """The first bidder makes `width` bids, and his `opponents` no more."""
    rng = np.random.default_rng(seed)
    roundness, level = rng.choice([0, 0.5, 1]), rng.choice([0] * 8 + [10, 1e4])
    scales = [1, 1, 1000, 0.01] if rng.random() < 0.2 else [rng.choice([1, 1, 1, 1e-3, 1e5])]
    one_good = width == 1 and rng.random() < 0.3
    cells = max(2, int(SCENARIOS[width] ** (1 / opponents)))
    made = []
    for index in range(opponents + 1):
        slots = int(rng.integers(1, width + 1)) if index and rng.random() < 0.4 else 1
        size = int(rng.integers(max(cells // 2, 1), min(cells, 12) + 1)) if cells < 24 else 12
        shape = slots if index else width, size, level * min(scales), rng.choice(scales)
        made.append(_bidder(rng, f"B{index}", *shape, roundness, one_good))
    if rng.random() < 0.15:  # A twin, so that one bidder may stand for another.
        twin, strategy, types = made[-2] if opponents > 1 else made[0]
        fields = {"extra_bundles": twin.extra_bundles, "free_disposal": twin.free_disposal}
        made[-1] = cabne.Bidder("twin", twin.bundles, twin.values, **fields), strategy, types
    bidders, strategies, types = zip(*made, strict=True)
    domain = cabne.Domain(bidders)
    settings = {"proof": bool(rng.random() < 0.3), "seed": int(rng.integers(1000))}
    if rng.random() < 0.5:
        settings["epsilon"] = float(min(scales) * rng.choice([1e-3, 1e-4]))
    mechanism = _mechanism(rng, rule, domain.goods, float(min(scales)))
    return Case(
        domain, mechanism, dict(zip(domain.names, strategies, strict=True)), types, settings
    )


def cases(rules=RULES):
    widths, opponents = st.integers(1, 4), st.sampled_from([1, 2, 2, 3])
    return st.builds(make_case, st.sampled_from(rules), widths, opponents, st.integers(0, 2**32))
