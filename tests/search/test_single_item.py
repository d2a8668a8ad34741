"""The textbook auctions, with default settings."""

import itertools

import numpy as np
import pytest

import cabne_pipeline as cabne
from reference.single_item import auction, cases, distance

CASES = cases()
FIRST_PRICE = cabne.get_mechanism("first-price")


@pytest.mark.parametrize(
    "name",
    [
        *("2 uniform", "10 uniform", "2 beta(2,3)", "4 beta(0.5,0.5)", "3 on [5,6]", "reserve 0.5"),
        *("U[0,1], U[0,2]", "U[0,1], U[0.5,1.5]", "U[0,1], U[2,3]", "2 CRRA(0.5)", "alone"),
    ],
)
def test_first_price_meets_its_closed_form(name):
    domain, reserve, forms = CASES[name]
    result = cabne.solve(domain, cabne.get_mechanism("first-price", reserve=reserve))
    assert result.status == "converged"
    assert result.certificate.epsilon <= 1e-3 * domain.scale
    assert result.certificate.kind == "bound"
    assert distance(result, forms, reserve) <= 0.001 * domain.scale


def test_the_default_says_when_it_switches_search():
    result = cabne.solve(CASES["2 uniform"][0], FIRST_PRICE)
    assert "shooting" in result.notes[0]


def test_dual_averaging_meets_a_closed_form_too():
    domain, reserve, forms = CASES["U[0,1], U[0,2]"]
    result = cabne.solve(domain, FIRST_PRICE, search="dual-averaging")
    assert result.status == "converged"
    assert distance(result, forms, reserve) <= 0.01 * domain.scale


@pytest.mark.parametrize("factor", [2.0**-20, 2.0**30])
def test_scaling_the_values_scales_bids_and_epsilon(factor):
    plain, scaled = (
        cabne.solve(cabne.get_domain("single-item", high=high), FIRST_PRICE) for high in (1, factor)
    )
    values = np.linspace(0.1, 1, 10)
    assert scaled.certificate.epsilon / factor == pytest.approx(plain.certificate.epsilon, rel=0.05)
    bids = scaled.profile["B1"](values * factor) / factor
    assert bids == pytest.approx(plain.profile["B1"](values), abs=1e-3)


@pytest.mark.parametrize("risk", [{}, {"cara": 2}])
def test_vcg_stays_truthful(risk):
    domain = cabne.get_domain("single-item", bidders=3, **risk)
    result = cabne.solve(domain, cabne.get_mechanism("vcg"))
    assert result.profile == cabne.truthful(domain)
    assert result.certificate.epsilon <= 1e-12


def test_a_utility_may_be_a_function_of_one_number():
    domain = auction(cabne.prior(), cabne.prior(), utility=lambda x: 2 * x if x < 0 else x)
    found = cabne.certify(domain, FIRST_PRICE, "truthful", cells=16, bid_points=33, samples=256)
    assert (found.kind, found.epsilon) == ("bound", pytest.approx(0.25, abs=0.005))


def test_a_large_atom_ends_with_an_honest_epsilon():
    lumpy = cabne.prior("sample", values=[0, 1], interpolate=False)
    result = cabne.solve(auction(lumpy, lumpy), FIRST_PRICE)
    assert result.status == "stalled"
    # With a pure bid b at value 1, outbidding it gains (1−b)/4, and bidding 0 gains (3b−1)/4.
    assert result.certificate.epsilon >= 1 / 8 - 1e-9


def test_one_iteration_still_gives_a_certified_profile():
    result = cabne.solve(CASES["2 uniform"][0], FIRST_PRICE, max_iterations=1)
    again = cabne.certify(result.domain, FIRST_PRICE, result.profile)
    assert result.status == "iteration-limit"
    assert result.certificate.epsilon == pytest.approx(again.epsilon)


def test_chances_at_a_tie_with_unlike_opponents_are_those_of_running_the_auctions():
    supports = [[0.2, 0.5], [0.5, 0.7], [0.1, 0.5, 0.7], [0.5, 0.7], [0.9]]
    bidders = [
        cabne.Bidder(f"B{k}", [["x"]], cabne.prior("discrete", values=values))
        for k, values in enumerate(supports)
    ]
    bids = np.array([0.4, 0.5, 0.6, 0.7, 0.8])
    others = np.array(list(itertools.product(*supports[:-1])))
    highest = others.max(axis=1)[:, None]
    tied = (others == highest).sum(axis=1)[:, None]
    chances = ((bids > highest) + (bids == highest) / (tied + 1)).mean(axis=0)
    question = cabne.Domain(bidders), FIRST_PRICE, "truthful", "B4", np.full(5, 0.9), bids
    assert cabne.expected_utility(*question) == pytest.approx(chances * (0.9 - bids), abs=1e-14)
