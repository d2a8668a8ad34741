"""The arguments for values in docs/checker.md, and what each of them needs."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from audit.dependence import KINDS, make_dependent
from audit.judging import judge_dependent
from cabne_pipeline.checker.values import partners
from cabne_pipeline.verify import sizes
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, PAIR, VCG, llg_with, observed, steps

MIXTURE = cabne.get_domain("llg", gamma=0.5)


def against(amount, *priors, **options):
    """X, who has these options, against one who always bids the amount."""
    own = cabne.Bidder("X", options.pop("bundles", [["A"]]), priors or cabne.prior(), **options)
    return cabne.Domain([own, cabne.Bidder("Y", [["A"]], observed(amount))])


def loss_of_x(domain, strategy, rule=FIRST_PRICE, **settings):
    return cabne.certify(domain, rule, {"X": strategy, "Y": "truthful"}, fixed=["Y"], **settings)


@pytest.mark.parametrize("rule", ["first-price", "vcg", "vcg-nearest"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_value_loses_more_than_epsilon(kind, rule):
    # With common values, these seeds give B0 each of the three utilities in a small auction.
    seeds = (0, 2, 17) if kind == "common and risk" else range(3)
    for seed in seeds if rule == "first-price" else [0]:
        assert judge_dependent(make_dependent(kind, rule, seed)).most <= 1


@pytest.mark.parametrize("proof", [False, True])
@pytest.mark.parametrize("alpha", [1, 2])
def test_a_partners_narrow_cell_is_seen_from_inside_a_wide_one(alpha, proof):
    """Only beside that cell can L1 win, for nothing; and there he bids 0.3."""
    partner = cabne.Bidder("L2", [["B"]], cabne.prior("power", alpha=alpha))
    bidders = [LLG.bidders[0], partner, cabne.Bidder("G", [["A", "B"]], observed(1.0))]
    domain = cabne.Domain(bidders, correlation=cabne.Mixture(["L1", "L2"], 1))
    narrow = steps([0, 0.6, 0.6001, 1], [0, 1.5, 0])
    profile = {"L1": steps([0, 1], [0.3]), "L2": narrow, "G": steps([1, 1], [1.0])}
    found = cabne.certify(domain, FIRST_PRICE, profile, fixed=["L2", "G"], proof=proof, samples=64)
    assert found.kind == ("proof" if proof else "bound")
    assert 0.3 <= found.epsilon + 1e-12 < 0.301
    assert found.witness.value[0] == pytest.approx(0.6**alpha, abs=2e-4)


def test_the_top_of_a_cell_meets_the_partner_of_that_cell():
    """Just below 0.5, he loses 0.4 by not bidding 0.1. From there on he plays well."""
    bidders = [*LLG.bidders[:2], cabne.Bidder("G", [["A", "B"]], observed(1.0))]
    domain = cabne.Domain(bidders, correlation=cabne.Mixture(["L1", "L2"], 1))
    profile = {"L1": steps([0, 1], [0.0]), "L2": steps([0, 0.5, 1], [0.9, 0.0]), "G": "truthful"}
    found = cabne.certify(domain, FIRST_PRICE, profile, fixed=["L2", "G"], samples=64)
    assert found.epsilon == pytest.approx(0.4, abs=1e-3)


def test_a_proof_counts_both_cases_for_one_outside_the_mixture():
    """Together the locals bid 0 or 1; apart, also 0.5 half the time."""
    local = steps([0, 0.5, 1], [0, 0.5])
    profile = {"L1": local, "L2": local, "G": steps([0, 2], [0.6])}
    found = cabne.certify(MIXTURE, FIRST_PRICE, profile, proof=True, fixed=["L1", "L2"])
    assert found.kind == "proof"
    assert found.epsilon == pytest.approx(0.6 * 0.625, abs=1e-6)


def test_one_outside_the_mixture_has_an_exact_sum_in_a_bound_too():
    case = make_dependent("mixture", "first-price", 4669)
    found = cabne.certify(case.domain, case.mechanism, case.profile, **case.settings).bidders["B2"]
    assert found.sampling_error == 0
    assert found.epsilon == pytest.approx(0.025476427, abs=1e-8)


@pytest.mark.parametrize("gamma", [0.3, 1])
def test_that_sum_takes_any_pure_strategy_of_a_discrete_prior(gamma):
    """Truthful locals bid 0 or 1 together; apart, also 0.5 half the time."""
    values = cabne.prior("discrete", values=[0, 0.5], weights=[0.5, 0.5])
    domain = llg_with(L1=values, L2=values)
    domain = attrs.evolve(domain, correlation=cabne.Mixture(["L1", "L2"], gamma))
    profile = {"L1": "truthful", "L2": "truthful", "G": steps([0, 2], [0.6])}
    found = cabne.certify(domain, FIRST_PRICE, profile, fixed=["L1", "L2"])
    chance = gamma / 2 + (1 - gamma) * 3 / 4
    assert found.epsilon == pytest.approx(max(0.6 * chance, 1 - 1.4 * chance), abs=1e-8)


def test_llg_with_a_mixture_is_proved():
    result = cabne.solve(MIXTURE, NEAREST, epsilon=1e-3, proof=True)
    assert (result.status, result.certificate.kind) == ("converged", "proof")


def test_locals_who_always_agree_get_a_bound_though_utility_is_flat():
    result = cabne.solve(
        cabne.get_domain("llg", gamma=1), cabne.get_mechanism("proxy"), epsilon=1e-5
    )
    assert (result.status, result.certificate.kind) == ("converged", "bound")


def test_a_partner_who_is_a_function_leaves_an_estimate():
    found = cabne.certify(MIXTURE, NEAREST, lambda v: v / 2, fixed=["L2", "G"], samples=64)
    assert found.kind == "estimate"
    assert "correlated L2 is not piecewise constant" in found.notes[0]


def test_too_many_common_cells_leave_an_estimate(monkeypatch):
    monkeypatch.setattr(partners, "MOST_CELLS", 2)
    profile = {"L1": steps([0, 0.3, 1], [0, 0.4]), "L2": steps([0, 0.6, 1], [0, 0.5])}
    assert cabne.certify(MIXTURE, NEAREST, profile | {"G": "truthful"}).kind == "estimate"


@pytest.mark.parametrize(
    ("correlation", "chance"),
    [(cabne.Mixture(["X", "Y"], 1), 0.5), (cabne.GaussianCopula([[1, 0.9999], [0.9999, 1]]), 0.5)],
)
def test_an_atom_has_all_its_quantiles(correlation, chance):
    """At his high value Y is uniform on [0.5, 1], and not at 0.75."""
    pair = [
        cabne.Bidder("X", [["A"]], observed(0.0, 1.0)),
        cabne.Bidder("Y", [["A"]], cabne.prior()),
    ]
    domain = cabne.Domain(pair, correlation=correlation)
    earned = cabne.expected_utility(domain, FIRST_PRICE, "truthful", "X", [1, 1], [0.6, 0.75])
    assert earned == pytest.approx([0.2 * 0.4, chance * 0.25], abs=2e-3)
    profile = {"X": "truthful", "Y": steps([0, 1], [0.5])}
    assert cabne.certify(domain, FIRST_PRICE, profile, fixed=["Y"]).kind == "estimate"


def test_a_loss_between_the_corners_is_covered_by_the_rise():
    """A millionth saved is worth a whole stair, but only at values next to a stair's edge."""
    stair = 0.003
    domain = against(0.1, cabne.prior(low=0.5), utility=lambda x: stair * np.floor(x / stair))
    found = loss_of_x(domain, steps([0.5, 1], [0.100001]), epsilon=0.02)
    assert (found.kind, found.enclosed) == ("bound", True)
    assert found.epsilon_lower < stair <= found.epsilon < 0.02


def test_a_loss_that_peaks_inside_a_cell():
    domain = against(0.2, cabne.prior(low=0.3), utility=lambda x: np.clip(x, 0.4, 0.5))
    found = loss_of_x(domain, steps([0.3, 1], [0.3]))
    assert 0.1 - 1e-15 <= found.epsilon < 0.101
    assert found.witness.value[0] == pytest.approx(0.7, abs=0.001)


def test_a_suppliers_worst_corner_is_his_highest_cost():
    bidders = [
        cabne.Bidder("X", [["A"]], cabne.prior(high=0.7), utility=lambda x: np.clip(x, 0.4, 0.5)),
        cabne.Bidder("Y", [["A"]], observed(0.8)),
    ]
    found = loss_of_x(cabne.Domain(bidders, procurement=True, cap=1), steps([0, 0.7], [0.7]))
    assert found.enclosed
    assert 0.1 - 1e-15 <= found.epsilon < 0.101


def test_cara_takes_only_the_vertices_if_a_value_has_one_slope():
    def checked(worth):
        domain = against(0.2, bundles=[["A"], ["B"]], worth=worth, utility=cabne.CARA(3.0))
        cells = cabne.PiecewiseConstant(cabne.Partition.grid([[0, 1]]), [[0.3, 0.0]])
        return len(loss_of_x(domain, cells, epsilon=0.05).bidders["X"].losses)

    assert checked(["v", "v + 0.1"]) == 1 < checked(["v", "v / 2"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"utility": lambda x: np.sin(5 * x)}, "falls somewhere"),
        (
            {"utility": cabne.CRRA(0.5), "bundles": [["A"], ["B"]], "worth": ["v", "1 - v"]},
            "raises one worth but lowers another",
        ),
    ],
)
def test_without_a_best_corner_there_is_an_estimate(options, cause):
    found = loss_of_x(against(0.2, **options), "truthful", epsilon=0.05)
    assert found.kind == "estimate"
    assert cause in found.notes[0]


def test_too_few_boxes_give_an_estimate_and_say_what_is_bounded(monkeypatch):
    monkeypatch.setattr(sizes, "_MOST_BOXES", 4)
    domain = against(0.1, cabne.prior(low=0.5), utility=cabne.CRRA(0.5))
    good, bad = (loss_of_x(domain, steps([0.5, 1], [bid])) for bid in (0.100001, 0.3))
    assert (good.kind, bad.kind) == ("estimate", "bound")
    assert good.epsilon < 1e-4
    assert any("Over all values, the loss of X is at most 0.0" in note for note in good.notes)


def test_a_rare_opponent_is_allowed_for_under_a_steep_utility():
    """One time in 10,000 he could win the good for next to nothing, and feel 100."""
    rare = cabne.prior("discrete", values=[0, 2], weights=[1, 9999])
    averse = cabne.Bidder("X", [["A"]], observed(1.0), utility=lambda x: 100 * np.tanh(50 * x))
    domain = cabne.Domain([averse, cabne.Bidder("Y", [["A"]], rare)])
    found = loss_of_x(domain, steps([1, 1], [1.0]), samples=1024, integration="plain", seed=1)
    assert found.epsilon_lower == 0 < 0.01 <= found.epsilon


@pytest.mark.parametrize("options", [{"crra": 0.5}, {"cara": 2.0, "bidders": 3}])
def test_risk_averse_first_price_is_enclosed(options):
    result = cabne.solve(cabne.get_domain("single-item", **options), FIRST_PRICE, epsilon=5e-4)
    found = result.certificate
    assert (result.status, found.kind, found.enclosed) == ("converged", "bound", True)


def test_only_observed_rows_count():
    """At the impossible values (1, 1), his bids of zero would lose 0.8."""
    rows = cabne.observed([[1, 0.1], [0.1, 1], [0.1, 0.1]], [1, 1, 2])
    domain = against(0.2, *rows, bundles=[["A"], ["A", "B"]])
    cells = cabne.Partition.grid([[0, 0.5, 1]] * 2)
    strategy = cabne.PiecewiseConstant(cells, [[0, 0], [0, 0.21], [0.21, 0], [0, 0]])
    found = loss_of_x(domain, strategy)
    assert (found.kind, found.enclosed) == ("bound", True)
    assert found.epsilon == pytest.approx(0.01, abs=1e-6)
    profile = {"X": strategy, "Y": "truthful"}
    for integration in ("auto", "plain"):
        earned = cabne.expected_utility(
            domain, FIRST_PRICE, profile, "Y", [0.2], [0.1], integration=integration
        )
        assert earned == pytest.approx([0.05])
    assert cabne.report(domain, FIRST_PRICE, profile).revenue == pytest.approx(0.205)


def test_a_copula_within_one_bidder_gets_a_bound_and_weighs_his_losses():
    domain = against(0.0, bundles=[["A"], ["A", "B"]])
    matrix = [[1, 0.999, 0], [0.999, 1, 0], [0, 0, 1]]
    domain = attrs.evolve(domain, correlation=cabne.GaussianCopula(matrix))
    cells = cabne.Partition.grid([np.linspace(0, 1, 9)] * 2)
    found = loss_of_x(domain, cabne.PiecewiseConstant(cells, np.tile([1e-6, 0], (64, 1))))
    assert (found.kind, found.epsilon) == ("bound", pytest.approx(1, abs=0.01))
    assert found.bidders["X"].mean_loss < 0.05  # Independent values would lose 1/6.


def test_dominant_truth_is_a_bound_under_any_correlation():
    domain = attrs.evolve(PAIR, correlation=cabne.GaussianCopula([[1, 0.5], [0.5, 1]]))
    found = cabne.certify(domain, VCG, "truthful")
    assert (found.kind, found.epsilon) == ("bound", 0)
    assert cabne.certify(domain, VCG, lambda v: v / 2).kind == "estimate"


@pytest.mark.parametrize("proof", [False, True])
def test_a_loss_in_a_sliver_of_the_values_is_told_apart(proof):
    domain = against(0.1, cabne.prior(low=0.5))
    found = loss_of_x(domain, steps([0.5, 0.9999, 1], [0.11, 0.0]), proof=proof)
    assert found.epsilon == pytest.approx(0.9, abs=1e-3)
    assert found.typical_loss == pytest.approx(0.01, abs=1e-3)
    assert any("all but 0.1%" in note for note in found.notes)
    wide = loss_of_x(domain, steps([0.5, 0.99, 1], [0.11, 0.0]), proof=proof)
    assert wide.typical_loss == pytest.approx(0.9, abs=1e-3)
    assert not any("all but" in note for note in wide.notes)


def test_a_partner_who_mixes_is_met_in_the_right_cell():
    """The quantile of 0.3 comes back as the float below it."""
    pair = [cabne.Bidder(name, [["A"]], cabne.prior(low=0.1, high=0.8)) for name in "XY"]
    domain = cabne.Domain(pair, correlation=cabne.Mixture(["X", "Y"], 0.9))
    own = steps([0.1, 0.3, 0.8], [0.2, 0.8])
    lottery = cabne.Mixed(own.partition, [0, 1, 1], [[0], [0.7], [0.75]], [1, 0.5, 0.5])
    found = cabne.certify(domain, VCG, {"X": own, "Y": lottery}, fixed=["Y"], epsilon=0.02)
    assert found.epsilon == pytest.approx(0.425 * (0.9 + 0.1 * 5 / 7), abs=0.002)


def test_a_suppliers_utility_must_rise_up_to_what_he_can_be_paid():
    sated = cabne.Bidder("X", [["A"]], cabne.prior(), utility=lambda x: x - x * x / 2)
    costly = cabne.Bidder("Y", [["A"]], cabne.prior(low=3, high=4))
    assert (
        cabne.certify(cabne.Domain([sated, costly], procurement=True), VCG, "truthful").kind
        == "estimate"
    )
