"""Bidders who take part only with some probability."""

from itertools import product

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, VCG, steps


def occasional(domain, **chances):
    bidders = [attrs.evolve(b, participation=chances.get(b.name, 1)) for b in domain.bidders]
    return attrs.evolve(domain, bidders=bidders)


def test_four_bidders_who_each_come_half_of_the_time():
    domain = cabne.Domain(
        [cabne.Bidder(n, [["x"]], cabne.prior(), participation=0.5) for n in "abcd"]
    )
    result = cabne.solve(domain, FIRST_PRICE)
    figures = cabne.report(result)
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert result.profile["a"]([1])[0, 0] == pytest.approx(0.53125, rel=1e-3)
    assert (figures.revenue, figures.no_trade_probability) == pytest.approx(
        (0.2875, 1 / 16), rel=1e-3
    )


def test_a_supplier_who_may_be_alone_asks_up_to_the_cap():
    """By revenue equivalence, a lone supplier gets the cap of 2, and one of two gets 2/3."""
    domain = occasional(cabne.get_domain("procurement", cap=2), B1=0.5, B2=0.5)
    result = cabne.solve(domain, FIRST_PRICE)
    with pytest.warns(UserWarning, match="nothing is bought"):
        figures = cabne.report(result)
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert figures.buyer_cost == pytest.approx(2 / 2 + 2 / 3 / 4, rel=1e-3)
    assert figures.welfare == pytest.approx(1.5 / 2 + 5 / 3 / 4, rel=1e-3)


def _highest_wins(domain, bids):
    assert (bids >= 0).all()
    wins = cabne.rank_chances(bids[:, :, 0], 1)
    return wins, wins[..., 0] * bids[..., 0]


@pytest.mark.parametrize("integration", ["auto", "plain"])
@pytest.mark.parametrize(
    "rule",
    [FIRST_PRICE, cabne.get_mechanism("discriminatory"), cabne.Mechanism("mine", _highest_wins)],
    ids=lambda rule: rule.name,
)
def test_a_bid_of_zero_beats_one_who_stays_away(rule, integration):
    """If absence were a bid of zero, that bid would win only half as often."""
    known = cabne.prior("discrete", values=[1])
    bidders = [cabne.Bidder(n, [["x"]], known, step=1, participation=0.5) for n in "ab"]
    found = cabne.certify(
        cabne.Domain(bidders), rule, "truthful", integration=integration, samples=2**14
    )
    assert found.witness.better_bid == (0,)
    assert 0.499 <= found.epsilon <= 0.51


@pytest.mark.parametrize("rule", [FIRST_PRICE, VCG, NEAREST], ids=lambda rule: rule.name)
def test_utilities_are_means_over_who_is_present(rule):
    domain = occasional(LLG, L1=0.3, L2=0.6, G=0.8)
    rivals = {"L2": steps([0, 0.5, 1], [0, 0.4]), "G": steps([0, 1, 2], [0.4, 0.9])}
    bids, expected = np.array([0, 0.2, 0.4, 0.5, 0.7]), np.zeros(5)
    for second, third in product(
        [(None, 0.4), (0, 0.3), (0.4, 0.3)], [(None, 0.2), (0.4, 0.4), (0.9, 0.4)]
    ):
        made = [bids, second[0], third[0]]
        present = cabne.Domain(
            [b for b, own in zip(LLG.bidders, made, strict=True) if own is not None]
        )
        auctions = np.column_stack(np.broadcast_arrays(*(own for own in made if own is not None)))
        wins, paid = rule.outcome(present, auctions[..., None])
        expected += second[1] * third[1] * (0.8 * wins[:, 0, 0] - paid[:, 0])
    found = cabne.expected_utility(domain, rule, rivals | {"L1": "truthful"}, "L1", [0.8] * 5, bids)
    assert found == pytest.approx(expected)


def test_one_who_stays_away_gets_no_spare_unit():
    bidders = [cabne.Bidder(name, [["x"]], cabne.prior()) for name in "ab"]
    domain = occasional(cabne.Domain(bidders, units={"x": 2}), b=0.1)
    figures = cabne.report(domain, VCG, "truthful")
    assert figures.bidders["b"].win_probability == pytest.approx(0.1, abs=1e-3)


def test_a_global_bidder_who_may_stay_away_is_not_integrated_out():
    alone = cabne.expected_utility(LLG, NEAREST, "truthful", "L1", [0.8], [0.5])[0]
    found = cabne.expected_utility(occasional(LLG, G=0.5), NEAREST, "truthful", "L1", [0.8], [0.5])
    assert found[0] == pytest.approx((alone + 0.8) / 2, abs=1e-3)


def test_bidders_who_differ_only_in_participation_are_not_symmetric():
    """B2 has no rival a quarter of the time, so he can gain 1/3 where B1 gains 1/4."""
    found = cabne.certify(
        occasional(cabne.get_domain("single-item"), B1=0.75), FIRST_PRICE, "truthful"
    )
    assert found.bidders["B1"].epsilon == pytest.approx(1 / 4, abs=1e-3)
    assert found.bidders["B2"].epsilon == pytest.approx(1 / 3, abs=1e-3)


@pytest.mark.parametrize("rule", [FIRST_PRICE, cabne.Mechanism("mine", _highest_wins)])
def test_an_absence_too_rare_to_be_sampled_is_allowed_for(rule):
    """Bidding zero gains 1 whenever the rival, who otherwise outbids every value, stays away."""
    rival = cabne.Bidder("b", [["x"]], cabne.prior(low=5, high=6), participation=1 - 1e-4)
    domain = cabne.Domain([cabne.Bidder("a", [["x"]], cabne.prior()), rival])
    found = cabne.certify(domain, rule, "truthful", fixed=["b"], integration="plain", samples=256)
    assert found.epsilon >= 1e-4


def test_no_proof_and_no_bound_rests_on_a_partner_being_there():
    domain = occasional(cabne.get_domain("llg", gamma=0.5), L2=0.5)
    found = cabne.certify(domain, FIRST_PRICE, "truthful", proof=True, epsilon=0.05)
    assert found.kind == "estimate"
    assert "L2 may stay away" in found.notes[0]


@pytest.mark.parametrize("chance", [0, 1.5, "half"])
def test_participation_is_a_positive_probability(chance):
    with pytest.raises(cabne.InputError, match="bidder 'a': participation must be"):
        cabne.Bidder("a", [["x"]], cabne.prior(), participation=chance)
