"""The exact sums for two local bidders against a global one, beside the auctions themselves."""

import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.checker.integrals.exact import split_payment
from cabne_pipeline.checker.integrals.exact.choice import choose_sums
from cabne_pipeline.checker.integrals.exact.sums import ExactProblem
from tests.small_auctions import observed, steps


def assert_enclosed(rule, own, partner, global_bid):
    """The sum for L1's bid has the chance and the rebate of the one auction within its errors."""
    bundles, bids = (["A"], ["B"], ["A", "B", "C"]), (own, partner, global_bid)
    domain = cabne.Domain(
        cabne.Bidder(name, [goods], observed(bid))
        for name, goods, bid in zip(("L1", "L2", "G"), bundles, bids, strict=True)
    )
    strategies = (steps([0, bid], [bid]) for bid in bids)
    profile = cabne.StrategyProfile(dict(zip(domain.names, strategies, strict=True)))
    found = choose_sums(ExactProblem(domain, rule, profile, 0, 1e-6, True))(np.array([own]))
    wins, paid = (each.flat[0] for each in rule.outcome(domain, np.reshape(bids, (1, 3, 1))))
    assert wins > 0
    assert abs(found.wins[0, 0] - wins) <= found.doubts[0]
    assert abs(own * (found.wins[0, 0] - wins) - found.payments[0] + paid) <= found.errors[0]


@pytest.mark.parametrize("global_bid", [0.7, 1.2])
@pytest.mark.parametrize("reference", ["vcg", "zero", "bid"])
def test_a_weight_counts_the_reserve_in_a_bid(reference, global_bid):
    rule = cabne.get_mechanism("core", reference=reference, weights="bid", reserve={"A": 0.4})
    assert_enclosed(rule, 0.9, 0.5, global_bid)


def test_a_tie_is_as_wide_as_the_global_bid_with_its_reserve_makes_it():
    rule = cabne.get_mechanism("first-price", reserve={"C": 1e4})
    assert_enclosed(rule, 0.5 + 5e-9, 0.5, 1e4 + 1)


@pytest.mark.parametrize("weight", ["vcg-payment", "vcg-payoff"])
@pytest.mark.parametrize("exponent", [-2.0, 0.5, 3.0])
def test_a_curved_payment_stays_within_the_stated_distance_of_its_chord(weight, exponent):
    rng, place = np.random.default_rng(0), split_payment.WEIGHTS.index(weight)
    for _ in range(100):
        own, partner, *reserves = rng.uniform(0.01, 1, 4) ** 3
        terms = split_payment.Terms(2, place, exponent, False, True, *reserves, 1e-3)
        bends = np.sort([0, own, partner, own + partner])[rng.integers(3) :][:2]
        points = [
            split_payment._point(terms, own, partner, global_bid)
            for global_bid in np.linspace(*np.sort(rng.uniform(*bends, 2)), 17)
        ]
        # The chord from a point to itself is the payment there.
        paid = [split_payment._chord(terms, own, partner, each, each)[0] for each in points]
        first, last, distance = split_payment._chord(terms, own, partner, points[0], points[-1])
        limits = np.transpose([(each.least, each.most) for each in points])
        gaps = np.clip(paid, *limits) - np.clip(np.linspace(first, last, 17), *limits)
        assert np.abs(gaps).max() <= distance + 1e-15
