"""The reference's brute force and the engines share no code, and must run the same auctions."""

import numpy as np
import pytest

import cabne_pipeline as cabne
from reference.brute_force import RULES, expected_outcomes, maximal_allocations
from reference.domains import crowded_llg, either_good
from reference.other_rules import same_share


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "domain",
    [cabne.get_domain("llllgg"), crowded_llg(10), either_good(20)],
    ids=["llllgg", "crowded", "either good"],
)
def test_the_brute_force_charges_what_the_rule_does(domain, rule):
    plugged = rule == "same-share"
    mechanism = cabne.payment_rule(rule, same_share) if plugged else cabne.get_mechanism(rule)
    highs = np.array([bidder.high for bidder in domain.bidders])
    others = highs * np.random.default_rng(0).random((64, *highs.shape))
    bids = np.array([[0.9, 0.5], [0.99, 1.2]])[:, : domain.width]
    given = maximal_allocations(domain), others, 0, bids, RULES.index(rule)
    for bid, chances, paid in zip(bids, *expected_outcomes(*given), strict=True):
        others[:, 0] = bid
        wins, payments = mechanism.outcome(domain, others)
        assert chances == pytest.approx(wins[:, 0].mean(axis=0))
        assert 0 < paid == pytest.approx(payments[:, 0].mean(), rel=1e-6)
