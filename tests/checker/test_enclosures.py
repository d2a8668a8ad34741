"""Certificates that cover every bid."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from audit.cases import make_case
from audit.judging import judge
from tests.small_auctions import (
    FIRST_PRICE,
    LLG,
    NEAREST,
    PAIR,
    VCG,
    llg_with,
    lone_rule,
    observed,
    one_good,
    steps,
    three_bids,
    with_work,
)

# By enumeration: at values (10, 8, 0), bidding just above (5, 4, 0).
THREE_BIDS_LOSS = 0.55264616


def certify_three_bids(**settings):
    domain, profile = three_bids()
    return cabne.certify(domain, FIRST_PRICE, profile, fixed=list("abg"), epsilon=1e-3, **settings)


@pytest.mark.parametrize("kind", ["bound", "proof"])
def test_three_bids_against_whole_numbers(kind):
    found = certify_three_bids(proof=kind == "proof")
    assert (found.kind, found.enclosed, found.sampling_error) == (kind, True, 0)
    assert found.epsilon_lower <= found.epsilon
    assert [found.epsilon_lower, found.epsilon] == pytest.approx([THREE_BIDS_LOSS] * 2, abs=1e-6)


@pytest.mark.parametrize("work", [0, 6e5])
def test_running_out_of_work_leaves_slack_that_is_part_of_epsilon(work, monkeypatch):
    with_work(monkeypatch, work)
    found = certify_three_bids(bid_points=3)
    assert found.epsilon_lower < THREE_BIDS_LOSS - 0.01
    assert found.epsilon >= THREE_BIDS_LOSS


def test_a_bid_just_below_a_threshold_ties_with_it():
    """The opponent's huge bid on B makes ties 0.001 wide."""
    domain = cabne.Domain(
        [
            cabne.Bidder("X", [["A"]], observed(0.4995)),
            cabne.Bidder("Y", [["A"]], observed(0.5)),
            cabne.Bidder("Z", [["B"]], observed(1e9)),
        ]
    )
    profile = {"X": lambda v: 0.0, "Y": "truthful", "Z": "truthful"}
    wins, payments = FIRST_PRICE.outcome(domain, np.array([[[0.4991], [0.5], [1e9]]]))
    gain = 0.4995 * wins[0, 0, 0] - payments[0, 0]
    found = cabne.certify(
        domain, FIRST_PRICE, profile, fixed=["Y", "Z"], epsilon=1e-3, bid_points=3
    )
    assert 1e-4 < gain <= found.epsilon


def test_vcg_against_an_opponent_on_a_smaller_scale():
    domain = one_good(cabne.prior(high=1000), cabne.prior(high=0.5))
    profile = {"B1": steps([0, 0.25, 1000], [0, 1000]), "B2": "truthful"}
    found = cabne.certify(domain, VCG, profile, epsilon=1e-4)
    assert found.enclosed
    assert 1 / 16 - 1e-9 <= found.epsilon <= 1 / 16 + 1e-4


def atoms_of_the_global_bidder():
    domain = llg_with(L1=cabne.prior(low=0.3, high=0.81), L2=observed(0.3), G=observed(0.5, 0.955))
    return domain, {"L1": steps([0.3, 0.81], [0.200001]), "L2": "truthful", "G": "truthful"}


def test_the_atoms_of_a_truthful_opponent_are_summed_and_enclosed():
    domain, profile = atoms_of_the_global_bidder()
    found = cabne.certify(domain, NEAREST, profile, epsilon=1e-5)
    assert (found.enclosed, found.bidders["L1"].samples) == (True, 2)
    assert found.epsilon == pytest.approx(0.00250025, abs=1e-8)


def test_a_search_that_is_blind_to_a_jump_learns_it_from_the_certificate():
    domain, profile = atoms_of_the_global_bidder()
    assert cabne.solve(domain, NEAREST, start=profile, epsilon=1e-4).status == "converged"


def test_a_witness_ties_in_a_sum_over_thresholds_as_it_does_in_an_auction():
    # His own bid is the largest, and half of it is the reserve.
    assert judge(make_case("first-price", 3, 1, 4846)).enclosed


def late_payment(start, width):
    """The chance to win jumps at `start`, and the payment catches up only `width` later."""

    def outcome(domain, bids):
        return 1.0 * (bids >= start), 1.0 * (bids >= start + width)[:, :, 0]

    return cabne.Mechanism("late", outcome, monotone=True)


def test_a_spike_under_a_monotone_rule_is_found():
    found = cabne.certify(one_good(cabne.prior()), late_payment(np.pi, 1e-9), steps([0, 1], [0]))
    assert found.enclosed
    assert found.epsilon_lower == pytest.approx(1)


def test_intervals_that_run_out_of_work_still_cover_the_spike(monkeypatch):
    with_work(monkeypatch, 0)
    domain, rule = one_good(cabne.prior()), late_payment(0.3, 1e-9)
    found = cabne.certify(domain, rule, steps([0, 1], [0]), epsilon=10)
    assert found.enclosed
    assert found.epsilon_lower < 1 <= found.epsilon


def test_a_smooth_rule_is_searched_if_intervals_would_cost_too_much(monkeypatch):
    with_work(monkeypatch, 0)
    rule = cabne.Mechanism("smooth", lambda _, b: (b / (1 + b), b[:, :, 0] / 4), monotone=True)
    found = cabne.certify(one_good(observed(1)), rule, lambda v: 1.0, epsilon=1e-6)
    assert not found.enclosed
    assert "known only to be at most" in found.notes[0]


def test_a_rule_that_no_bid_is_sure_to_win_is_enclosed_tightly():
    def coin(domain, bids):
        return np.full(bids.shape, 0.5), np.minimum(bids[:, :, 0], 0.1)

    rule = cabne.Mechanism("coin", coin, monotone=True)
    found = cabne.certify(one_good(cabne.prior()), rule, steps([0, 1], [0.05]))
    assert found.enclosed
    assert found.epsilon == pytest.approx(0.05, abs=1e-6)


def test_a_jump_at_zero_is_enclosed_tightly():
    """Against a bid of 0, the least positive bid wins for sure, and pays the fee for sure."""
    rule = cabne.payment_rule("fee", lambda won: won.bids + 0.1, monotone=True)
    cell = cabne.PiecewiseConstant(cabne.Partition.grid([[0, 1]]), [[0.0]])
    found = cabne.certify(cabne.get_domain("single-item"), rule, cell, epsilon=1e-5)
    assert found.enclosed
    assert 0.45 - 1e-9 <= found.epsilon <= 0.45 + 1e-5


def test_a_claim_of_monotonicity_that_only_the_tables_refute_is_dropped(monkeypatch):
    monkeypatch.setattr("cabne_pipeline.stages.certify.check_claims", lambda *_: None)
    rule = lone_rule(lambda bids: np.abs(bids - 0.5), monotone=True)
    found = cabne.certify(one_good(cabne.prior()), rule, steps([0, 1], [0]))
    assert (found.enclosed, found.epsilon) == (False, pytest.approx(0.5, abs=1e-3))
    assert "declares itself monotone, but" in found.notes[0]


def test_a_claim_of_monotonicity_that_cannot_help_with_two_bundles_is_named():
    bidders = (cabne.Bidder(name, [["x"], ["y"]], cabne.prior(), worth=["v"] * 2) for name in "ab")
    domain, asked = cabne.Domain(bidders), {"cells": 3, "samples": 64, "bid_points": 5}
    for claim in (False, True):
        rule = cabne.Mechanism("paid as bid", FIRST_PRICE.outcome, monotone=claim)
        found = cabne.certify(domain, rule, "truthful", **asked)
        assert found.kind == "searched"
        assert any("monotone is not used" in note for note in found.notes) is claim


def test_the_certificate_says_for_whom_bids_were_only_searched():
    found = cabne.certify(LLG, NEAREST, "truthful", integration="importance")
    assert [figures.enclosed for figures in found.bidders.values()] == [False, False, True]
    assert not found.enclosed
    assert "for L1, L2, better bids were searched for" in repr(found)
    assert "every bid is covered" in repr(cabne.certify(PAIR, FIRST_PRICE, "truthful"))


def test_bids_are_enclosed_on_samples_too():
    domain = cabne.get_domain("llllgg")
    profile = dict.fromkeys(domain.names, lambda values: 0.6 * values)
    found = cabne.certify(domain, FIRST_PRICE, profile, cells=6, samples=2**12, epsilon=0.02)
    assert found.enclosed
    assert 0 < found.sampling_error < found.epsilon - found.epsilon_lower < 0.04


def two_bundles():
    domain = cabne.Domain(
        [
            cabne.Bidder("X", [["A"], ["B"]], [observed(1.0), observed(0.5)]),
            cabne.Bidder("Y", [["A"], ["B"]], observed(0.0, 1e-9)),
        ]
    )
    return domain


def test_a_proof_lets_the_rule_itself_settle_near_ties():
    """X's bids differ by less than the tolerance of his own bid, but not of Y's."""
    domain, rule = two_bundles(), FIRST_PRICE
    profile = {"X": lambda v: [0.3 + 1e-13, 0.3], "Y": lambda v: [1e-9, 1e-9]}
    found = cabne.certify(domain, rule, profile, proof=True)
    assert found.kind == "proof"
    assert found.epsilon == pytest.approx(1 - (0.7 + 0.2) / 2, abs=1e-7)


def test_own_bids_tie_within_a_share_of_the_largest():
    bundles, priors = [["A"], ["B"], ["C"]], [observed(1.0), observed(0.5), observed(0.0)]
    domain = cabne.Domain([cabne.Bidder("X", bundles, priors)])
    found = cabne.certify(domain, FIRST_PRICE, lambda v: [0.1 + 0.2, 0.3, 0])
    assert found.epsilon == pytest.approx(1 - (0.7 + 0.2) / 2, abs=1e-7)


def test_a_proof_with_several_bids_allows_for_rounding():
    domain = two_bundles()
    profile = cabne.certify(domain, FIRST_PRICE, "truthful").profile
    bound, proved = (cabne.certify(domain, VCG, profile, proof=each) for each in (False, True))
    assert (bound.kind, proved.kind) == ("bound", "proof")
    assert 0 < bound.epsilon < proved.epsilon < 1e-9


def test_truthful_bidding_under_vcg_is_proved_with_any_bundles():
    found = cabne.certify(cabne.get_domain("llllgg"), VCG, "truthful", proof=True)
    assert (found.kind, found.epsilon, found.enclosed) == ("proof", 0, True)


def test_only_possible_values_count_under_a_discrete_prior():
    domain, strategy = one_good(observed(0, 1), observed(0.5)), steps([0, 0.9, 1], [0, 0.51])
    for proof in (False, True):
        profile = {"B1": strategy, "B2": "truthful"}
        found = cabne.certify(domain, FIRST_PRICE, profile, fixed=["B2"], proof=proof)
        assert found.epsilon == pytest.approx(0.01, abs=1e-7)


def test_converged_is_judged_by_epsilon_and_not_by_the_loss_exhibited():
    state = attrs.evolve(cabne.initialize(PAIR, FIRST_PRICE, epsilon=0.3), phase=cabne.Phase.VERIFY)
    found = cabne.certify(PAIR, FIRST_PRICE, "truthful")
    assert cabne.converge_check(state, found).status == "converged"
    assert cabne.converge_check(state, attrs.evolve(found, epsilon=0.31)).status != "converged"


def test_short_of_the_target_an_enclosed_certificate_replaces_a_searched_one():
    found = cabne.certify(PAIR, FIRST_PRICE, "truthful")
    searched = attrs.evolve(found, epsilon=0.1, enclosed=False)
    state = attrs.evolve(
        cabne.initialize(PAIR, FIRST_PRICE), phase=cabne.Phase.VERIFY, best=searched
    )
    assert cabne.converge_check(state, found).best is found
    far_better = attrs.evolve(searched, epsilon=0.01)
    assert cabne.converge_check(attrs.evolve(state, best=far_better), found).best is far_better


@pytest.mark.parametrize(("rule", "loss"), [(VCG, 0.99**2 / 2), (FIRST_PRICE, 0.25 - 0.0099)])
def test_far_from_zero_a_run_of_near_neighbours_is_no_single_tie(rule, loss):
    low = 2e7
    domain = cabne.get_domain("single-item", low=low, high=low + 1)
    profile = {"B1": steps([low, low + 1], [low + 0.01]), "B2": "truthful"}
    found = cabne.certify(domain, rule, profile, fixed=["B2"])
    assert loss <= found.epsilon <= loss + 1e-3


def test_an_astronomical_bid_on_another_good_makes_truth_lose():
    domain = cabne.Domain(
        [
            cabne.Bidder("X", [["A"]], observed(1)),
            cabne.Bidder("Y", [["A"]], observed(0.2)),
            cabne.Bidder("Z", [["B"]], observed(1)),
        ]
    )
    profile = {"X": "truthful", "Y": "truthful", "Z": lambda v: 1e12}
    wins, payments = VCG.outcome(domain, np.array([[[bid], [0.2], [1e12]] for bid in (1, 3)]))
    gain = np.diff(wins[:, 0, 0] - payments[:, 0])[0]
    assert 0.3 < gain <= cabne.certify(domain, VCG, profile, fixed=["Z"]).epsilon


def test_a_function_that_lies_at_one_atom_is_not_truthful():
    domain = one_good(observed(0, 0.7, 1), observed(0.15))
    profile = {"B1": lambda v: np.where(v == 0.7, 0, v), "B2": "truthful"}
    assert cabne.certify(domain, VCG, profile).epsilon == pytest.approx(0.55)


def test_a_witness_does_not_sit_on_the_edge_of_a_tie():
    domain, rule = cabne.get_domain("llg", gamma=0.5), cabne.get_mechanism("first-price")
    halves = cabne.Partition.grid([[0, 0.5, 1]])
    for low in (0.104, 0.16):
        profile = {
            "L1": cabne.PiecewiseConstant(halves, [[low], [1.7]]),
            "L2": cabne.PiecewiseConstant(halves, [[0.295], [1.9]]),
            "G": cabne.PiecewiseConstant(cabne.Partition.grid([[0, 2]]), [[0.0]]),
        }
        found = cabne.certify(domain, rule, profile, samples=256, fixed=["L1", "L2"], epsilon=0.004)
        bids = np.array([[[low], [0.295], found.witness.better_bid]])
        assert rule.outcome(domain, bids)[0][0, 2, 0] == 1
