"""The double auction."""

import numpy as np
import pytest

import cabne_pipeline as cabne

TRADE, RULE = cabne.get_domain("bilateral-trade"), cabne.get_mechanism("double-auction")
LINEAR = {"buyer": lambda v: 2 * v / 3 + 1 / 12, "seller": lambda c: 2 * c / 3 + 1 / 4}


def test_who_trades_and_at_what_price():
    rule = cabne.get_mechanism("double-auction", k=0.25)
    holds, paid = rule.outcome(TRADE, np.array([[[0.8], [0.4]], [[0.5], [0.5]], [[0.3], [0.4]]]))
    assert holds[..., 0].tolist() == [[1, 0], [1, 0], [0, 1]]
    assert paid == pytest.approx(np.array([[0.5, -0.5], [0.5, -0.5], [0, 0]]))
    market = cabne.get_domain("bilateral-trade", buyers=2, sellers=2)
    holds, paid = rule.outcome(market, np.array([[[0.6], [0.6], [0.2], [0.9]]]))
    assert holds.ravel().tolist() == [0.5, 0.5, 0, 1]
    assert paid.ravel() == pytest.approx([0.3, 0.3, -0.6, 0])


def test_the_report_gives_the_gains_from_trade():
    figures = cabne.report(TRADE, RULE, LINEAR)
    seller = figures.bidders["seller"]
    assert (figures.gains_from_trade, figures.efficiency) == pytest.approx(
        (9 / 64, 27 / 32), rel=1e-3
    )
    assert (seller.utility, seller.win_probability) == pytest.approx((9 / 128, 9 / 32), rel=1e-3)
    assert figures.no_trade_probability == pytest.approx(23 / 32, rel=1e-3)
    assert "gains from trade" in repr(figures)


def test_truthful_traders_lose_a_twelfth():
    found = cabne.certify(TRADE, RULE, "truthful")
    assert found.kind == "bound"
    assert 1 / 12 <= found.epsilon <= 1 / 12 + 1e-3
    assert found.bidders["seller"].witness.better_bid == pytest.approx((1 / 3,), abs=0.02)


@pytest.mark.parametrize(("k", "gains"), [(0.5, 9 / 64), (1, 1 / 8)])
def test_the_default_search_reaches_the_linear_equilibrium(k, gains):
    result = cabne.solve(TRADE, cabne.get_mechanism("double-auction", k=k))
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert cabne.report(result).gains_from_trade == pytest.approx(gains, rel=5e-3)


def test_sellers_and_the_rule_belong_together():
    with pytest.raises(cabne.InputError, match="pays no seller"):
        cabne.solve(TRADE, cabne.get_mechanism("first-price"))
    with pytest.raises(cabne.InputError, match="needs buyers and sellers"):
        cabne.solve(cabne.get_domain("single-item"), RULE)
