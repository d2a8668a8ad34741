"""A bid that misses an exact tie by less than a tie's width fares as it does in the auction."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation.methods.thresholds import threshold_outcomes
from cabne_pipeline.records.partition import grid_points

A, B, BOTH = ["A"], ["B"], ["A", "B"]
# Steps that keep clear of the very edge of a tie, where rounding decides.
MISSES = 1e-12 * np.append(0.1371 * np.arange(-20, 21), 0)


def bidder(name, *bundles):
    return cabne.Bidder(name, bundles, [cabne.prior(high=4)] * len(bundles))


def against_locals(*bundles, **options):
    return cabne.Domain([bidder("X", *bundles), bidder("L1", A), bidder("L2", B)], **options)


# The domain, the reserve, the others' bids, and own bids that tie exactly.
TIES = {
    "the own bid is the largest": (against_locals(BOTH), 0, [0.5, 0.5], [1]),
    "half of it is the reserve": (against_locals(BOTH), 0.25, [0.5, 0.5], [1]),
    "another own bid is the largest": (against_locals(A, BOTH), 0, [0.2, 0.7], [0.2, 0.85]),
    "two own bids tie": (against_locals(A, BOTH), 0, [0.2, 0.3], [1, 1.3]),
    "two own bids tie with losing": (against_locals(A, BOTH), 0.1, [0.5, 0.5], [0.5, 1]),
    "three bids": (against_locals(A, B, BOTH), 0.25, [0.5, 0.5], [0.3, 0.5, 1]),
    "units": (against_locals(A, BOTH, units={"A": 2}), 0, [2, 0.3], [1, 1.3]),
    "procurement": (against_locals(A, BOTH, procurement=True), 0, [2, 0.3], [0.7, 1]),
}


@pytest.mark.parametrize("ranked", [True, False])
@pytest.mark.parametrize("case", TIES)
def test_a_sum_over_thresholds_ties_as_the_auction_does(case, ranked):
    domain, reserve, others, tying = TIES[case]
    rule, slots = cabne.get_mechanism("first-price", reserve=reserve), len(tying)
    bids = tying + grid_points([MISSES[:: 1 + 2 * (slots > 2)]] * slots)
    auctions = np.zeros((len(bids), 3, slots))
    auctions[:, 0], auctions[:, 1:, 0] = bids, others
    problem = Problem(domain, rule, cabne.truthful(domain), 0)

    def add(eligible, nets):
        found = problem.thresholds(auctions[:1], np.ones(1), eligible)
        return problem.offers(nets, ranked).sums(found)

    wanted = rule.outcome(domain, auctions)[0][:, 0]
    assert len(np.unique(wanted, axis=0)) >= 3
    assert threshold_outcomes(problem, bids, add)[0] == pytest.approx(wanted)


@pytest.mark.parametrize("proof", [False, True])
@pytest.mark.parametrize(("miss", "loss"), [(0, 0.5), (7e-13, 0.5), (2e-12, 0)])
def test_a_bid_within_a_tie_is_not_taken_to_win(miss, loss, proof):
    values, bids = (2, 0.5, 0.5), (1 + miss, 0.5, 0.5)
    domain = cabne.Domain(
        attrs.evolve(each, values=[cabne.prior("discrete", values=[value])])
        for each, value in zip(against_locals(BOTH).bidders, values, strict=True)
    )
    cell = cabne.Partition.grid([[0, 2]])
    profile = {
        each.name: cabne.PiecewiseConstant(cell, [[bid]])
        for each, bid in zip(domain.bidders, bids, strict=True)
    }
    found = cabne.certify(domain, cabne.get_mechanism("first-price"), profile, proof=proof)
    assert loss <= found.epsilon <= loss + 1e-3
