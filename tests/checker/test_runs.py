"""Under common values, a bid among close thresholds may pick the auctions of high worth."""

import itertools

import numpy as np
import pytest

import cabne_pipeline as cabne
from audit.cases import Case
from tests.checker.test_near_ties import MISS, A, B, epsilon_of_x
from tests.small_auctions import FIRST_PRICE, observed, steps

TENDER = {"procurement": True, "cap": 1e9}


def common(rule, played, informer, *others, signals=(0, 2), value=1, budget=None, **options):
    """Z's signal is what A is worth to X, or costs him. The `informer` is Z's bundle and his bids
    at the low and the high signal. Each of the `others` is a bundle and a bid, at this `value`."""
    (bundle, bids), top = informer, max(signals)
    bidders = [
        cabne.Bidder("X", [A], observed(0), worth="v + Z.v", budget=budget),
        cabne.Bidder("Z", [bundle], observed(*signals)),
    ]
    profile = {"X": steps([0, 0], [played]), "Z": steps([0, top / 2, top], bids)}
    for index, (goods, bid) in enumerate(others):
        bidders.append(cabne.Bidder(f"Y{index}", [goods], observed(value)))
        profile[f"Y{index}"] = steps([value, value], [bid])
    return Case(cabne.Domain(bidders, **options), rule, profile, [], {})


def gain_of(case, bid, signals=(0, 2)):
    """Over the played bid, by whole auctions."""
    played, informer, *others = (case.profile[name] for name in case.domain.names)
    pairs = itertools.product([played([0])[0, 0], bid], informer(signals)[:, 0])
    bids = np.array([[*pair, *(each.bids[0, 0] for each in others)] for pair in pairs])
    wins, paid = case.mechanism.outcome(case.domain, bids[..., None])
    payoffs = wins[:, 0, 0].reshape(2, -1) * signals - paid[:, 0].reshape(2, -1)
    return case.domain.sign * (payoffs[1] - payoffs[0]).mean()


def test_a_near_tie_at_the_reserve_has_more_at_stake_than_the_spread():
    """At the reserve X wins whenever A is worth 1.2. When it is worthless he wins half of the
    ties, where a table counts seven ways in eight. Z's bid makes them 10⁻⁹ wide."""
    rule = cabne.get_mechanism("first-price", reserve={"A": 1, "B": 0, "C": 998})
    allies, signals = [(B, 1 - 1e3 * MISS), *[(B, 1 - 2e3 * MISS)] * 6], (0, *[1.2] * 7)
    case = common(rule, 0, (["A", "B", "C"], [1000, 0]), *allies, signals=signals)
    assert epsilon_of_x(case) >= gain_of(case, 1, signals) == pytest.approx(0.1125)


def test_a_bid_between_a_wide_tie_and_the_end_of_its_run_is_allowed_for():
    """The tie is 10⁻⁴ wide, and the bid tried is eight widths past it."""
    case = common(FIRST_PRICE, 0, (B, [1e8, 1e8]), (A, 0.5))
    assert 0.51 > epsilon_of_x(case) >= gain_of(case, 0.5 + 1.01e-4) > 0.499


def test_so_is_a_price_just_below_a_wide_tie_above_all_costs():
    case = common(FIRST_PRICE, 5, (B, [1e8, 1e8]), (A, 3), **TENDER)
    assert 2.01 > epsilon_of_x(case) >= gain_of(case, 3 - 1.01e-4) > 1.999


def test_a_price_that_picks_the_ties_of_low_cost_is_allowed_for():
    case = common(FIRST_PRICE, 5, (B, [10, 1]), (A, 1), **TENDER)
    assert 0.52 > epsilon_of_x(case) >= gain_of(case, 1 + 5e-12) > 0.24


def test_a_price_that_never_wins_is_tried_even_without_the_lattice(monkeypatch):
    monkeypatch.setattr("cabne_pipeline.verify.hints._lattice", lambda *_: np.zeros((0, 1)))
    case = common(FIRST_PRICE, 0.25, (A, [0.5, 0.5]), **TENDER)
    assert epsilon_of_x(case) + 1e-9 >= gain_of(case, 5) == 0.75


def test_covers_that_no_price_of_his_can_beat_are_no_tie():
    """X's thresholds are below zero, and their ties differ in width."""
    case = common(FIRST_PRICE, 5, (["A", "B"], [1, 2]), (B, 3), **TENDER)
    assert epsilon_of_x(case) < 1e-3


@pytest.mark.parametrize(
    ("case", "bid"),
    [
        (common(FIRST_PRICE, 0, (B, [1, 1.015]), (A, 1)), 1 - 1.007e-12),
        (common(FIRST_PRICE, 0, (A, [1 + 5e-12, 1]), (A, 0), value=1000), 1 + 2.5e-12),
        (common(FIRST_PRICE, 0, (A, [np.nextafter(1, 2), 1])), 0.999999999999),
        (common(FIRST_PRICE, 0, (B, [0, 0.5]), (A, 1)), 0.9999999999989999),
        (common(FIRST_PRICE, 0, (A, [1 + 5e-12, 1]), (B, 2)), 1 + 2.5e-12),
        (common(FIRST_PRICE, 0, (B, [1, 1 + 5e-11]), (["A", "B"], 2)), 1 - 2.5e-11),
    ],
    ids=["widths", "high values", "one float", "rounding", "welfare without him", "beside him"],
)
def test_no_difference_is_too_small_to_be_picked(case, bid):
    assert epsilon_of_x(case) >= gain_of(case, bid) > 0.24


def test_a_budget_inside_a_run_is_tried():
    case = common(FIRST_PRICE, 0, (A, [0.5 + 2e-10, 0.5]), budget=0.5 + 1e-10)
    assert epsilon_of_x(case) >= gain_of(case, 0.5 + 1e-10) == pytest.approx(0.75)


def test_a_run_above_the_budget_costs_nothing():
    assert epsilon_of_x(common(FIRST_PRICE, 0, (A, [1.5, 1.5 + 1e-12]), budget=1)) < 1e-3
