"""Advice for one bidder."""

import numpy as np
import pytest

import cabne_pipeline as cabne
from tests.small_auctions import FIRST_PRICE, PAIR


def test_in_equilibrium_the_advice_is_the_equilibrium_bid():
    domain, values = cabne.get_domain("single-item", bidders=3), np.array([0.3, 0.6, 0.9])
    advice = cabne.advise(domain, FIRST_PRICE, cabne.solve(domain, FIRST_PRICE), "B1", values)
    assert advice.bids[:, 0] == pytest.approx(2 * values / 3, rel=2e-3)
    assert advice.win_probability == pytest.approx(values**2, rel=5e-3)
    assert advice.payment == pytest.approx(2 * values**3 / 3, rel=5e-3)
    assert advice.utility == pytest.approx(values**3 / 3, rel=5e-3)
    assert len(advice.to_rows()) == 3


def test_what_a_different_bid_costs():
    """Against a truthful rival the utility is b · (v − b), which falls by the square of a move."""
    advice = cabne.advise(PAIR, FIRST_PRICE, "truthful", "B1", [0.8], change=0.25)
    assert [advice.lower_bids[0, 0], advice.higher_bids[0, 0]] == pytest.approx(
        [0.3, 0.5], abs=5e-3
    )
    assert [advice.cost_of_lower[0], advice.cost_of_higher[0]] == pytest.approx(
        [0.01] * 2, abs=1e-3
    )


def test_advice_under_a_credit_is_in_real_money():
    advice = cabne.advise(PAIR, "first-price:credits.B1=0.25", "truthful", "B1", [0.6])
    found = [advice.bids[0, 0], advice.win_probability[0], advice.payment[0], advice.utility[0]]
    assert found == pytest.approx([0.3, 0.4, 0.12, 0.12], rel=5e-3)


def test_a_risk_averse_bidders_profit_is_not_his_utility():
    advice = cabne.advise(
        cabne.get_domain("single-item", crra=0.5), FIRST_PRICE, "truthful", "B1", [0.9]
    )
    assert [advice.profit[0], advice.utility[0]] == pytest.approx(
        [0.6 * 0.3, 0.6 * 0.3**0.5], rel=5e-3
    )


def test_the_chance_to_win_is_conditional_on_the_own_value():
    """Half of the time the rival has the same value, and bids half of it."""
    domain = cabne.Domain(PAIR.bidders, correlation=cabne.Mixture(["B1", "B2"], 0.5))
    advice = cabne.advise(domain, "vcg", lambda value: value / 2, "B1", [0.4])
    assert advice.win_probability[0] == pytest.approx(0.5 + 0.5 * 0.8, rel=5e-3)
    assert advice.payment[0] == pytest.approx(0.5 * 0.2 + 0.5 * 0.8 * 0.2, rel=5e-3)


@pytest.mark.parametrize(
    ("domain", "rule", "name", "figures"),
    [
        ("procurement", "first-price", "B1", [0.7, 0.3, 0.21, 0.09]),
        ("bilateral-trade", "double-auction:k=0", "seller", [0.7, 0.3, -0.21, 0.09]),
    ],
)
def test_advice_for_one_who_sells(domain, rule, name, figures):
    advice = cabne.advise(cabne.get_domain(domain), rule, "truthful", name, [0.4])
    found = [advice.bids[0, 0], advice.win_probability[0], advice.payment[0], advice.utility[0]]
    assert found == pytest.approx(figures, rel=2e-2)
