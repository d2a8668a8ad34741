"""Known equilibria: their losses when supplied, and what the search finds."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from reference.formats import EQUILIBRIA, distance, pooling

BUILT_IN = [
    name
    for name, case in EQUILIBRIA.items()
    if not case.rule.startswith(("entry-fee", "prizes", "tullock", "gsp"))
]
ONE_BID = [name for name in BUILT_IN if EQUILIBRIA[name].auction()[0].width == 1]
# These take many samples, and are left to the benchmark.
SLOW = ("synergy", "three units", "two values")


@pytest.mark.parametrize(
    "name", [n for n in BUILT_IN if EQUILIBRIA[n].bids and not any(word in n for word in SLOW)]
)
def test_a_closed_form_loses_next_to_nothing(name):
    case = EQUILIBRIA[name]
    certificate = cabne.certify(*case.auction(), case.profile())
    assert (certificate.kind, certificate.enclosed) == ("bound", True)
    assert certificate.supplied_loss < 2e-4 * case.auction()[0].scale


@pytest.mark.parametrize(
    "name", [*ONE_BID, "two units, discriminatory, flat", "synergy, two global bidders"]
)
def test_the_search_finds_it(name):
    case = EQUILIBRIA[name]
    result = cabne.solve(*case.auction())
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert result.certificate.epsilon <= (1e-3 if name in ONE_BID else 5e-3) * result.domain.scale
    assert distance(case, result.profile) < (0.03 if "synergy" in name else 0.01)
    right = cabne.report(*case.auction(), case.profile()).revenue
    assert cabne.report(result).revenue == pytest.approx(right, rel=0.005)


def test_two_units_paid_as_bid():
    result = cabne.solve(*EQUILIBRIA["two units, discriminatory"].auction())
    assert result.certificate.epsilon <= 5e-3
    assert result.profile["B1"]([[1, 1]])[0] == pytest.approx([0.465, 0.465], abs=0.005)
    report = cabne.report(result)
    assert (report.revenue, report.efficiency) == pytest.approx((0.675, 0.98), abs=0.003)


def test_a_uniform_price_reduces_demand_and_nobody_overbids():
    result = cabne.solve(*EQUILIBRIA["two units, uniform price"].auction())
    values = np.array([[0.2, 0.1], [0.6, 0.6], [0.9, 0.3]])
    assert result.profile["B1"](values) == pytest.approx(values * [1, 0], abs=0.01)


@pytest.mark.parametrize(
    ("start", "cost"),
    [
        (pooling(0.45), 0.9),
        (pooling(0.65), 1.3),
        (EQUILIBRIA["split award, winner takes all"].bids, 19 / 15),
    ],
)
def test_the_start_selects_an_equilibrium(start, cost):
    result = cabne.solve(*EQUILIBRIA["split award, winner takes all"].auction(), start=start)
    assert result.status == "converged"
    assert cabne.report(result).buyer_cost == pytest.approx(cost, abs=0.01)


@pytest.mark.parametrize(
    ("name", "revenue", "efficiency"),
    [
        ("two units, VCG", 3 / 5, 1),
        ("two units, uniform price", 0, 20 / 21),
        ("two units, discriminatory, flat", 2 / 3, 1),
        ("procurement, first price", 2 / 3, 1),
        # The whole costs 17/15 on average, where two halves would cost 0.72.
        ("split award, winner takes all", 19 / 15, 0.72 / (17 / 15)),
        ("bids in steps of 0.1", 0.31369, None),
    ],
)
def test_reported_figures(name, revenue, efficiency):
    case = EQUILIBRIA[name]
    report = cabne.report(*case.auction(), case.profile())
    assert report.revenue == pytest.approx(revenue, abs=3e-4)
    assert efficiency is None or report.efficiency == pytest.approx(efficiency, abs=3e-4)


def test_a_cap_that_binds_is_reported():
    domain = cabne.get_domain("procurement", cap=0.5)
    with pytest.warns(UserWarning, match="nothing is bought with probability 0.25"):
        report = cabne.report(domain, cabne.get_mechanism("second-price"), "truthful")
    assert (report.efficiency, report.buyer_cost) == pytest.approx((1, 1 / 3), abs=1e-3)
    assert report.bidders["B1"].utility == pytest.approx(1 / 12, abs=1e-3)


def test_a_risk_averse_bidder_weighs_each_set_of_items():
    neutral = cabne.get_domain("synergy", bonus=0).bidders
    averse = [attrs.evolve(each, utility=cabne.CARA(1)) for each in neutral]
    auction = cabne.Domain(averse), cabne.get_mechanism("simultaneous", price="first")
    # A bid of 0.5 on each item wins it half of the time.
    utility = cabne.expected_utility(*auction, "truthful", "G1", [[1]], [[0.5, 0.5]])
    gains = cabne.CARA(1)(np.array([0.5, 1])) - cabne.CARA(1)(np.zeros(1))
    assert utility == pytest.approx([gains @ [0.5, 0.25]], abs=2e-3)


@pytest.mark.parametrize("limit", ["budget=0.6", "step=1e-4"])
def test_a_limit_that_hardly_matters_leaves_the_revenue_exact(limit):
    result = cabne.solve(
        cabne.get_domain(f"single-item:{limit}"), cabne.get_mechanism("first-price")
    )
    assert cabne.report(result).revenue == pytest.approx(1 / 3, abs=1e-4)
