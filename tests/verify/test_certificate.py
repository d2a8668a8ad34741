"""What a certificate reports, on profiles whose losses are known."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, PAIR, higher_of_two, steps


@pytest.mark.parametrize(
    ("domain", "rule", "loss"),
    [(LLG, "vcg-nearest", 1 / 64), (PAIR, "first-price", 1 / 4), (LLG, "vcg", 0)],
)
def test_truthful_losses(domain, rule, loss):
    found = cabne.certify(domain, cabne.get_mechanism(rule), cabne.truthful(domain))
    assert found.kind == "bound"
    assert found.supplied_loss == pytest.approx(loss, abs=1e-4)
    assert found.epsilon_lower <= found.epsilon == pytest.approx(loss, abs=5e-4)


def test_truth_loses_nothing_under_vcg_with_several_bundles():
    found = cabne.certify(cabne.get_domain("llllgg"), cabne.get_mechanism("vcg"), "truthful")
    assert found.epsilon <= 1e-12


def test_loss_by_value_and_its_mean():
    figures = cabne.certify(PAIR, FIRST_PRICE, "truthful").supplied_bidders["B2"]
    assert figures.losses == pytest.approx(figures.values[:, 0] ** 2 / 4, abs=1e-4)
    assert figures.mean_loss == pytest.approx(1 / 12, abs=1e-4)


def test_a_tie_is_beaten_by_the_limit_from_above():
    found = cabne.certify(PAIR, FIRST_PRICE, steps([0, 1], [0.0]))
    assert found.epsilon == pytest.approx(0.5, abs=1e-8)
    assert found.sampling_error == 0


def test_a_flat_cell_on_the_upper_boundary_counts():
    found = cabne.certify(PAIR, FIRST_PRICE, steps([0, 1, 1], [0.0, 5.0]))
    assert found.epsilon == pytest.approx(5, abs=1e-8)
    assert found.witness.value == (1.0,)


def test_a_narrow_bad_cell_counts():
    found = cabne.certify(PAIR, FIRST_PRICE, steps([0, 0.5, 0.5 + 1e-9, 1], [0.0, 3.0, 0.0]))
    assert found.epsilon == pytest.approx(3, abs=1e-6)


def test_the_global_bidder_is_not_assumed_truthful():
    found = cabne.certify(LLG, NEAREST, {"L1": "truthful", "L2": "truthful", "G": lambda v: 0.0})
    assert found.witness.bidder == "G"
    assert found.supplied_loss == pytest.approx(1, abs=2e-3)


def test_a_fixed_bidder_is_reported_but_left_out():
    profile = {"B1": lambda v: v / 2, "B2": "truthful"}
    found = cabne.certify(PAIR, FIRST_PRICE, profile, fixed=["B2"])
    assert found.epsilon <= 1e-3 < found.bidders["B2"].epsilon
    assert found.bidders["B2"].role == "fixed"


def test_symmetry_needs_symmetric_strategies():
    same = cabne.certify(PAIR, FIRST_PRICE, lambda v: v / 2)
    different = cabne.certify(PAIR, FIRST_PRICE, {"B1": lambda v: v / 2, "B2": lambda v: v / 3})
    assert (same.bidders["B2"].same_as, different.bidders["B2"].same_as) == ("B1", None)


def test_a_false_declaration_of_symmetry_is_an_error():
    with pytest.raises(cabne.InputError, match="declared symmetric"):
        cabne.certify(attrs.evolve(LLG, symmetric=[["L1", "G"]]), NEAREST, "truthful")


def rebate(worth):
    def outcome(domain, bids):
        wins = higher_of_two(bids)
        return wins, wins[:, :, 0] * (2 - worth(bids[:, :, 0]))

    return cabne.Mechanism("rebate", outcome)


def test_the_bid_range_widens_to_a_best_response_far_above_value():
    found = cabne.certify(
        PAIR, rebate(lambda b: 2 * np.exp(-(((b - 4) / 2) ** 2))), steps([0, 1], [0.0])
    )
    assert found.kind == "searched"
    assert found.witness.better_bid[0] == pytest.approx(4, abs=0.02)


def test_the_widened_range_is_looked_at_as_closely_as_the_first():
    rule = rebate(lambda b: 2 * np.exp(-(((b - 4) / 2) ** 2)) + (np.abs(b - 4.6) < 0.01))
    found = cabne.certify(PAIR, rule, steps([0, 1], [0.0]))
    assert found.witness.better_bid[0] == pytest.approx(4.59, abs=0.005)


def test_endless_gains_from_higher_bids_give_no_bound():
    found = cabne.certify(PAIR, rebate(lambda b: 1 + np.log1p(b) / 100), steps([0, 1], [0.0]))
    assert found.kind == "estimate"
    assert "higher bids" in found.notes[0]


def test_endless_gains_never_count_as_converged():
    """The gain at the last bid tried is within the target, but it has no end."""
    result = cabne.solve(PAIR, rebate(lambda b: 1 + np.log1p(b) / 2), epsilon=20, max_iterations=20)
    assert result.certificate.epsilon < 20
    assert not result.certificate.meets(20)
    assert result.status == "stalled"
    assert "ever higher bids" in result.reason


@pytest.mark.parametrize(
    ("reference", "weights", "amplification", "kind", "least"),
    [
        ("vcg", "inverse-shapley-payment", 0.3, "estimate", 0.03),
        ("bid", "bid", 1.2, "estimate", 0.02),
        ("vcg", "inverse-bid", 0.04, "estimate", 0),  # No bid up to 1e10 gains yet.
        ("bid", "vcg-payment", 1, "searched", 0),
    ],
)
def test_gains_that_come_only_from_huge_bids(reference, weights, amplification, kind, least):
    """His share of the payment falls as a small power of his bid. A bid of 100 still loses."""
    rule = cabne.get_mechanism(
        "core", reference=reference, weights=weights, amplification=amplification
    )
    edges = np.linspace(0, 1, 21)
    local = steps(edges, 0.9 * edges[:-1])
    profile = {"L1": local, "L2": local, "G": "truthful"}
    found = cabne.certify(cabne.get_domain("llg", gamma=0.5), rule, profile, epsilon=1e-3)
    assert (found.kind, found.epsilon > least) == (kind, True)


def test_a_narrow_discount_is_not_interpolated_away():
    rule = rebate(lambda b: 1 + (np.abs(b - 0.3) < 0.002))
    settings = {"integration": "plain", "samples": 2**10, "replicates": 2}
    found = cabne.certify(PAIR, rule, steps([0, 1], [0.0]), **settings)
    assert found.integration == "bisection"
    assert found.epsilon >= found.epsilon_lower == pytest.approx(1, abs=1e-3)


def test_a_copula_shifts_the_loss_as_conditional_sampling_says():
    from scipy.stats import norm

    domain = attrs.evolve(PAIR, correlation=cabne.GaussianCopula([[1, 0.6], [0.6, 1]]))
    figures = cabne.certify(domain, FIRST_PRICE, "truthful").bidders["B1"]
    value, bids = figures.values[len(figures.values) // 2, 0], np.linspace(1e-6, 0.5, 2001)
    chances = norm.cdf((norm.ppf(bids) - 0.6 * norm.ppf(value)) / 0.8)
    expected = ((value - bids) * chances).max()
    assert figures.losses[len(figures.values) // 2] == pytest.approx(expected, abs=1e-3)


def test_the_sampling_error_matches_the_spread_over_seeds():
    found = [
        cabne.certify(LLG, FIRST_PRICE, "truthful", cells=500, samples=2**10, seed=seed)
        for seed in range(12)
    ]
    spread = np.std([each.epsilon_lower for each in found], ddof=1)
    assert 0.4 < np.mean([each.sampling_error for each in found]) / spread < 2.5


def test_names_stay_text_in_a_terminal_and_a_notebook():
    domain = cabne.Domain([cabne.Bidder("<b>\x1b[2J", [["A"]], cabne.prior())])
    result = cabne.solve(domain, FIRST_PRICE)
    assert "\x1b" not in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()
