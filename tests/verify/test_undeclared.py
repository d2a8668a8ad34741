"""Dominance and symmetry that a rule does not declare."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from tests.small_auctions import LLG, PAIR, one_good, steps

LOCALS = dict.fromkeys(["L1", "L2"], steps([0, 0.3, 0.3 + 1e-6, 1], [0.2, 0.123, 0.6]))
QUICK = {"cells": 64, "samples": 2**10, "bid_points": 17}


def surcharged(when):
    """VCG, but for a fee of 0.25 on auctions whose (n, bidders) bids meet a condition."""
    return cabne.payment_rule("fee", lambda won: won.vcg + when(won.all_bids[:, :, 0])[:, None] / 4)


def test_undeclared_symmetry_spares_nobody_his_check():
    """B2 gets a rebate on a range of bids that no trial auction meets."""

    def price(winners):
        return winners.bids - (winners.bidders == 1) * (np.abs(winners.bids - 0.75) < 3e-4) / 2

    found = cabne.certify(PAIR, cabne.payment_rule("rebate", price), steps([0, 1], [0.5]))
    assert found.bidders["B2"].same_as is None
    assert found.epsilon == pytest.approx(0.5, abs=1e-3)


def test_the_global_bidder_stays_truthful_on_trials_and_is_checked_all_the_same():
    rule = surcharged(lambda bids: bids[:, 0] < 0)
    found = cabne.certify(LLG, rule, LOCALS | {"G": "truthful"}, **QUICK)
    figures = found.bidders["G"]
    assert (figures.role, figures.enclosed, figures.samples > 0) == ("dominant", False, True)
    assert figures.epsilon < 1e-9
    assert "trial auctions" in found.notes[-1]


@pytest.mark.parametrize(
    "when",
    [lambda bids: bids[:, 0] == 0.123, lambda bids: np.abs(bids[:, 2] - 1.5) < 1e-4],
    ids=["against a rare cell", "in a narrow range"],
)
def test_trials_find_a_fee_that_makes_truth_lose(when):
    found = cabne.certify(LLG, surcharged(when), LOCALS | {"G": "truthful"}, **QUICK)
    assert found.bidders["G"].role == "checked"
    assert isinstance(found.profile["G"], cabne.PiecewiseConstant)


def test_of_two_bidders_who_look_alike_only_one_may_pass_the_trials():
    domain = cabne.Domain([*LLG.bidders, attrs.evolve(LLG.bidders[2], name="H")])

    def price(won):
        return won.vcg + (won.bidders == 3) * (np.abs(won.bids - 1.9) < 1e-4)

    profile = LOCALS | {"G": "truthful", "H": "truthful"}
    found = cabne.certify(domain, cabne.payment_rule("fee", price), profile, **QUICK)
    assert [found.bidders[name].role for name in "GH"] == ["dominant", "checked"]


def test_a_proof_takes_no_dominance_from_trials():
    rule = cabne.payment_rule("vcg-again", lambda winners: winners.vcg, monotone=True)
    found = cabne.certify(LLG, rule, LOCALS | {"G": "truthful"}, proof=True, cells=16)
    assert (found.kind, found.bidders["G"].role) == ("proof", "checked")


def test_a_minimum_price_that_is_small_against_the_support():
    domain = one_good(*[cabne.prior("beta", a=1, b=1000, high=1000)] * 2)
    rule = cabne.payment_rule("minimum", lambda won: np.maximum(won.vcg, 5.0), monotone=True)
    found = cabne.certify(domain, rule, "truthful", proof=True, cells=50)
    value = found.witness.value[0]
    assert found.kind == "proof"
    assert found.epsilon >= 0.9 * (5 - value) * (1 - (1 - value / 1000) ** 1000) > 2
