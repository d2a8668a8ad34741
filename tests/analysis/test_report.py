import json

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from tests.command import output_of, run

LLG = cabne.get_domain("llg")
PAIR = cabne.get_domain("single-item", bidders=2)
NEAREST, FIRST_PRICE, VCG = map(cabne.get_mechanism, ("vcg-nearest", "first-price", "vcg"))
SHADING = 3 - 2 * np.sqrt(2)
EQUILIBRIUM = dict.fromkeys(["L1", "L2"], lambda v: np.maximum(v - SHADING, 0)) | {"G": "truthful"}


def test_the_closed_form_equilibrium_of_llg_has_the_published_figures():
    figures = cabne.report(LLG, NEAREST, EQUILIBRIUM)
    assert figures.efficiency == pytest.approx(0.980, abs=6e-4)
    assert figures.revenue == pytest.approx(0.5327, abs=1e-4)
    assert figures.revenue_ratio == pytest.approx(0.913, abs=6e-4)
    assert figures.incentives == pytest.approx(0.323, abs=5e-4)


def test_first_price_earns_what_vcg_does():
    figures = cabne.report(PAIR, FIRST_PRICE, lambda v: v / 2)
    assert figures.efficiency == pytest.approx(1)
    assert figures.revenue_ratio == pytest.approx(1, abs=1e-4)
    assert figures.incentives == pytest.approx(2 / np.sqrt(12), abs=1e-4)
    for own in figures.bidders.values():
        found = (own.utility, own.payment, own.win_probability)
        assert found == pytest.approx((1 / 6, 1 / 6, 1 / 2), abs=1e-3)


def test_a_reserve_is_compared_with_vcg_without_one():
    figures = cabne.report(PAIR, cabne.get_mechanism("vcg", reserve=0.5), "truthful")
    assert figures.revenue == pytest.approx(5 / 12, abs=1e-3)
    assert figures.revenue_ratio == pytest.approx(5 / 4, abs=1e-3)
    assert figures.efficiency == pytest.approx(7 / 8, abs=1e-3)


@pytest.mark.parametrize(
    ("correlation", "revenue"),
    [
        (cabne.Mixture(["B1", "B2"], 0.5), (1 / 3 + 1 / 2) / 2),
        # E min(U, V) under a Gaussian copula is 1/4 + arcsin((1 + ρ)/2)/2π.
        (cabne.GaussianCopula([[1, 0.6], [0.6, 1]]), 0.25 + np.arcsin(0.8) / (2 * np.pi)),
    ],
)
def test_correlation_counts(correlation, revenue):
    domain = attrs.evolve(PAIR, correlation=correlation)
    assert cabne.report(domain, VCG, "truthful").revenue == pytest.approx(revenue, abs=2e-4)


def test_a_tied_winner_with_non_linear_utility_pays_the_whole_price():
    domain = cabne.get_domain("single-item", low=1, high=2, crra=0.5)
    figures = cabne.report(domain, FIRST_PRICE, lambda v: np.ones_like(v))
    assert figures.bidders["B1"].utility == pytest.approx(0.5 * 2 / 3, abs=1e-4)


def test_standard_errors_describe_the_spread_between_seeds():
    reports = [cabne.report(LLG, NEAREST, EQUILIBRIUM, samples=1024, seed=k) for k in range(24)]
    for name in ("efficiency", "revenue", "revenue_ratio", "incentives"):
        spread = np.std([getattr(each, name) for each in reports], ddof=1)
        claimed = np.mean([getattr(each, f"{name}_error") for each in reports])
        assert 0.6 < spread / claimed < 1.6, name


def test_a_lone_bidder_has_no_revenue_ratio():
    line = "report single-item:bidders=1 --rule first-price --profile truthful"
    printed = json.loads(output_of(line, "--json"))
    assert printed["revenue_ratio"] is None
    assert printed["revenue"] == pytest.approx(0.5, abs=1e-3)
    assert "undefined" in output_of(line)


def test_the_command_reports_on_a_saved_result(tmp_path):
    result = cabne.solve(LLG, NEAREST, epsilon=1e-4)
    cabne.save(result, tmp_path / "llg.json")
    printed = json.loads(output_of("report --json", tmp_path / "llg.json"))
    figures = cabne.report(result)
    for name in ("efficiency", "revenue", "revenue_ratio", "incentives", "revenue_error"):
        assert printed[name] == getattr(figures, name)
    assert printed["bidders"]["G"]["utility"] == figures.bidders["G"].utility
    assert printed["revenue"] == pytest.approx(0.5327, abs=5e-3)


def test_bad_input_is_refused():
    with pytest.raises(cabne.InputError, match="a domain, a mechanism and a profile"):
        cabne.report(LLG, NEAREST)
    with pytest.raises(cabne.TooLargeError, match="samples"):
        cabne.report(LLG, NEAREST, "truthful", samples=10**12)
    generous = cabne.Mechanism("generous", lambda _, bids: (bids * 0 + 1, bids[..., 0]))
    with pytest.raises(cabne.PluginError, match="generous"):
        cabne.report(LLG, generous, "truthful")
    assert run("report llg --rule vcg").status == 2


def test_the_error_of_a_result_includes_the_solvers(tmp_path):
    rough = cabne.solve(PAIR, FIRST_PRICE, search="gradient", epsilon=0.01)
    of_result, of_profile = cabne.report(rough), cabne.report(PAIR, FIRST_PRICE, rough)
    assert of_result.revenue == of_profile.revenue
    assert 2 * of_profile.revenue_error < abs(of_result.revenue - 1 / 3)
    assert abs(of_result.revenue - 1 / 3) < 2 * of_result.revenue_error
    assert of_result.bidders["B1"].payment_error > 10 * of_profile.bidders["B1"].payment_error
    assert "covers sampling only" in str(of_profile)

    cabne.save(rough, tmp_path / "pair.json")
    assert cabne.report(cabne.load(tmp_path / "pair.json")) == of_result
    assert "together with how" in output_of("report", tmp_path / "pair.json")


def test_an_exact_search_adds_next_to_no_error():
    figures = cabne.report(cabne.solve(PAIR, FIRST_PRICE))
    assert abs(figures.revenue - 1 / 3) < figures.revenue_error < 1e-4
    assert "is large" not in str(figures)


def test_an_epsilon_that_is_large_against_the_utilities_gets_a_warning(tmp_path):
    result = cabne.solve(PAIR, FIRST_PRICE, max_iterations=1)
    with pytest.warns(UserWarning, match="is large against"):
        cabne.report(result)
    cabne.save(result, tmp_path / "pair.json")
    assert "is large against" in output_of("report", tmp_path / "pair.json")
