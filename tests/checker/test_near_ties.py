"""Ties that are missed by about their width never make ε too small."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from audit.cases import Case, Types
from audit.exact import outcomes
from cabne_pipeline.checker.integrals import utilities
from cabne_pipeline.records.partition import grid_points
from tests.small_auctions import FIRST_PRICE, NEAREST, VCG, observed, steps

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


def partners(rule, bundles, low_bids, high_bids, **options):
    """All have the same value, 0 or 2. The first is X, and has the `options`."""
    prior, names = observed(0, 2), ["X", *(f"Y{k}" for k in range(1, len(bundles)))]
    bidders = [cabne.Bidder(n, [each], prior) for n, each in zip(names, bundles, strict=True)]
    bidders[0] = attrs.evolve(bidders[0], **options)
    made = (steps([0, 1, 2], bids) for bids in zip(low_bids, high_bids, strict=True))
    domain = cabne.Domain(bidders, correlation=cabne.Mixture(names, 1))
    return Case(domain, rule, dict(zip(names, made, strict=True)), [], {})


def loss_of_x(case):
    """By whole auctions, on both sides of every multiple of a quarter near 0 or the cap."""
    own = case.types[0]
    axis = np.maximum(np.add.outer(np.arange(13) / 4, [-2e-7, -1e-7, 1e-7, 2e-7]).ravel(), 0)
    axis = np.append(axis, case.domain.cap - axis) if case.domain.cap else axis
    wins, paid = outcomes(case, 0, np.vstack([own.bids, grid_points([axis] * own.bids.size)]))
    earned = case.domain.sign * (wins @ own.values[0, 0] - paid)
    return earned.max() - earned[0]


def epsilon_of_x(case, **settings):
    fixed = case.domain.names[1:]
    found = cabne.certify(*case[:3], epsilon=1e-3, fixed=fixed, **settings)
    assert found.kind != "estimate"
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
    monkeypatch.setattr(utilities, "_MOST_AUCTIONS", 0)
    assert epsilon_of_x(CASES[name]) + 1e-9 >= loss_of_x(CASES[name])


@pytest.mark.parametrize("confidence", [None, 0.9])
@pytest.mark.parametrize("rule", [FIRST_PRICE, cabne.get_mechanism("vcg")])
def test_sampled_near_ties_are_allowed_for(rule, confidence):
    case = known(rule, ([BOTH], [2], [1]), *OPPONENTS)
    asked = {"integration": "plain", "samples": 2**12, "confidence": confidence}
    assert epsilon_of_x(case, **asked) >= loss_of_x(case) == pytest.approx(2 / 3)


def test_a_near_tie_with_a_partner_is_allowed_for():
    """X wins a third of the ties at his high value, where the best bid earns 1."""
    case = partners(FIRST_PRICE, [BOTH, A, A, B], [0] * 4, [1, 0.5, 0.5 - MISS, 0.5])
    assert epsilon_of_x(case, samples=64) >= 2 / 3


@pytest.mark.parametrize("limit", ["step", "budget"])
def test_a_near_tie_that_no_bid_gets_past_is_allowed_for(limit):
    """The bid at 1 wins half of the ties, where a table would count three ways to lose."""
    losers = other(A, 1 - MISS), other(A, 1 - MISS)
    case = known(FIRST_PRICE, ([A], [2], [0]), other(A, 1), *losers, other(B, 0))
    bidders = attrs.evolve(case.domain.bidders[0], **{limit: 1 + MISS}), *case.domain.bidders[1:]
    case = case._replace(domain=cabne.Domain(bidders))
    wins, _ = outcomes(case, 0, np.array([[1 + MISS]]))
    assert epsilon_of_x(case) + 1e-9 >= wins[0, 0] == 0.5


def test_a_step_that_nearly_ties_with_partners_is_allowed_for():
    bids = [0, 5.5, 5.5, 5.5], [0, 1, 1 - MISS, 1 - MISS]
    assert epsilon_of_x(partners(FIRST_PRICE, [A] * 4, *bids, step=1 + MISS)) >= 0.5


def test_a_tie_that_a_huge_bid_widens_is_allowed_for():
    """The tie is 0.1 wide, so X wins half of the time with a bid of 0.91, and pays no more."""
    case = known(NEAREST, ([A], [0.95], [0]), other(A, 1), ([B], [1], [1e11]))
    wins, paid = outcomes(case, 0, np.array([[0.91]]))
    assert cabne.certify(*case[:3], fixed=["Y1", "Y2"]).kind == "bound"
    assert epsilon_of_x(case) >= 0.95 * wins[0, 0] - paid[0] == pytest.approx(0.02)


def test_a_tie_that_a_partner_widens_is_allowed_for():
    case = partners(NEAREST, [A, A, B], [0, 1, 0], [0, 2.05, 1e11])
    assert epsilon_of_x(case) >= (2 - 1.96) / 2


def test_a_huge_bid_that_he_cannot_beat_costs_nothing():
    assert epsilon_of_x(known(NEAREST, ([A, B], [1, 1], [0, 0]), ([BOTH], [1], [1e11]))) < 1e-3


@pytest.mark.parametrize("proof", [False, True])
def test_a_tie_that_a_huge_reserve_widens_is_allowed_for(proof):
    """Truth wins half of a payoff of 0.08, and a higher bid all of it."""
    rule = cabne.get_mechanism("vcg", reserve={"A": 0, "B": 1e11})
    domain, _, profile, *_ = known(rule, ([A], [1], [1]), ([BOTH], [1], [1e11 + 0.92]))
    found = cabne.certify(domain, rule, profile | {"X": "truthful"}, fixed=["Y1"], proof=proof)
    assert found.epsilon >= 0.04


def informed(rule, bundle, bids, rival=1):
    """Z's signal of 0 or 2 is what A is worth to X, who bids nothing. Y bids on A too."""
    own = cabne.Bidder("X", [A], observed(0), worth="v + Z.v")
    others = cabne.Bidder("Y", [A], observed(1)), cabne.Bidder("Z", [bundle], observed(0, 2))
    profile = {"X": steps([0, 0], [0]), "Y": steps([1, 1], [rival]), "Z": steps([0, 1, 2], bids)}
    return Case(cabne.Domain([own, *others]), rule, profile, [], {})


@pytest.mark.parametrize(
    ("case", "bid"),
    [
        (informed(FIRST_PRICE, B, [1, 10]), 1 - 5e-12),
        (informed(VCG, B, [1, 10]), 1 - 5e-12),
        (informed(FIRST_PRICE, A, [1, 1 - MISS]), 1 + MISS),
        (informed(UNEQUAL, BOTH, [0, 50]), 1 - 2e-11),
        (informed(FIRST_PRICE, B, [1e4, 1e4], rival=0.5), 0.5 + 1e-7),
    ],
    ids=["widths", "widths under VCG", "misses", "reserves", "wider than a nudge"],
)
def test_a_bid_that_picks_the_ties_of_high_worth_is_allowed_for(case, bid):
    theirs = [case.profile[name]([0, 2])[:, 0] for name in ("Y", "Z")]
    wins, paid = case.mechanism.outcome(case.domain, np.transpose([[bid, bid], *theirs])[..., None])
    assert 0.52 > epsilon_of_x(case) >= np.mean(wins[:, 0, 0] * [0, 2] - paid[:, 0]) > 0.08


def test_bids_that_win_beside_any_other_are_no_tie():
    own = cabne.Bidder("X", [A], observed(0), worth="v + Z.v")
    domain = cabne.Domain([own, cabne.Bidder("Z", [B], observed(0, 2))])
    profile = {"X": steps([0, 0], [0]), "Z": steps([0, 1, 2], [1, 10])}
    assert epsilon_of_x(Case(domain, FIRST_PRICE, profile, [], {})) < 1e-3


def test_ties_that_only_rounding_spoils_cost_nothing(monkeypatch):
    monkeypatch.setattr(utilities, "_MOST_AUCTIONS", 0)
    others = other(A, 0.1), other(B, 0.2), other(BOTH, 0.3)
    assert epsilon_of_x(known(FIRST_PRICE, ([BOTH], [1.3], [0.3]), *others)) == pytest.approx(2 / 3)


def test_a_tiny_bid_of_an_ally_is_no_near_tie(monkeypatch):
    monkeypatch.setattr(utilities, "_MOST_AUCTIONS", 0)
    case = known(NEAREST, ([A], [1], [0.5]), other(B, 1e-13), other(BOTH, 0.25))
    assert epsilon_of_x(case) < 1e-3
