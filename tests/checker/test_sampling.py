"""What ε allows for because integrals are sampled."""

import numpy as np
import pytest
from scipy import stats

import cabne_pipeline as cabne
from tests.small_auctions import (
    FIRST_PRICE,
    LLG,
    NEAREST,
    VCG,
    llg_with,
    observed,
    one_good,
    steps,
)

SILENT = steps([0, 1], [0])


@pytest.mark.parametrize("replicates", [8, 16, 64])
def test_the_margin_is_students_t_for_the_number_of_replicates(replicates, monkeypatch):
    monkeypatch.setattr("cabne_pipeline.checker.check.unseen_mass", lambda *_: 0.0)
    profile = {"L1": SILENT, "L2": "truthful", "G": "truthful"}
    settings = {"sampler": "random", "integration": "plain", "samples": 2**10}
    found = cabne.certify(LLG, VCG, profile, replicates=replicates, **settings)
    margin = (found.epsilon - found.epsilon_lower) / found.sampling_error
    assert margin == pytest.approx(stats.t.ppf(1 - 1e-4, replicates - 1), rel=1e-4)


def rare_partner():
    """Once in 2,000 auctions L2 has no value. Only then does L1's bid matter."""
    domain = llg_with(L2=observed(0, *[2] * 1999), G=cabne.prior("beta", a=2, b=2))
    return domain, {"L1": SILENT, "L2": "truthful", "G": "truthful"}


@pytest.mark.parametrize("integration", ["importance", "plain"])
def test_a_rare_type_that_no_sample_hits_is_allowed_for(integration):
    domain, profile = rare_partner()
    found = [
        cabne.certify(domain, VCG, profile, integration=integration, samples=256, seed=seed)
        for seed in range(6)
    ]
    assert min(each.epsilon_lower for each in found) < 1e-12
    assert min(each.epsilon for each in found) >= 0.5 / 2000


def test_samples_grow_until_unseen_mass_costs_little():
    domain, profile = rare_partner()
    assert 0.5 / 2000 <= cabne.certify(domain, VCG, profile, epsilon=1e-3).epsilon <= 1.25e-3


def test_a_rare_type_is_allowed_for_under_an_undeclared_rule():
    domain, profile = rare_partner()
    rule = cabne.payment_rule("vcg-again", lambda winners: winners.vcg)
    settings = {"samples": 256, "integration": "plain", "fixed": ["L2", "G"], "bid_points": 9}
    found = cabne.certify(domain, rule, profile, **settings)
    assert found.epsilon_lower < 0.5 / 2000 <= found.epsilon


def test_a_product_rule_sees_only_as_much_as_its_nodes_on_one_axis():
    domain, profile = rare_partner()
    settings = {"samples": 2**15, "integration": "plain", "sampler": "quadrature"}
    found = cabne.certify(domain, VCG, profile, replicates=2, **settings)
    assert found.epsilon_lower < 0.5 / 2000 <= found.epsilon


def test_mass_between_the_quantiles_of_a_highest_bid_is_allowed_for():
    seldom_low = cabne.prior(stats.rv_histogram(([1, 0, 9999], [0, 0.001, 1, 2]), density=False))
    domain = one_good(cabne.prior(), seldom_low)
    profile = {"B1": SILENT, "B2": "truthful"}
    found = cabne.certify(domain, FIRST_PRICE, profile, fixed=["B2"], samples=1000)
    assert found.epsilon_lower < 0.999e-4 <= found.epsilon


def test_the_allowance_follows_the_range_of_values_and_not_their_level():
    low = 1e4
    domain = cabne.get_domain("single-item", bidders=3, low=low, high=low + 1)
    found = cabne.certify(
        domain, FIRST_PRICE, lambda v: low + (v - low) * 2 / 3, integration="plain"
    )
    assert 0 < found.sampling_error < found.epsilon - found.epsilon_lower < 6e-4


def test_against_a_truthful_global_bidder_unseen_mass_costs_little_near_a_best_response():
    profile = dict.fromkeys(["L1", "L2"], lambda v: np.maximum(v - 3 + 8**0.5, 0))
    settings = {"integration": "importance", "epsilon": 1e-5}
    assert cabne.certify(LLG, NEAREST, profile | {"G": "truthful"}, **settings).epsilon < 2e-5


def test_a_truthful_opponent_with_a_heavy_atom_is_not_taken_for_smooth():
    domain = llg_with(G=cabne.prior("sample", values=[0, 0.7, 0.7, 0.7, 2]))
    profile = {"L1": steps([0, 1], [0.3]), "L2": steps([0, 1], [0.3]), "G": "truthful"}
    assert cabne.certify(domain, NEAREST, profile).enclosed


def test_the_margin_covers_a_bid_that_noise_makes_look_bad():
    """G's sure win has no noise. A lower bid earns 0.02 more, but rarely loses a lot."""
    value, rare = 1940.0, 0.0213
    edges = np.union1d(np.linspace(0, 1, 1001), [1 - rare])
    local = steps(edges, np.where(edges[:-1] >= 1 - rare, 0.9, 0) + 1e-6 * edges[:-1])
    profile = {"L1": local, "L2": local, "G": lambda v: 1.80001}
    settings = {"fixed": ["L1", "L2"], "samples": 2**15, "integration": "plain"}
    found = [
        cabne.certify(llg_with(G=observed(value)), FIRST_PRICE, profile, seed=seed, **settings)
        for seed in range(8)
    ]
    loss = (value - 0.900002) * (1 - rare**2) - (value - 1.80001)
    assert min(each.epsilon_lower for each in found) < 1e-4 < loss
    assert min(each.epsilon for each in found) > loss


def test_quantiles_that_overstate_a_rare_high_bid_are_allowed_for():
    rare, value = 0.6 / 1024, 1000.0
    masses, edges = [1 - rare, 0, rare], [0, 1e-6, 1 - 1e-6, 1]
    seldom_high = cabne.prior(stats.rv_histogram((masses, edges), density=False))
    profile = {"B1": lambda v: 1.0001, "B2": "truthful"}
    domain = one_good(observed(value), seldom_high)
    found = cabne.certify(domain, FIRST_PRICE, profile, fixed=["B2"], samples=1024)
    assert found.epsilon_lower < (value - 1e-6) * (1 - rare) - (value - 1.0001) <= found.epsilon


def test_quantiles_that_step_over_the_dips_of_a_table_are_allowed_for():
    """B2 bids 1 at each of the 100 quantiles, and 0 for a fifth of his values in between."""
    values = np.arange(1001) / 1000
    table = cabne.PiecewiseLinear([values], (np.arange(1001)[:, None] % 10 > 2) * 1.0)
    profile = {"B1": lambda v: 0.0, "B2": table}
    domain = one_good(observed(1), cabne.prior())
    found = cabne.certify(domain, FIRST_PRICE, profile, fixed=["B2"], samples=100)
    assert found.epsilon_lower < 0.1 <= found.epsilon


@pytest.mark.parametrize("utility", [None, cabne.CRRA(0.9)], ids=["neutral", "averse"])
@pytest.mark.parametrize("rule", ["first-price", "simultaneous:price=first"])
def test_a_rare_type_that_every_replicate_hits_too_often_is_allowed_for(rule, utility):
    """The standard error is then 0. A lower bid gains little against the others, but loses much."""
    rare, value, played = 0.9 / 64, 4.5, 1.0601
    opponent = cabne.prior("discrete", values=[1.0, 1.06], weights=[1 - rare, rare])
    bidder = cabne.Bidder("A", [["x"]], observed(value), utility=utility)
    domain = cabne.Domain([bidder, cabne.Bidder("B", [["x"]], opponent)])
    name, _, price = rule.partition(":price=")
    mechanism = cabne.get_mechanism(name, **({"price": price} if price else {}))
    profile = {"A": steps([value, value], [played]), "B": "truthful"}
    bids = [[1 + 1e-9], [played]]
    earned = cabne.expected_utility(domain, mechanism, profile, "A", [[value]] * 2, bids)
    settings = {"fixed": ["B"], "samples": 128, "replicates": 2, "integration": "plain"}
    found = [cabne.certify(domain, mechanism, profile, seed=k, **settings) for k in range(4)]
    assert min(each.epsilon_lower for each in found) < earned[0] - earned[1]
    assert min(each.epsilon for each in found) >= earned[0] - earned[1]
