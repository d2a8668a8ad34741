"""Certificates whose better bids are searched for."""

from itertools import combinations, product

import numpy as np
import pytest

import cabne_pipeline as cabne
from audit.cases import make_case
from audit.dependence import make_dependent
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.expectation.scenarios import Sampling
from cabne_pipeline.verify import box_search, searching
from cabne_pipeline.verify.boxes import largest_gains
from cabne_pipeline.verify.least_bids import least_bids
from tests.small_auctions import NEAREST, lone_rule, observed, one_good, steps, three_bids

ALONE = one_good(cabne.prior())
PAY_BIDS = cabne.payment_rule("pay-bids", lambda winners: winners.bids)


def test_a_zoom_finds_a_peak_between_the_bids_of_the_lattice(monkeypatch):
    monkeypatch.setattr(searching, "_MOST_BIDS", 0)
    rule = lone_rule(lambda bids: np.abs(bids - 1 / np.pi))
    found = cabne.certify(ALONE, rule, steps([0, 1], [0]), epsilon=1e-6, bid_points=5)
    assert found.epsilon_lower == pytest.approx(1 / np.pi, abs=1e-7)


def test_what_the_last_zoom_may_have_missed_is_part_of_epsilon(monkeypatch):
    monkeypatch.setattr(searching, "_MOST_BIDS", 0)
    rule = lone_rule(lambda bids: np.abs(bids - 1 / np.pi))
    found = cabne.certify(ALONE, rule, steps([0, 1], [0]), epsilon=0.1, bid_points=5)
    assert found.epsilon_lower < 1 / np.pi - 1e-6
    assert 1 / np.pi <= found.epsilon


@pytest.mark.parametrize("lowered", [True, False])
def test_the_corner_of_three_jumps_is_found_under_an_undeclared_rule(monkeypatch, lowered):
    if not lowered:  # As where opponents are sampled.
        for module in (searching, box_search):
            monkeypatch.setattr(module, "offer_least_bids", lambda *_: None)
    domain, profile = three_bids()
    found = cabne.certify(domain, PAY_BIDS, profile, fixed=list("abg"), epsilon=1e-3)
    assert not found.enclosed
    assert found.epsilon_lower == pytest.approx(0.55264616, abs=1e-7)


def test_a_corner_that_two_bids_must_reach_together_is_found():
    # He gains by just passing 11 on B, but only if his bid on A passes zero by more.
    case = make_case("proportional", 4, 3, 2978)
    found = cabne.certify(case.domain, case.mechanism, case.profile, fixed=["B1", "B2", "B3"])
    assert found.epsilon_lower == pytest.approx(10.0611934, abs=1e-6)


def test_under_risk_such_a_corner_is_tried_at_every_value():
    case = make_dependent("risk", "first-price", 3593619321)
    found = cabne.certify(case.domain, case.mechanism, case.profile, epsilon=0.02)
    assert 0.1954887 <= found.bidders["B0"].epsilon <= 0.1954887 + 0.02


@pytest.mark.parametrize("slots", [1, 2, 3, 4])
def test_the_least_bids_win_the_same_and_no_lower_ones_do(slots):
    rng = np.random.default_rng(slots)
    levels, bids = rng.integers(1, 9, (6, slots)) / 8, 1.2 * rng.random((200, slots))

    def won(bids):
        return np.pad(bids[:, None] - levels, ((0, 0), (0, 0), (0, 1))).argmax(axis=2)

    least = least_bids(levels, bids, 1e-9)
    assert (won(least) == won(bids)).all()
    for moved in list(product([0, 1], repeat=slots))[1:]:
        lower = least - 1e-6 * np.array(moved)
        assert ((lower < 0).any(axis=1) | (won(lower) != won(bids)).any(axis=1)).all()


def test_boxes_find_a_window_that_the_lattice_steps_over():
    rule = lone_rule(lambda bids: 1 - (np.abs(bids - 0.37) < 0.002))
    found = cabne.certify(ALONE, rule, steps([0, 1], [0]), bid_points=5)
    assert found.epsilon_lower == pytest.approx(1)


@pytest.mark.parametrize("rule", ["vcg", "vcg-nearest", "proxy", "first-price"])
def test_no_bid_in_a_box_beats_its_bound(rule):
    rng, (domain, _) = np.random.default_rng(0), three_bids()
    a, b, g = rng.integers(0, 9, (3, 30)).astype(float)
    welfare = np.maximum(a + b, g)
    scenarios = np.vstack([welfare - b, welfare - a, welfare, np.zeros(30), np.full(30, 1 / 30)])
    low = rng.integers(0, 16, (60, 3)) / 2
    high, worth = low + rng.choice([0, 0.01, 1, 5], low.shape), np.array([[9.0, 7.0, 12.0]])
    bounds = largest_gains(scenarios, low, high, worth, np.zeros(1))[0]
    auctions = np.zeros((len(low), 30, 4, 3))
    auctions[:, :, 1:, 0] = np.column_stack([a, b, g])
    for shares in rng.choice([0, 0.4, 1], (20, 3)):
        auctions[:, :, 0] = (low + shares * (high - low))[:, None]
        wins, payments = cabne.get_mechanism(rule).outcome(domain, auctions.reshape(-1, 4, 3))
        utilities = (wins[:, 0] @ worth[0] - payments[:, 0]).reshape(len(low), 30).mean(axis=1)
        assert (utilities <= bounds + 1e-9).all()


def test_a_heavy_scenario_is_among_those_that_check_an_interpolated_table():
    """Against one heavy atom among thousands, a narrow range of bids gets the good for free."""
    values = np.linspace(0.5, 1, 4000)
    domain = one_good(cabne.prior(), observed(*values, *[values[1234]] * 4000))

    def price(winners):
        own, other = winners.all_bids[:, :, 0].T
        free = (other == values[1234]) & (np.abs(own - 0.9) < 0.002)
        return winners.bids * ~free[:, None]

    profile = {"B1": steps([0, 1], [0]), "B2": "truthful"}
    rule, profile = cabne.payment_rule("window", price), cabne.as_profile(domain, profile)
    sampling = Sampling(samples=4000, blocks=8, seed=0, tolerance=1e-6)
    table = Payoffs(Problem(domain, rule, profile, 0), sampling).table(
        np.arange(1001)[:, None] / 1000
    )
    assert table.payments[900] == pytest.approx(0.9 * (table.wins[900, 0] - 4001 / 8000))
    found = cabne.certify(domain, rule, profile, fixed=["B2"], replicates=8)
    assert any("interpolated" in note for note in found.notes)


def test_a_high_bid_that_does_no_better_than_before_is_no_sign_of_endless_gains():
    # The best bids lie in a window that the lattice steps over; an overbid does nearly as well.
    high = cabne.prior(low=10, high=11)
    values = [observed(11), cabne.prior(low=10.5, high=11.5)]
    flexible = cabne.Bidder(
        "X", [["C"], ["A"]], values, extra_bundles=[["B", "C"]], free_disposal=True
    )
    others = [cabne.Bidder("G", [["A", "C"]], high), cabne.Bidder("L", [["C"]], high)]
    cell = cabne.Partition.grid([[11, 11], [10.5, 11.5]])
    profile = {
        "X": cabne.PiecewiseConstant(cell, np.full((1, 3), 10.6)),
        "G": steps([10, 10.002, 10.98, 11], [10, 10.3, 10.7]),
        "L": steps([10, 11], [10.4]),
    }
    domain = cabne.Domain([flexible, *others])
    assert cabne.certify(domain, NEAREST, profile, fixed=["G", "L"]).kind == "bound"


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("prices", [(0.214, 0.594, 0.461), (0.33, 0.07, 0.52, 0.41)])
def test_a_package_is_won_only_by_moving_all_bids_together(prices, declared):
    goods, top = dict(zip("ABCD", prices, strict=False)), sum(prices) + 0.156
    bundles = [list(each) for size in range(1, 5) for each in combinations(goods, size)]
    options = {"worth": ["0*v"] * (len(bundles) - 1) + ["v"], "bids": dict.fromkeys(goods, "v")}
    wide = cabne.Bidder("G", bundles, observed(top), **options)
    others = [cabne.Bidder(good, [[good]], observed(price)) for good, price in goods.items()]
    rule = cabne.get_mechanism("simultaneous", price="first")
    rule = rule if declared else cabne.Mechanism("undeclared", rule.outcome)
    profile = dict.fromkeys(goods, "truthful") | {"G": lambda v: [0.0] * len(goods)}
    found = cabne.certify(cabne.Domain([wide, *others]), rule, profile, fixed=list(goods))
    assert found.epsilon == pytest.approx(0.156, abs=1e-3)
