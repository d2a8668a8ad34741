"""LLG against its closed forms. Loss and distance are checked separately."""

from functools import cache

import pytest

import cabne_pipeline as cabne
from reference.domains import locals_against_one
from reference.llg_equilibria import PAPER_SETTINGS, distance
from reference.llg_losses import local_loss
from reference.published import LLG, figures, gains


def solve(rule, alpha=1, gamma=0, **overrides):
    domain = cabne.get_domain("llg", alpha=alpha, gamma=gamma)
    return cabne.solve(domain, cabne.get_mechanism(rule), **overrides)


OTHER_SETTINGS = [("vcg-nearest", 0.5, 0), ("proportional", 3, 0.25), ("vcg-nearest", 1, 1)]
OTHER_SETTINGS += [("proxy", 1, 0.8), ("proxy", 2, 0.9)]


@cache
def solved_as_in_the_paper(rule, alpha, gamma):
    return solve(rule, alpha, gamma, epsilon=1e-5)


@pytest.mark.parametrize(("rule", "alpha", "gamma"), [*PAPER_SETTINGS, *OTHER_SETTINGS])
def test_the_papers_accuracy_is_reached(rule, alpha, gamma):
    result = solved_as_in_the_paper(rule, alpha, gamma)
    assert result.status == "converged"
    assert result.certificate.epsilon <= 1e-5
    assert result.certificate.kind == "bound"
    assert distance(result.profile, rule, alpha, gamma) <= 0.002


@pytest.mark.parametrize("setting", PAPER_SETTINGS[::5], ids=str)
def test_the_exact_loss_is_exhibited_and_bounded(setting):
    result = solved_as_in_the_paper(*setting)
    loss = local_loss(result.profile, *setting)
    assert result.certificate.epsilon_lower == pytest.approx(loss, abs=5e-7)
    assert loss <= result.certificate.epsilon


def test_an_estimate_names_the_assumption_that_fails():
    found = cabne.certify(
        cabne.get_domain("affiliated"), cabne.get_mechanism("vcg"), "truthful", samples=64
    )
    assert "correlated" in found.notes[0]


def test_the_global_bidder_shades_under_first_price():
    result = solve("first-price", epsilon=1e-3)
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert result.profile["G"]([2.0])[0, 0] < 1
    assert result.profile["L1"]([0.05])[0, 0] == pytest.approx(0, abs=0.01)


def test_a_core_rule_that_rewards_overbidding_converges():
    rule = cabne.get_mechanism("core", reference="bid", weights="bid", amplification=10)
    result = cabne.solve(cabne.get_domain("llg"), rule, epsilon=1e-4)
    assert result.status == "converged"
    assert result.profile["L1"]([1.0])[0, 0] > 1.2


def test_locals_may_bid_on_all_three_bundles():
    domain = cabne.get_domain("llg", all_bundles=True)
    result = cabne.solve(domain, cabne.get_mechanism("vcg-nearest"), epsilon=0.03)
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert result.profile["L1"]([0.2, 0.9]).shape == (2, 3)


@pytest.mark.parametrize(
    "parts",
    [
        {"sampler": "random", "samples": 2**13, "integration": "importance"},
        {"sampler": "quadrature", "samples": 2**12, "integration": "importance"},
        {"samples": 2**15, "integration": "plain", "control_points": 17},
        {"optimizer": cabne.Brent(), "control_points": 12},
        {"optimizer": cabne.PatternSearch(), "placement": cabne.AdaptivePoints()},
        {"optimizer": cabne.PatternSearch(), "common_random_numbers": False, "control_points": 9},
        {"dampening": cabne.FixedDampening(0.5), "placement": cabne.EvenPoints()},
        {"search": "dual-averaging"},
        {"symmetric": False},
        {"start": {"L1": lambda v: 0.0, "L2": lambda v: 2 * v, "G": "truthful"}},
    ],
    ids=lambda parts: "+".join(parts),
)
def test_every_part_of_the_search_finds_the_equilibrium(parts):
    result = solve("vcg-nearest", epsilon=2e-4, **parts)
    assert result.status == "converged"
    assert distance(result.profile, "vcg-nearest", 1, 0) <= 0.03


def test_a_shapley_rule_has_its_published_gains_over_vcg_nearest():
    domain, rule, _, published = LLG["LLG"]
    rules = cabne.get_mechanism("vcg-nearest"), rule
    ours = gains(*(figures(cabne.solve(domain, each, epsilon=1e-4)) for each in rules))
    assert ours == pytest.approx(published, rel=0.2)


def test_eight_locals_converge_by_best_responses():
    result = cabne.solve(locals_against_one(8), cabne.get_mechanism("vcg-nearest"), epsilon=8e-3)
    assert result.status == "converged"
    assert {step.search for step in result.history} == {"best-response"}
    assert result.certificate.kind == "bound"
