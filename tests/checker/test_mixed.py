"""Certificates of mixed strategies, against sums over every combination of bids."""

from itertools import product

import numpy as np
import pytest

import cabne_pipeline as cabne
from reference.other_rules import ALL_PAY

FIRST_PRICE = cabne.get_mechanism("first-price")
LEVELS = np.arange(9) / 8
# Every best response lies at a level, or just above one.
OFFERS = np.concatenate([LEVELS, LEVELS + 1e-9])


def drawn(seed, bundles, correlation=None):
    """Two values a bidder, each with a lottery over three levels."""
    rng, bidders, profile = np.random.default_rng(seed), [], {}
    for name, own in zip("XYZ", bundles, strict=False):
        values = np.sort(rng.random(2))
        prior = cabne.prior("discrete", values=values, weights=rng.random(2) + 0.1)
        bidders.append(cabne.Bidder(name, [own], prior))
        cells = cabne.Partition.grid([[*values, values[1]]])
        chances = rng.dirichlet([1, 1, 1], 2).ravel()
        profile[name] = cabne.Mixed(cells, [0, 0, 0, 1, 1, 1], rng.choice(LEVELS, (6, 1)), chances)
    return cabne.Domain(bidders, correlation=correlation), profile


def exact_losses(domain, rule, profile):
    masses = [
        np.diff(each.values[0].cdf(each.values[0].atoms), prepend=0)[profile[each.name].cells]
        * profile[each.name].probabilities
        for each in domain.bidders
    ]
    rows = np.array(list(product(range(6), repeat=len(masses))))
    weights = np.prod([own[row] for own, row in zip(masses, rows.T, strict=True)], axis=0)
    bids = np.stack([profile[n].bids[row] for n, row in zip(domain.names, rows.T, strict=True)], 1)
    losses = {}
    for index, bidder in enumerate(domain.bidders):
        strategy, outcomes = profile[bidder.name], []
        for offer in [*strategy.bids[:, 0], *OFFERS]:
            tried = bids.copy()
            tried[:, index] = offer
            wins, payments = rule.outcome(domain, tried)
            outcomes.append((weights @ wins[:, index, 0], weights @ payments[:, index]))
        utilities = np.column_stack([bidder.values[0].atoms, [-1, -1]]) @ np.transpose(outcomes)
        earned = (utilities[strategy.cells, range(6)] * strategy.probabilities).reshape(2, 3).sum(1)
        losses[bidder.name] = (utilities.max(axis=1) - earned).max()
    return losses


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bundles", [("A", "A", "A"), ("A", "B", ("A", "B"))], ids=["item", "llg"])
@pytest.mark.parametrize(
    ("rule", "proof"),
    [("first-price", False), ("first-price", True), ("vcg", False), ("vcg", True)],
)
def test_the_loss_is_that_of_the_lottery(rule, proof, bundles, seed):
    (domain, profile), rule = drawn(seed, bundles), cabne.get_mechanism(rule)
    found = cabne.certify(domain, rule, profile, proof=proof, epsilon=1e-6)
    assert (found.kind, found.enclosed) == ("proof" if proof else "bound", True)
    assert dict(found.profile) == profile
    for name, loss in exact_losses(domain, rule, profile).items():
        assert loss - 1e-8 <= found.bidders[name].epsilon <= loss + 1e-6
        assert found.bidders[name].witness.gain == pytest.approx(loss, abs=1e-6)


def test_a_witness_gains_at_least_that_much_over_the_bid_that_it_names():
    domain, profile = drawn(4, "AA")
    witness = cabne.certify(domain, FIRST_PRICE, profile).witness
    played, better = cabne.expected_utility(
        domain,
        FIRST_PRICE,
        profile,
        witness.bidder,
        [witness.value] * 2,
        [witness.bid, witness.better_bid],
    )
    assert witness.bid in map(tuple, profile[witness.bidder].bids)
    assert better - played >= witness.gain - 1e-12


@pytest.mark.parametrize("rule", [FIRST_PRICE, ALL_PAY], ids=["first price", "plug-in"])
def test_sampled_lotteries_agree_with_the_sum(rule):
    domain, profile = drawn(5, "AAA")
    found = cabne.certify(domain, rule, profile, integration="plain", samples=2**13)
    loss = max(exact_losses(domain, rule, profile).values())
    assert found.sampling_error > 0
    assert loss <= found.epsilon <= loss + 5e-3


@pytest.mark.parametrize(
    "correlation", [cabne.Mixture(["X", "Y"], 0.5), cabne.GaussianCopula([[1, 0.5], [0.5, 1]])]
)
def test_a_correlated_opponent_draws_from_his_lottery(correlation):
    """Whatever his value, he bids 0.2 or 0.6. So 0.4 wins with the probability of 0.2."""
    pair = cabne.Domain(
        [cabne.Bidder(n, [["A"]], cabne.prior()) for n in "XY"], correlation=correlation
    )
    lottery = cabne.Mixed(cabne.Partition.grid([[0, 1]]), [0, 0], [[0.2], [0.6]], [0.3, 0.7])
    utility = cabne.expected_utility(pair, FIRST_PRICE, lottery, "X", [0.9], [0.4], samples=2**16)
    assert utility == pytest.approx(0.3 * 0.5, abs=0.004)


def test_several_bids_are_proved_by_their_thresholds():
    """Alone, he earns 1 by bidding nothing, and 0.5 or 0.9 by his lottery."""
    known = cabne.prior("discrete", values=[1])
    alone = cabne.Domain([cabne.Bidder("X", [["A"], ["B"]], known)])
    cell = cabne.Partition.grid([[1, 1], [1, 1]])
    lottery = cabne.Mixed(cell, [0, 0], [[0.5, 0], [0, 0.1]], [0.25, 0.75])
    found = cabne.certify(alone, FIRST_PRICE, lottery, proof=True)
    assert found.kind == "proof"
    assert [found.epsilon, found.epsilon_lower] == pytest.approx([0.2, 0.2], abs=1e-6)
