"""Random small auctions beyond the paper's Theorem 2, and their losses by enumeration.

Each case breaks an assumption or two: a mixture, a non-linear utility, worth that depends on the
others' signals, or dependence among a bidder's own values. Every auction is run for every
combination of the others' cells, at many values inside each own cell, so the loss found is a lower
bound that assumes nothing about where in a cell it peaks.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy import stats

import cabne_pipeline as cabne
from audit.cases import Types, random_amounts
from audit.exact import STEP, corners, thresholds

KINDS = ["mixture", "risk", "mixture and risk", "common", "common and risk", "rows", "copula"]
RULES = ["first-price", "first-price", "vcg", "vcg-nearest", "proxy"]
SHAPES = {
    "item": [[["A"]], [["A"]], [["A"]]],
    "llg": [[["A"]], [["B"]], [["A", "B"]]],
    "either": [[["A"], ["B"]], [["A"]], [["B"]]],
}


def kinked(payoff):
    """Rising, and neither concave nor convex."""
    return np.where(payoff < 0, 2 * payoff, np.minimum(payoff, 0.2) + np.maximum(payoff - 0.4, 0))


class Dependent(NamedTuple):
    """With probability `gamma` the first two share their quantiles. `slopes` is (bidders, bidders):
    what each signal adds to each other's worth."""

    domain: cabne.Domain
    mechanism: cabne.Mechanism
    profile: dict
    types: list[Types]
    settings: dict
    gamma: float
    slopes: np.ndarray

    def __repr__(self):
        lines = [f"{self.mechanism.label}, {self.domain.correlation}, {self.settings}"]
        for bidder, types in zip(self.domain.bidders, self.types, strict=True):
            lines.append(
                f"{bidder}\n  bids {types.bids.tolist()}, chances {types.chances.tolist()}"
            )
        return "\n".join(lines)


def _axis(rng, discrete, high):
    """A prior, its cells' edges, their probabilities, and values throughout each."""
    if discrete:
        atoms = high * np.unique(random_amounts(rng, 3, 0.5))
        chances = rng.dirichlet(np.ones(len(atoms)))
        prior = cabne.prior("discrete", values=atoms, weights=chances)
        return prior, np.append(atoms, atoms[-1]), chances, atoms[:, None]
    edges, alpha = np.concatenate([[0], np.sort(rng.random(2)), [1]]), rng.choice([0.5, 1, 2])
    inside = np.linspace(high * edges[:-1], np.nextafter(high * edges[1:], 0), 9).T
    return cabne.prior("power", alpha=alpha, high=high), high * edges, np.diff(edges**alpha), inside


def _types(rng, axes, rho):
    values = np.array([list(product(*cell)) for cell in product(*(axis[3] for axis in axes))])
    chances = np.prod(list(product(*(axis[2] for axis in axes))), axis=1)
    if rho:
        scores = [stats.norm.ppf(np.cumsum([1e-15, *axis[2]]).clip(0, 1 - 1e-15)) for axis in axes]
        normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
        below = normal.cdf(np.array(list(product(*scores)))).reshape(len(scores[0]), -1)
        chances = np.diff(np.diff(below, axis=0), axis=1).ravel()
    bids = values.mean(axis=1) * rng.uniform(0.4, 1.1)
    return Types(np.where(rng.random(bids.shape) < 0.4, bids.round(1), bids), chances, values)


def _rows(rng, edges):
    """Types for twelve observed rows, one for each, though several share a cell."""
    rows = np.unique(random_amounts(rng, (12, 2), 0.5), axis=0)
    chances, partition = rng.dirichlet(np.ones(len(rows))), cabne.Partition.grid(edges)
    strategy = cabne.PiecewiseConstant(partition, 0.6 * partition.centres.round(1))
    return cabne.observed(rows, chances), strategy, Types(strategy(rows), chances, rows[:, None])


def make_dependent(kind, rule, seed):
    rng = np.random.default_rng(seed)
    own_values = kind in ("rows", "copula") or (kind == "risk" and rng.random() < 0.25)
    shape = SHAPES["either" if own_values else rng.choice(["item", "llg"])]
    discrete, alike = rng.random() < 0.3 or kind == "common and risk", rng.random() < 0.4
    slopes = ("common" in kind) * rng.choice([0, 0.5, 1, -0.2], (3, 3)) * (1 - np.eye(3))
    rho, gamma = rng.choice([-0.6, 0.8]) * (kind == "copula"), 0.0
    bidders, profile, types, axes = [], {}, [], None
    for index, bundles in enumerate(shape):
        name, options = f"B{index}", {}
        if not (index == 1 and "mixture" in kind and (alike or discrete)):
            axes = [
                _axis(rng, discrete, len(bundle) * rng.choice([1, 1, 0.7])) for bundle in bundles
            ]
        priors, edges = [axis[0] for axis in axes], [axis[1] for axis in axes]
        types.append(_types(rng, axes, rho * (index == 0)))
        profile[name] = cabne.PiecewiseConstant(cabne.Partition.grid(edges), types[-1].bids)
        if kind == "rows" and not index:
            priors, profile[name], types[-1] = _rows(rng, [[0, 0.5, 1]] * 2)
        if "risk" in kind and (not index or rng.random() < 0.3):
            options["utility"] = [cabne.CRRA(0.5), cabne.CARA(2.0), kinked][rng.integers(3)]
        if "common" in kind:
            terms = (f"{slope} * B{k}.v" for k, slope in enumerate(slopes[index]))
            options["worth"] = f"v + 0.6 + {' + '.join(terms)}"
        bidders.append(cabne.Bidder(name, bundles, priors, **options))
    correlation = None
    if "mixture" in kind:
        correlation = cabne.Mixture(["B0", "B1"], gamma := float(rng.choice([0.3, 0.5, 1])))
    elif rho:
        correlation = cabne.GaussianCopula(np.eye(4) + rho * np.pad([[0, 1], [1, 0]], (0, 2)))
    settings = {"seed": int(rng.integers(1000)), "proof": kind == "mixture" and rng.random() < 0.5}
    settings["epsilon"] = 0.02 if "risk" in kind and own_values else 0.004
    mechanism = cabne.get_mechanism(rule, reserve=float(rng.choice([0, 0, 0.1])))
    domain = cabne.Domain(bidders, correlation=correlation)
    return Dependent(domain, mechanism, profile, types, settings, gamma, slopes)


def dependent_cases():
    kinds, rules = st.sampled_from(KINDS), st.sampled_from(RULES)
    return st.builds(make_dependent, kinds, rules, st.integers(0, 2**32))


def _worlds(case, own, value):
    """(n, bidders) cells of the others and their probabilities, given his own value."""
    chances = [np.ones(1) if k == own else each.chances for k, each in enumerate(case.types)]
    cells = np.array(list(product(*(range(len(each)) for each in chances))))
    masses = np.prod([each[cells[:, k]] for k, each in enumerate(chances)], axis=0)
    if not case.gamma:
        return cells, masses
    ends = [np.cumsum([0, *each.chances]) for each in case.types[:2]]
    if own == 2:  # The two cells' ranges of quantiles overlap by this much.
        low, high = (np.array([ends[k][cells[:, k] + side] for k in (0, 1)]) for side in (0, 1))
        shared = np.maximum(high.min(axis=0) - low.max(axis=0), 0)
    else:
        mine, his = (case.domain.bidders[k].values[0] for k in (own, 1 - own))
        theirs = value if mine == his else his.quantile(mine.cdf(value))
        shared = cells[:, 1 - own] == case.profile[f"B{1 - own}"].partition.locate(theirs[None])[0]
    return cells, (1 - case.gamma) * masses + case.gamma * shared * chances[2][cells[:, 2]]


def _mean_signals(case, index):
    types, prior = case.types[index], case.domain.bidders[index].values[0]
    if prior.atoms is not None:
        return types.values[:, 0, 0]
    low, high = types.values[:, [0, -1], 0].T / prior.high
    power = prior.parameters.get("alpha", 1)
    return (
        prior.high
        * power
        / (power + 1)
        * (high ** (power + 1) - low ** (power + 1))
        / types.chances
    )


def utilities(case, own, values, bids):
    """(q, m), for (q, d) values and (m, r) bids."""
    bidder, cells = case.domain.bidders[own], _worlds(case, own, values[0])[0]
    auctions, added = np.zeros((len(bids), len(cells), 3, case.domain.width)), np.zeros(len(cells))
    for index, types in enumerate(case.types):
        made = bids[:, None] if index == own else types.bids[cells[:, index]]
        auctions[:, :, index, : made.shape[-1]] = made
        if case.slopes[own, index]:
            added += case.slopes[own, index] * _mean_signals(case, index)[cells[:, index]]
    wins, paid = case.mechanism.outcome(case.domain, auctions.reshape(-1, 3, case.domain.width))
    wins = wins[:, own, : bids.shape[1]].reshape(len(bids), len(cells), -1)
    prices = paid[:, own].reshape(len(bids), -1, 1) / wins.sum(axis=2, keepdims=True).clip(1e-300)
    prices = bids[:, None] if case.mechanism.name == "first-price" else prices
    unit = case.domain.scale if isinstance(bidder.utility, cabne.CRRA) else 1.0
    found = []
    for value in values:
        payoffs = value + (0.6 if bidder.stated_worth else 0) + added[:, None] - prices
        felt = unit * bidder.utility(payoffs / unit) if bidder.utility else payoffs
        found.append((wins * felt).sum(axis=2) @ _worlds(case, own, value)[1])
    return np.array(found)


def largest_loss(case, own):
    types, levels = case.types[own], thresholds(case, own)
    slots, points = levels.shape[1], corners(levels)
    sides = STEP * np.array(list(product((-1, 0, 1, 2), repeat=slots)))
    grid = list(product(np.linspace(0, 3, round(300 ** (1 / slots))), repeat=slots))
    bids = np.vstack([(points[:, None] + sides).reshape(-1, slots), grid, types.bids]).clip(0)
    values = types.values.reshape(-1, types.values.shape[2])
    if case.gamma and own < 2 and case.domain.bidders[own].values[0].atoms is None:
        edges = (
            case.domain.bidders[own].values[0].quantile(np.cumsum(case.types[1 - own].chances[:-1]))
        )
        values = np.vstack([values, np.outer([1 - 1e-9, 1 + 1e-9], edges).reshape(-1, 1)])
    played = case.profile[f"B{own}"](values)
    earned = [
        utilities(case, own, v[None], b[None])[0, 0] for v, b in zip(values, played, strict=True)
    ]
    return max(float((utilities(case, own, values, bids).max(axis=1) - earned).max()), 0.0)
