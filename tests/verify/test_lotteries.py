"""Lotteries under a non-linear utility."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check
from tests.verify.auctions import observed

UTILITY = cabne.CARA(4)
AVERSE = cabne.Domain([cabne.Bidder(name, [["A"]], observed(1), utility=UTILITY) for name in "ab"])


def raffle(domain, bids):
    """Chances follow the bids, and only the winner pays."""
    if len(domain.goods) > 1:
        raise cabne.InputError("a raffle has one prize")
    total = bids.sum(axis=1, keepdims=True)
    wins = np.divide(bids, total, out=np.full(bids.shape, 1 / bids.shape[1]), where=total > 0)
    return wins, (wins * bids)[:, :, 0]


SILENT = cabne.Mechanism("raffle", raffle)
SPOKEN = attrs.evolve(SILENT, prices=lambda domain, bids: (bids, np.zeros(bids.shape[:2])))


def test_a_rule_that_says_what_winners_pay_is_judged_by_it():
    bids = np.linspace(0, 1, 10_001)
    utilities = bids / (bids + 0.15) * UTILITY(1 - bids)
    found = cabne.certify(AVERSE, SPOKEN, lambda v: 0.15)
    assert found.epsilon_lower == pytest.approx(utilities.max() - utilities[1500], abs=1e-5)
    assert not any("pay" in note for note in found.notes)
    reported = cabne.report(AVERSE, SPOKEN, lambda v: 0.15).bidders["a"].utility
    assert reported == pytest.approx(utilities[1500])
    assert check(SPOKEN)


def test_otherwise_the_assumption_is_noted():
    assert "whether he wins or loses" in cabne.certify(AVERSE, SILENT, lambda v: 0.15).notes[-1]


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (lambda domain, bids: (bids, bids[:, :, 0]), "prices that average"),
        (lambda domain, bids: (bids * np.nan, 0 * bids[:, :, 0]), "prices that average nan"),
        (lambda domain, bids: (bids, bids), "losers' prices of shape"),
        (lambda domain, bids: bids, "not a pair"),
    ],
)
def test_prices_must_fit_the_payments(prices, message):
    rule = attrs.evolve(SILENT, prices=prices)
    with pytest.raises(cabne.PluginError, match=message):
        cabne.certify(AVERSE, rule, lambda v: 0.15)
    assert [each.name for each in check(rule).findings if not each.passed] == ["prices"]
