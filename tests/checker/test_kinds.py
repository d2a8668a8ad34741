"""`bound` means that every bid is covered, and `searched` that it is not."""

from itertools import combinations

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.records.mechanism import GlobalBidder
from tests.small_auctions import LLG, NEAREST, VCG, llg_with, observed, one_good, steps

LOCALS = dict.fromkeys(["L1", "L2"], steps([0, 0.5, 1], [0.1, 0.6])) | {"G": "truthful"}


def package_of_items():
    """G gains 0.156, but only by outbidding the locals on all three items at once."""
    prices = {"A": 0.214, "B": 0.594, "C": 0.461}
    bundles = [list(each) for size in (1, 2, 3) for each in combinations(prices, size)]
    worth, bids = ["0*v"] * 6 + ["v"], dict.fromkeys(prices, "v")
    wide = cabne.Bidder("G", bundles, cabne.prior(high=1.425), worth=worth, bids=bids)
    small = [
        cabne.Bidder(f"{good}{k}", [[good]], observed(price))
        for good, price in prices.items()
        for k in (1, 2)
    ]
    silent = cabne.PiecewiseConstant(cabne.Partition.grid([[0, 1.425]]), [[0.0] * 3])
    profile = {"G": silent} | {each.name: "truthful" for each in small}
    return cabne.Domain([wide, *small]), cabne.get_mechanism("simultaneous", price="first"), profile


@pytest.mark.parametrize(("claims", "kind"), [({}, "bound"), ({"breakpoints": None}, "searched")])
def test_a_gain_that_takes_three_bids_together_is_found(claims, kind):
    domain, rule, profile = package_of_items()
    found = cabne.certify(domain, attrs.evolve(rule, **claims), profile)
    assert found.kind == kind
    assert 0.156 - 1e-6 <= found.epsilon <= 0.156 + found.settings.epsilon


def test_a_rule_without_claims_is_searched_and_the_built_in_one_is_bounded():
    unknown = cabne.Mechanism("unknown", lambda *auctions: NEAREST.outcome(*auctions))
    searched = cabne.certify(LLG, unknown, LOCALS, samples=2**7, bid_points=17)
    assert (searched.kind, searched.enclosed) == ("searched", False)
    assert cabne.certify(LLG, NEAREST, LOCALS).kind == "bound"


@pytest.mark.parametrize("strategy", ["truthful", steps([0.1 + 0.2] * 2, [0.1 + 0.2])])
def test_the_allowance_for_a_tie_goes_through_the_utility(strategy):
    """He wins half of the tie with a payoff of 6e-17, whose tenth power of a half is not small."""
    utility = cabne.CRRA(0.1)
    steep = attrs.evolve(one_good(observed(0.1 + 0.2)).bidders[0], utility=utility)
    domain = cabne.Domain([steep, cabne.Bidder("B2", [["A"]], observed(0.3))])
    profile = {"B1": strategy, "B2": "truthful"}
    value = [[0.1 + 0.2]] * 2
    tied, sure = cabne.expected_utility(domain, VCG, profile, "B1", value, [[0.1 + 0.2], [1.0]])
    assert cabne.certify(domain, VCG, profile).epsilon >= max(sure - tied, 0.004)


@pytest.mark.parametrize("rule", ["vcg-nearest", "nearest-bid", "proxy", "proportional"])
def test_against_a_uniform_global_bidder_a_payment_stays_near_its_chord(rule):
    """The rebate bends by no more than half the rival's density, whatever the partner bids."""
    bids, mechanism = np.linspace(0, 2.5, 501)[:, None], cabne.get_mechanism(rule)
    for partner in (0.0, 0.05, 0.4, 1.0, 1.7):
        profile = {"L1": "truthful", "L2": steps([0, 1], [partner]), "G": "truthful"}
        domain = attrs.evolve(LLG, bidders=[_rich(LLG.bidders[0]), *LLG.bidders[1:]])
        rebates = cabne.expected_utility(domain, mechanism, profile, "L1", bids, bids)
        assert (np.diff(rebates, 2) / 0.005**2).min() >= -1 / 4 - 1e-6


@pytest.mark.parametrize("rule", ["vcg-nearest", "nearest-bid", "proxy", "proportional"])
@pytest.mark.parametrize("low", [0, 0.6])
def test_against_a_uniform_global_bidder_a_rebate_is_smooth_in_the_partners_bid(rule, low):
    domain, density = llg_with(G=cabne.prior(low=low, high=1.5)), 1 / (1.5 - low)
    own, partner = np.linspace(0, 2, 21), np.linspace(0, 2, 201)
    others = np.zeros((len(partner), 1, 3, 1))
    others[:, 0, 1, 0] = partner
    scenarios = cabne.Scenarios(others, np.ones((len(partner), 1)), GlobalBidder(2, low, 1.5, 1e-9))
    bids = np.tile(own[:, None], (len(partner), 1, 1))
    wins, paid = cabne.get_mechanism(rule).tabulate(domain, 0, scenarios, bids)
    rebates = own * wins[..., 0] - paid
    assert (np.abs(np.diff(rebates, axis=0)) / 0.01 <= density * own + 1e-6).all()
    assert np.abs(np.diff(rebates, 2, axis=0) / 0.01**2).max() <= 2 * density + 1e-5


def _rich(bidder):
    return attrs.evolve(bidder, values=cabne.prior(high=2.5))


def test_a_certificate_that_runs_out_of_time_is_looser_and_still_valid():
    found = cabne.certify(LLG, NEAREST, "truthful", epsilon=1e-7, max_seconds=1e-9)
    assert (found.kind, found.copied) == ("bound", ())
    assert found.epsilon >= 1 / 64
    assert any("To fit the time" in note for note in found.notes)


def test_time_that_suffices_changes_nothing():
    asked = [cabne.certify(LLG, NEAREST, LOCALS, max_seconds=each) for each in (None, 1e6)]
    assert (asked[0].epsilon, asked[0].notes) == (asked[1].epsilon, asked[1].notes)
