"""ε is about the very profile that was supplied, or says that it is not."""

import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.records.partition import grid_points
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, PAIR, observed, one_good


def table(values, bids):
    return cabne.PiecewiseLinear([np.array(values, float)], np.array(bids, float)[:, None])


@pytest.mark.parametrize(
    ("domain", "rule", "loss"), [(LLG, NEAREST, 1 / 64), (PAIR, FIRST_PRICE, 1 / 4)]
)
def test_truthful_bidding_is_bounded_within_the_target_of_its_loss(domain, rule, loss):
    found = cabne.certify(domain, rule, "truthful", epsilon=1e-4)
    assert (found.kind, found.copied) == ("bound", ())
    assert found.profile == cabne.truthful(domain)
    assert loss <= found.epsilon <= loss + 1e-4
    assert "copy" not in str(found)


def test_a_table_of_an_equilibrium_is_bounded_as_it_is_at_a_fine_target():
    shading = 3 - 8**0.5
    local = table([0, shading, 1], [0, 0, 1 - shading])
    found = cabne.certify(LLG, NEAREST, {"L1": local, "L2": local, "G": "truthful"}, epsilon=1e-5)
    assert (found.kind, found.copied, found.epsilon_lower) == ("bound", (), 0)
    assert found.epsilon <= 1e-5


def test_a_loss_between_two_rows_of_a_table_is_covered():
    """Each row is a best response. In between he passes the price 0.5, at a value below it."""
    domain, bids = one_good(cabne.prior(), observed(0.5)), table([0, 0.3, 0.6, 1], [0, 0, 1, 1])
    rule = cabne.get_mechanism("vcg")
    found = cabne.certify(domain, rule, {"B1": bids, "B2": "truthful"}, epsilon=1e-4)
    assert (found.kind, found.profile["B1"]) == ("bound", bids)
    assert 0.05 <= found.epsilon <= 0.05 + 1e-4


def test_a_narrow_dip_in_a_table_is_covered():
    dip = table([0, 0.9, 0.9 + 1e-9, 0.9 + 2e-9, 1], [0, 0.45, 0, 0.45, 0.5])
    found = cabne.certify(PAIR, FIRST_PRICE, {"B1": dip, "B2": table([0, 1], [0, 0.5])})
    assert not found.copied
    assert 0.405 <= found.epsilon <= 0.405 + found.settings.epsilon


def largest_loss_on_a_grid(domain, rule, profile, values, bids):
    earned = cabne.expected_utility(domain, rule, profile, "X", values, profile["X"](values))
    tried = np.repeat(values, len(bids), axis=0), np.tile(bids, (len(values), 1))
    best = cabne.expected_utility(domain, rule, profile, "X", *tried).reshape(len(values), -1)
    return (best.max(axis=1) - earned).max()


@pytest.mark.parametrize("interpolation", ["multilinear", "simplex"])
@pytest.mark.parametrize("rule", [FIRST_PRICE, NEAREST], ids=["first-price", "core"])
def test_a_table_of_two_values_is_bounded_as_it_is(rule, interpolation):
    flexible = cabne.Bidder("X", [["A"], ["B"]], cabne.prior())
    others = {"a": (["A"], (0.2, 0.5)), "b": (["B"], (0.1, 0.4)), "g": (["A", "B"], (0.6, 0.9))}
    domain = cabne.Domain(
        [flexible, *(cabne.Bidder(n, [goods], observed(*v)) for n, (goods, v) in others.items())]
    )
    axis = np.linspace(0, 1, 3)
    bids = grid_points([axis, axis]) * np.random.default_rng(1).uniform(0.3, 1, (9, 2))
    plays = cabne.PiecewiseLinear([axis, axis], bids.reshape(3, 3, 2), interpolation=interpolation)
    profile = {"X": plays} | dict.fromkeys(others, "truthful")
    found = cabne.certify(domain, rule, profile, epsilon=5e-3, fixed=list(others))
    assert (found.kind, found.copied) == ("bound", ())
    amounts = np.add.outer(np.arange(9) / 10, [1e-7, 2e-7]).ravel()
    values = np.vstack([grid_points([np.linspace(0, 1, 21)] * 2), found.witness.value])
    loss = largest_loss_on_a_grid(domain, rule, profile, values, grid_points([amounts] * 2))
    assert loss <= found.epsilon <= loss + 5e-3


@pytest.mark.parametrize(
    ("own", "options"),
    [
        ({"utility": cabne.CRRA(0.5)}, {}),
        ({"step": 0.1}, {}),
        ({"budget": 0.45}, {}),
        ({}, {"procurement": True, "cap": 1.0}),
    ],
    ids=["risk", "steps", "budget", "procurement"],
)
def test_truthful_bidding_is_bounded_as_it_is_in_other_formats(own, options):
    bidders = [
        cabne.Bidder("X", [["A"]], cabne.prior(), **own),
        cabne.Bidder("Y", [["A"]], observed(0.25, 0.4, 0.75)),
    ]
    domain = cabne.Domain(bidders, **options)
    profile = cabne.truthful(domain)
    found = cabne.certify(domain, FIRST_PRICE, profile, epsilon=1e-3, fixed=["Y"])
    assert (found.kind, found.copied) == ("bound", ())
    bids = bidders[0].allowed.nearest(np.add.outer(np.arange(21) / 20, [-1e-9, 1e-9]).clip(0))
    values = np.vstack([np.linspace(0, 1, 201)[:, None], found.witness.value])
    loss = largest_loss_on_a_grid(domain, FIRST_PRICE, profile, values, bids.reshape(-1, 1))
    assert loss <= found.epsilon <= loss + 1e-3


@pytest.mark.parametrize("proof", [False, True])
def test_the_line_with_epsilon_says_that_a_function_was_copied(proof):
    def bid(value):
        return 0.0 if 0.9001 < value < 0.9003 else max(0.0, value - (3 - 2 * 2**0.5))

    found = cabne.certify(LLG, NEAREST, {"L1": bid, "L2": bid, "G": "truthful"}, proof=proof)
    assert found.copied == ("L1", "L2")
    assert any(found.kind in line and "copy" in line for line in str(found).splitlines())


@pytest.mark.parametrize(
    "asked", [{"conversion": "centre"}, {"conversion": "corner"}, {"cells": 9}]
)
def test_a_conversion_that_is_asked_for_is_made_and_named(asked):
    found = cabne.certify(LLG, NEAREST, "truthful", **asked)
    assert isinstance(found.profile["L1"], cabne.PiecewiseConstant)
    assert found.copied == ("L1", "L2")


@pytest.mark.parametrize("bids", [lambda v: 2 * v / 3, table([0, 1], [0, 2 / 3])])
def test_an_exact_equilibrium_is_not_told_of_a_deviation(bids):
    found = cabne.certify(cabne.get_domain("single-item", bidders=3), FIRST_PRICE, bids)
    assert found.supplied_loss == 0
    assert found.supplied_witness.better_bid == found.supplied_witness.bid


def test_a_near_tie_that_he_wins_either_way_adds_nothing():
    """The opponent bids the reserve, or a float more."""
    domain = one_good(cabne.prior("discrete", values=[1]), cabne.prior())
    bids = ([1, 1], [[0.300001]]), ([0, 0.5, 1], [[0.3], [0.1 + 0.2]])
    steps = (cabne.PiecewiseConstant(cabne.Partition.grid([edges]), own) for edges, own in bids)
    profile = dict(zip(domain.names, steps, strict=True))
    rule = cabne.get_mechanism("first-price", reserve=0.3)
    assert 0.99e-6 < cabne.certify(domain, rule, profile, fixed=domain.names[1:]).epsilon < 2e-6
