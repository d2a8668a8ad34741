"""Interdependent values, and searches under dependence."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check
from reference.dependence import CLOSED_FORMS, copula_pair, copula_pair_revenue, distance
from reference.domains import unlike_bidders
from tests.command import run
from tests.small_auctions import FIRST_PRICE, NEAREST, VCG, observed, steps

WALLET, MINERAL = cabne.get_domain("wallet"), cabne.get_domain("mineral-rights")


def sharing(*worths, priors=None, **options):
    priors = priors or [cabne.prior()] * len(worths)
    pairs = enumerate(zip(priors, worths, strict=True), start=1)
    return cabne.Domain(
        cabne.Bidder(f"B{k}", [["A"]], p, worth=w, **options) for k, (p, w) in pairs
    )


@pytest.mark.parametrize(("name", "rule"), CLOSED_FORMS)
def test_the_closed_forms_are_found(name, rule):
    bid, revenue = CLOSED_FORMS[name, rule]
    result = cabne.solve(cabne.get_domain(name), cabne.get_mechanism(rule))
    assert result.status == "converged"
    assert result.certificate.kind == ("bound" if name == "wallet" else "estimate")
    assert distance(result, bid) < 0.005
    assert cabne.report(result, samples=2**14).revenue == pytest.approx(revenue, abs=0.004)


def test_the_lowest_signal_to_take_part_breaks_even_at_the_reserve():
    """It expects x + x/2 if it wins."""
    result = cabne.solve(WALLET, cabne.get_mechanism("second-price", reserve=0.6))
    assert result.status == "converged"
    assert result.profile["B1"]([0.39, 0.41]).ravel() == pytest.approx([0, 0.82], abs=0.005)


def test_truth_is_not_dominant_under_a_second_price():
    """At the signal 1 he wins anyway. At x he gains x·(1 − x) by always winning."""
    found = cabne.certify(WALLET, VCG, "truthful")
    assert (found.kind, found.enclosed) == ("bound", True)
    assert found.supplied_loss == pytest.approx(0.25, abs=1e-3)
    assert 0.25 <= found.epsilon < 0.252


def test_a_bid_between_two_close_thresholds_is_allowed_for():
    """Only by beating the first bid, and not the second, does he win when the good is worth 1."""
    domain = sharing("B2.v", "v", priors=[observed(0.0), observed(0.0, 1.0)])
    profile = {"B1": steps([0, 0], [0.0]), "B2": steps([0, 1, 1], [0.5 + 2e-11, 0.5])}
    found = cabne.certify(domain, FIRST_PRICE, profile, fixed=["B2"])
    assert found.enclosed
    assert found.epsilon >= 0.25


def test_a_light_threshold_that_only_one_replicate_holds_is_tried():
    prior = cabne.prior("discrete", values=[0, 1, 1000], weights=[512, 511, 1])
    domain = sharing("B2.v / 1000", "v", priors=[observed(0.0), prior])
    profile = {"B1": steps([0, 0], [0.0]), "B2": steps([0, 1, 1000, 1000], [0.4002, 0.4001, 0.4])}
    for seed in range(3):
        found = cabne.certify(
            domain, FIRST_PRICE, profile, fixed=["B2"], samples=2**10, seed=seed, sampler="random"
        )
        assert found.epsilon >= 0.6 / 1024


def test_a_rare_signal_of_great_worth_is_allowed_for():
    rare = cabne.prior("discrete", values=[0, 1000], weights=[9999, 1])
    domain = sharing("B2.v", "v", priors=[observed(0.0), rare])
    profile = {"B1": steps([0, 0], [0.0]), "B2": steps([0, 1000], [0.001])}
    found = cabne.certify(domain, VCG, profile, fixed=["B2"], samples=1024, seed=1)
    assert found.epsilon_lower == 0 < 0.099 <= found.epsilon


def test_steps_are_listed_up_to_what_the_good_may_be_worth():
    domain = sharing("v + 2 * B2.v", "v", priors=[observed(0.1), observed(1.0)], step=0.001)
    profile = {"B1": steps([0.1, 0.1], [0.0]), "B2": steps([1, 1], [1.234])}
    found = cabne.certify(domain, FIRST_PRICE, profile, fixed=["B2"], bid_points=3)
    assert found.enclosed
    assert found.epsilon_lower == pytest.approx(2.1 - 1.235)


def test_bidders_who_weigh_the_others_differently_are_not_alike():
    same, unlike = sharing("v + B2.v", "v + B1.v"), sharing("v + B2.v", "v + 2 * B1.v")
    assert cabne.certify(same, VCG, "truthful", epsilon=0.05).bidders["B2"].same_as == "B1"
    assert cabne.certify(unlike, VCG, "truthful", epsilon=0.05).bidders["B2"].same_as is None


def test_a_model_that_favours_one_bidder_links_nobody():
    model = attrs.evolve(MINERAL.model, worth=lambda bidder, states: states[:, -1] / (1 + bidder))
    found = cabne.certify(attrs.evolve(MINERAL, model=model), VCG, "truthful", samples=256)
    assert [each.same_as for each in found.bidders.values()] == [None] * 3
    assert "need not be affine" in found.notes[0]


@pytest.mark.parametrize("rule", ["first-price", "vcg", "all-pay", "third-price"])
def test_a_worth_function_agrees_with_the_table(rule):
    affine, rule = cabne.get_domain("wallet", bidders=3), cabne.get_mechanism(rule)
    model = cabne.SignalModel(worth=lambda bidder, states: states.sum(axis=1), high=3)
    modelled = attrs.evolve(cabne.get_domain("single-item", bidders=3), model=model)
    values, bids = np.random.default_rng(0).random((2, 5))
    earned = [
        cabne.expected_utility(d, rule, "truthful", "B2", values, bids) for d in (affine, modelled)
    ]
    assert earned[0] == pytest.approx(earned[1], abs=3e-3)


def test_a_common_cost():
    """Asking 1.5 he wins if the other's signal is above a half, where the cost is x + 3/4."""
    domain = attrs.evolve(sharing("v + others.v", "v + others.v"), procurement=True)
    earned = cabne.expected_utility(domain, FIRST_PRICE, lambda x: 1 + x, "B1", [0.2], [1.5])
    assert earned == pytest.approx([0.5 * (1.5 - 0.95)], abs=1e-4)


@pytest.mark.parametrize(
    ("worth", "message"),
    [
        ("v + B3.v", "no bidder is named 'B3'"),
        ("v + B2.w", "has a value 'w'"),
        ("v + B1.w", "unknown value 'w'"),
        ("v - B2.v", "falls to -1"),
        ("B2.v - v", "without the others' values"),
        ("v * B2.v", "not affine"),
        ("v.real.imag", "not affine"),
    ],
)
def test_a_wrong_worth_is_named(worth, message):
    with pytest.raises(cabne.InputError, match=message):
        sharing(worth, "v")


def test_a_domain_file_with_common_values_and_observed_rows(tmp_path):
    path = tmp_path / "tract.toml"
    path.write_text(
        """
        [[bidder]]
        name = "the insider"
        bundles = [["A"], ["B"]]
        values = { rows = [[0.2, 0.3], [0.7, 0.6]], weights = [3, 1] }
        [[bidder]]
        name = "outsider"
        bundles = [["A"]]
        values = { high = 0.1 }
        worth = "v + 'the insider'.v1"
        """
    )
    domain = cabne.get_domain(path)
    assert domain.bidders[0].rows.masses.tolist() == [0.75, 0.25]
    earned = cabne.expected_utility(domain, FIRST_PRICE, "truthful", "outsider", [0.1], [1.0])
    assert earned == pytest.approx([0.1 + 0.325 - 1], abs=1e-4)
    assert run("check", path).status == 0
    result = cabne.solve(domain, FIRST_PRICE, epsilon=0.2, max_iterations=1)
    cabne.save(result, tmp_path / "result.json")
    assert cabne.load(tmp_path / "result.json").domain == domain


@pytest.mark.parametrize(
    "rows", [[], [[1, 2], [3]], [[1, -2]], [[1, "a"]], [1, 2], "12", [[1, float("nan")]], [[]]]
)
def test_wrong_rows_are_refused(rows):
    with pytest.raises(cabne.InputError, match="rows"):
        cabne.observed(rows)


@pytest.mark.parametrize("domain", [WALLET, MINERAL, cabne.get_domain("affiliated")], ids=repr)
def test_a_saved_result_can_be_certified_again(domain, tmp_path):
    result = cabne.solve(domain, VCG, epsilon=0.05, samples=256, max_iterations=1)
    cabne.save(result, tmp_path / "result.json")
    saved = cabne.load(tmp_path / "result.json")
    assert saved.domain == domain
    again = cabne.certify(saved.domain, saved.mechanism, saved.profile, saved.certificate.settings)
    assert again.epsilon == result.certificate.epsilon


def _shifted(bidder, signals, points):
    """Right for the first bidder; the others take their opponents' signals to be equal."""
    return MINERAL.model.sampler(bidder, signals, points if not bidder else points[:, [0, 1, 1]])


@pytest.mark.parametrize(
    ("changes", "failing"),
    [
        ({}, []),
        (
            {"sampler": lambda k, x, u: MINERAL.model.sampler(k, x, u**2)},
            ["marginals", "consistency"],
        ),
        ({"sampler": _shifted}, ["consistency"]),
        ({"sampler": lambda k, x, u: MINERAL.model.sampler(0, x, u)}, ["states"]),
        ({"sampler": lambda k, x, u: MINERAL.model.sampler(k, x, 3 * u)}, ["states"]),
        ({"sampler": lambda k, x, u: MINERAL.model.sampler(k, x, u)[:, :3]}, ["states"]),
        ({"sampler": lambda k, x, u: 1 / 0}, ["states"]),
        ({"high": 0.5}, ["worth"]),
        ({"worth": lambda k, states: states}, ["worth"]),
    ],
)
def test_check_finds_what_is_wrong_with_a_model(changes, failing):
    report = check(attrs.evolve(MINERAL, model=attrs.evolve(MINERAL.model, **changes)))
    assert [each.name for each in report.findings if not each.passed] == failing


def test_first_price_under_a_copula():
    result = cabne.solve(copula_pair(0.5), FIRST_PRICE)
    assert result.status == "converged"
    assert cabne.report(result, samples=2**14).revenue == pytest.approx(0.3422, abs=5e-4)


def test_a_tender_under_a_copula_mirrors_the_sale():
    tender = attrs.evolve(copula_pair(0.5), procurement=True, cap=1)
    result = cabne.solve(tender, FIRST_PRICE)
    assert (result.status, result.history[-1].search) == ("converged", "first-order")
    assert cabne.report(result, samples=2**14).buyer_cost == pytest.approx(1 - 0.3422, abs=5e-4)


def test_unlike_suppliers_under_a_copula_ask_between_their_costs_and_the_cap():
    tender = attrs.evolve(copula_pair(0.5, high=1.3), procurement=True, cap=1.3)
    result, costs = cabne.solve(tender, FIRST_PRICE), np.linspace(0, 1.3, 131)
    asked = result.profile["B1"](costs)[:, 0]
    assert result.status == "converged"
    assert ((costs - 1e-9 <= asked) & (asked <= 1.3 + 1e-9)).all()


def test_risk_averse_bidders_under_a_copula_never_bid_above_their_values():
    pair = copula_pair(0.5)
    averse = [attrs.evolve(each, utility=cabne.CRRA(0.5)) for each in pair.bidders]
    result = cabne.solve(attrs.evolve(pair, bidders=averse), FIRST_PRICE)
    values = np.geomspace(1e-6, 1, 50)
    assert result.status == "converged"
    assert (result.profile["B1"](values)[:, 0] <= values * (1 + 1e-9)).all()


def test_unlike_bidders_under_a_copula_are_fitted():
    result = cabne.solve(copula_pair(0.3, high=1.5), FIRST_PRICE)
    assert (result.status, result.history[-1].search) == ("converged", "least-squares")
    figures, right = cabne.report(result), copula_pair_revenue(0.3, 1.5)
    assert figures.revenue == pytest.approx(right, rel=1e-3)
    assert abs(figures.revenue - right) < 2 * figures.revenue_error < 0.01 * right


def test_least_squares_do_not_trade_the_revenue_for_a_smaller_loss():
    """Shooting gives 0.6494. A fit of regrets alone leaves it 1.6% too low."""
    result = cabne.solve(unlike_bidders(3), FIRST_PRICE, search="least-squares", seed=400)
    assert result.status == "converged"
    assert cabne.report(result).revenue == pytest.approx(0.6494, rel=0.003)


def test_least_squares_solve_llg_with_a_mixture_from_truthful_bids():
    """Long runs of dual averaging give a revenue of 0.544."""
    domain = cabne.get_domain("llg", gamma=0.5)
    result = cabne.solve(domain, FIRST_PRICE, search="least-squares", epsilon=2e-3)
    found = result.certificate
    assert (result.status, found.kind, found.enclosed) == ("converged", "bound", True)
    assert cabne.report(result, samples=2**14).revenue == pytest.approx(0.544, abs=0.002)


def test_a_correlated_global_bidder_is_integrated_out():
    matrix = [[1, 0, 0.5], [0, 1, 0.5], [0.5, 0.5, 1]]
    domain = attrs.evolve(cabne.get_domain("llg"), correlation=cabne.GaussianCopula(matrix))
    question = domain, NEAREST, "truthful", "L1", [0.1, 0.6, 0.99], [0.2, 0.4, 0.9]
    plain = cabne.expected_utility(*question, integration="plain", samples=2**16)
    assert cabne.expected_utility(*question, samples=2**11) == pytest.approx(plain, abs=5e-4)
