"""Ties that are missed by about their width never make ε too small."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from audit.cases import Case, Types
from audit.exact import outcomes
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.verify import near_ties
from tests.verify.auctions import FIRST_PRICE, NEAREST, steps

A, B, BOTH = ["A"], ["B"], ["A", "B"]
MISS = 7e-13
UNEQUAL = cabne.get_mechanism("first-price", reserve={"A": 0, "B": 50})


def known(rule, *bidders, **options):
    """Each bidder is his bundles, his known values and his bids. The first is X."""
    made, profile, types = [], {}, []
    for index, (bundles, values, bids) in enumerate(bidders):
        priors = [cabne.prior("discrete", values=[value]) for value in values]
        made.append(cabne.Bidder(f"Y{index}" if index else "X", bundles, priors))
        cell = cabne.Partition.grid([[value, value] for value in values])
        profile[made[-1].name] = cabne.PiecewiseConstant(cell, [bids])
        types.append(Types(np.array([bids]), np.ones(1), np.array([[values]])))
    return Case(cabne.Domain(made, **options), rule, profile, types, {})


def other(bundle, bid):
    return [bundle], [bid], [bid]


def loss_of_x(case):
    """By whole auctions, on both sides of every multiple of a quarter near 0 or the cap."""
    own = case.types[0]
    axis = np.maximum(np.add.outer(np.arange(13) / 4, [-2e-7, -1e-7, 1e-7, 2e-7]).ravel(), 0)
    axis = np.append(axis, case.domain.cap - axis) if case.domain.cap else axis
    wins, paid = outcomes(case, 0, np.vstack([own.bids, grid_points([axis] * own.bids.size)]))
    utilities = case.domain.sign * (wins @ own.values[0, 0] - paid)
    return utilities.max() - utilities[0]


def epsilon_of_x(case, **settings):
    fixed = case.domain.names[1:]
    found = cabne.certify(*case[:3], epsilon=1e-3, fixed=fixed, **settings)
    assert found.kind == "bound"
    return found.epsilon


OPPONENTS = other(A, 0.5), other(A, 0.5 - MISS), other(B, 0.5)
CASES = {
    "opponents nearly tie": known(FIRST_PRICE, ([BOTH], [2], [1]), *OPPONENTS),
    "under a core rule": known(NEAREST, ([BOTH, A], [2, 0], [1, 0]), *OPPONENTS),
    "units": known(
        FIRST_PRICE,
        ([A], [0], [1]),
        *(other(B, bid) for bid in (0.5, 0.5 - 2 * MISS)),
        other(BOTH, 1.5),
        other(["C"], 0.25),
        units={"C": 2},
    ),
    "one winner": known(FIRST_PRICE, ([A], [0], [1 + MISS]), other(A, 1), other(A, 1 - MISS)),
    "unequal reserves": known(UNEQUAL, ([A], [2], [1 - 1e-11]), other(A, 1), other(BOTH, 1)),
    "an exact tie beside them": known(
        UNEQUAL, ([A], [0], [1]), other(A, 1), other(A, 1 - 1e-11), other(BOTH, 1)
    ),
    "who wins beside him": known(
        cabne.get_mechanism("proxy"),
        ([A], [3], [3]),
        other(B, 0.5),
        other(["C"], 0.5),
        other(["B", "C"], 1 - 2e-12),
        other(["A", "B", "C"], 1.25),
    ),
    "two bids in a procurement": known(
        FIRST_PRICE,
        ([A, BOTH], [0, 1], [0.5 + 1e-11, 1]),
        other(B, 0.5),
        procurement=True,
        cap=1e4,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_small_auctions_are_run_one_by_one(name):
    loss = loss_of_x(CASES[name])
    assert loss <= epsilon_of_x(CASES[name]) + 1e-9 <= loss + 1e-3


@pytest.mark.parametrize("name", CASES)
def test_large_ones_get_an_allowance(name, monkeypatch):
    monkeypatch.setattr(near_ties, "_MOST_AUCTIONS", 0)
    assert epsilon_of_x(CASES[name]) + 1e-9 >= loss_of_x(CASES[name])


@pytest.mark.parametrize("confidence", [None, 0.9])
@pytest.mark.parametrize("rule", [FIRST_PRICE, cabne.get_mechanism("vcg")])
def test_sampled_near_ties_are_allowed_for(rule, confidence):
    case = known(rule, ([BOTH], [2], [1]), *OPPONENTS)
    asked = {"integration": "plain", "samples": 2**12, "confidence": confidence}
    assert epsilon_of_x(case, **asked) >= loss_of_x(case) == pytest.approx(2 / 3)


def test_a_near_tie_with_a_partner_is_allowed_for():
    """X wins a third of the ties at his high value, where the best bid earns 1."""
    prior = cabne.prior("discrete", values=[0, 2])
    bundles = {"X": BOTH, "Y1": A, "Y2": A, "Y3": B}
    domain = cabne.Domain(
        [cabne.Bidder(name, [bundle], prior) for name, bundle in bundles.items()],
        correlation=cabne.Mixture(list(bundles), 1),
    )
    bids = 1, 0.5, 0.5 - MISS, 0.5
    profile = {name: steps([0, 1, 2], [0, bid]) for name, bid in zip(bundles, bids, strict=True)}
    assert epsilon_of_x(Case(domain, FIRST_PRICE, profile, [], {}), samples=64) >= 2 / 3


def test_a_step_that_nearly_ties_is_allowed_for():
    """The step at 1 wins half of the ties, where a table would count three ways to lose."""
    losers = other(A, 1 - MISS), other(A, 1 - MISS)
    case = known(FIRST_PRICE, ([A], [2], [0]), other(A, 1), *losers, other(B, 0))
    bidders = attrs.evolve(case.domain.bidders[0], step=1 + MISS), *case.domain.bidders[1:]
    case = case._replace(domain=cabne.Domain(bidders))
    wins, _ = outcomes(case, 0, np.array([[1 + MISS]]))
    assert epsilon_of_x(case) + 1e-9 >= wins[0, 0] == 0.5


def test_ties_that_only_rounding_spoils_cost_nothing(monkeypatch):
    monkeypatch.setattr(near_ties, "_MOST_AUCTIONS", 0)
    others = other(A, 0.1), other(B, 0.2), other(BOTH, 0.3)
    assert epsilon_of_x(known(FIRST_PRICE, ([BOTH], [1.3], [0.3]), *others)) == pytest.approx(2 / 3)


def test_a_tiny_bid_of_an_ally_is_no_near_tie(monkeypatch):
    monkeypatch.setattr(near_ties, "_MOST_AUCTIONS", 0)
    case = known(NEAREST, ([A], [1], [0.5]), other(B, 1e-13), other(BOTH, 0.25))
    assert epsilon_of_x(case) < 1e-3
