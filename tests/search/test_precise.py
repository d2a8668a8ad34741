"""The default result lies at the equilibrium, and not just within ε."""

import numpy as np
import pytest
from scipy import stats

import cabne_pipeline as cabne
from reference import first_price, other_rules
from reference.revenues import highest_bid_revenue
from reference.single_item import auction
from tests.small_auctions import first_price_for_two

CASES, OTHERS = first_price.cases(), other_rules.cases()
FIRST_PRICE = cabne.get_mechanism("first-price")
# The certificate of an undeclared rule is slow, and these tests are about the bids.
QUICK = {"certification": cabne.CertifySettings(samples=256, bid_points=9), "max_iterations": 2}


@pytest.mark.parametrize(
    ("name", "revenue"),
    [
        ("U[0,1], v^100", 0.6580),
        ("U[0,5], U[6,7]", 3.991),
        ("U[0,1], U[0.25,1.25]", 0.45593),
        ("U[0,1], U[1,2]", 0.7818),
        ("4 U[0,1], U[0,2]", 0.7586),
        ("U[0,1], U[100,101]", 1),
        ("2 exponential", 0.25),
        ("2 exponential, cut at 100", 0.25),
        ("3 lognormal, cut at 1000", 1.252),
        ("2 χ²(4)", 2.5),
        ("3 Pareto(2)", 1.6),
        ("10 U[0,1]", 9 / 11),
        ("2 U[0,1], reserve 0.5", 5 / 12),
    ],
)
def test_first_price_has_the_right_revenue(name, revenue):
    result = CASES[name].solve()
    assert result.status == "converged"
    assert highest_bid_revenue(result, CASES[name].reserve, 2**15) == pytest.approx(
        revenue, rel=3e-4
    )


@pytest.mark.parametrize("name", ["U[0,1], v^100", "3 U[0,1], 3 v^4"])
def test_first_price_reaches_a_fine_target(name):
    assert CASES[name].solve(epsilon=2e-5).status == "converged"


def test_the_default_target_ignores_how_far_out_a_tail_is_cut():
    near, far = (first_price.alike(stats.expon(), 2, high=high).solve() for high in (20, 2000))
    assert far.settings.epsilon == pytest.approx(near.settings.epsilon, rel=1e-4)
    assert far.profile["B1"]([0.5, 3]) == pytest.approx(near.profile["B1"]([0.5, 3]), abs=1e-3)


def test_shifting_all_values_shifts_the_bids():
    def solved(shift):
        priors = cabne.prior("expon", loc=shift), cabne.prior(low=shift, high=shift + 2)
        return cabne.solve(auction(*priors), FIRST_PRICE)

    plain, shifted, values = solved(0), solved(1000), np.linspace(0.1, 2, 9)
    assert shifted.status == "converged"
    assert shifted.settings.epsilon == pytest.approx(plain.settings.epsilon)
    assert shifted.profile["B1"](values + 1000) - 1000 == pytest.approx(
        plain.profile["B1"](values), abs=1e-3
    )


def test_values_too_rare_for_the_equations_are_mended_on_cells():
    narrow = cabne.prior("truncated-normal", mean=2, std=0.02, high=3)
    assert (
        cabne.solve(auction(cabne.prior(), cabne.prior(), narrow), FIRST_PRICE).status
        == "converged"
    )


@pytest.mark.parametrize(
    "name",
    [
        *("all-pay, 3 U[0,1]", "all-pay, 2 U[2,5]", "blend 0.9", "all-pay, two prizes"),
        *(
            "third price, 5 U[0,1]",
            "third price, 3 exponential cut at 1",
            "generalised second price",
        ),
    ],
)
def test_other_rules_meet_their_closed_forms_up_to_the_top(name):
    assert other_rules.solved(*OTHERS[name], **QUICK)[1] <= 0.002


def test_a_rule_is_known_by_what_it_does():
    """First price with a cap is neither first price, nor settled by the order of the bids."""
    pair = cabne.get_domain("single-item")
    plain = cabne.Mechanism("plain", first_price_for_two)
    capped = cabne.Mechanism(
        "capped", lambda d, bids: first_price_for_two(d, np.minimum(bids, 0.3))
    )
    assert cabne.solve(pair, plain, **QUICK).history[1].search == "shooting"
    assert cabne.solve(pair, capped, **QUICK).history[1].search == "gradient"
    for search in ("shooting", "envelope"):
        with pytest.raises(cabne.InputError, match="needs"):
            cabne.solve(pair, capped, search=search)


def test_a_target_out_of_reach_ends_at_once_and_says_so():
    result = cabne.solve(cabne.get_domain("single-item"), FIRST_PRICE, epsilon=1e-12)
    assert (result.status, result.settings.epsilon) == ("stalled", 1e-12)
    assert result.certificate.epsilon < 1e-5
    assert [step.phase for step in result.history].count("verify") == 1
    assert "finer than" in result.reason
    assert "pure" not in result.reason
