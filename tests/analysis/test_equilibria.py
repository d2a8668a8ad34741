"""Looking for several equilibria."""

import pytest

import cabne_pipeline as cabne


def test_symmetric_first_price_has_one_but_that_is_not_claimed():
    found = cabne.equilibria(cabne.get_domain("single-item", bidders=3), "first-price")
    assert [each.revenue for each in found.reports] == [pytest.approx(0.5, rel=1e-3)]
    assert [each.start for each in found.attempts if each.equilibrium == 0] == [
        "truthful",
        "shaded",
    ]
    assert "Other equilibria may exist" in repr(found)


def test_the_split_award_has_both_kinds():
    found = cabne.equilibria(cabne.get_domain("split-award"), "split-award", max_iterations=8)
    costs = {round(each.efficiency, 1): each.buyer_cost for each in found.reports}
    assert costs[0.6] == pytest.approx(19 / 15, rel=5e-3)
    assert 0.84 <= costs[1.0] <= 1.4
    assert all(each.certificate.epsilon <= each.settings.epsilon for each in found)


def test_the_double_auction_has_one_at_each_price():
    own = {"at 0.6": {"buyer": lambda v: 0.6 * (v >= 0.6), "seller": lambda c: 0.6 + (c > 0.6)}}
    found = cabne.equilibria(
        cabne.get_domain("bilateral-trade"), "double-auction", starts=own, max_iterations=1
    )
    gains = [round(each.gains_from_trade, 3) for each in found.reports]
    assert gains[-4:] == [0.094, 0.125, 0.094, 0.12]


def test_a_fixed_bidder_is_truthful_from_every_start():
    found = cabne.equilibria(cabne.get_domain("single-item"), "vcg", fixed=["B2"])
    assert [each.revenue for each in found.reports] == [pytest.approx(1 / 3, rel=1e-3)]
