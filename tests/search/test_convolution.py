"""First price among nested bidders."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.search.precise.nesting import Chances, lattice_masses, nested
from reference.brute_force import best_deviation

FIRST_PRICE = cabne.get_mechanism("first-price")


def wanting(*bundles):
    return cabne.Domain(
        cabne.Bidder(f"B{k}", [list(bundle)], cabne.prior()) for k, bundle in enumerate(bundles)
    )


def test_chances_agree_with_auctions():
    domain, rng = wanting("A", "A", "B", "AB", "C", "ABC", "D"), np.random.default_rng(0)
    tops, lattice = [1, 0.5, 0.8, 1.5, 0.7, 2, 1], np.linspace(0, 3.5, 701)
    masses = {
        name: lattice_masses(np.array([0, top / lattice[1]]), np.array([0.0, 1.0]), len(lattice))
        for name, top in zip(domain.names, tops, strict=True)
    }
    group = nested(domain, {name: name for name in domain.names})
    chances = Chances(masses, dict.fromkeys(domain.names, 0.0)).of_all(group)
    for index, name in enumerate(domain.names):
        for place in (40, 150, 300):
            bids = rng.random((2**15, len(tops))) * tops
            bids[:, index] = lattice[place]
            wins = FIRST_PRICE.outcome(domain, bids[..., None])[0][:, index].mean()
            assert chances[name][place] == pytest.approx(wins, abs=0.01)


@pytest.mark.parametrize("reserve", [0, 0.3])
def test_two_separate_items_have_the_textbook_bids(reserve):
    rule, values = cabne.get_mechanism("first-price", reserve=reserve), np.linspace(0.31, 1, 50)
    result = cabne.solve(wanting(*"AABBB"), rule, epsilon=0.004)
    assert result.status == "converged"
    assert result.history[-1].search == "convolution"
    for name, n in (("B1", 2), ("B4", 3)):
        exact = values - (values**n - reserve**n) / (n * values ** (n - 1))
        assert result.profile[name](values)[:, 0] == pytest.approx(exact, abs=0.004)
        assert result.profile[name]([reserve / 2]) <= reserve / 2 + 0.001


def test_bidders_may_stay_away_and_have_budgets_that_do_not_bind():
    """With one rival who comes half of the time, the bid is v² / 2(1 + v)."""
    bidders = (attrs.evolve(each, participation=0.5, budget=5) for each in wanting(*"AABB").bidders)
    result = cabne.solve(cabne.Domain(bidders), FIRST_PRICE, search="convolution", epsilon=0.01)
    values = np.linspace(0, 1, 21)
    bids = result.profile[result.domain.names[0]](values)[:, 0]
    assert bids == pytest.approx(values**2 / (2 + 2 * values), abs=3e-3)


def test_bidders_without_rivals_bid_nothing():
    result = cabne.solve(wanting("A", "B"), FIRST_PRICE)
    assert result.status == "converged"
    assert result.profile["B1"]([1]) < 0.001


def test_llg_reaches_a_fine_target_without_sampling():
    result = cabne.solve(cabne.get_domain("llg"), FIRST_PRICE, epsilon=1e-4)
    certificate = result.certificate
    assert result.status == "converged"
    assert certificate.enclosed
    assert certificate.sampling_error == 0
    gain, error = best_deviation(result, "L2", 2**12, replicates=16)
    assert -5 * error < gain < certificate.epsilon + 3 * error


def test_exact_sums_show_the_known_loss_of_truthful_bids():
    # Against a truthful partner, the local of value 1 wins with chance (b + 1/2) / 2.
    found = cabne.certify(cabne.get_domain("llg"), FIRST_PRICE, "truthful", epsilon=1e-3, cells=999)
    assert found.bidders["L1"].integration == "two-against-one"
    assert found.bidders["L1"].epsilon == pytest.approx(9 / 32, abs=1e-3)


@pytest.mark.parametrize(
    ("domain", "cause"),
    [
        (wanting("A", "AB", "BC", "C"), "nested"),
        (cabne.get_domain("llllgg"), "one bundle"),
        (
            cabne.Domain(cabne.Bidder(g, [[g]], cabne.prior(low=100, high=101)) for g in "AB"),
            "begin within",
        ),
        (cabne.get_domain("llg", gamma=0.5), "independent"),
        (wanting(*"AB", "AB", "AB", "AB", "ABC", "C", "ABCD"), "kinds"),
        (
            cabne.Domain(
                attrs.evolve(each, values=cabne.prior("discrete", values=[1, 2]))
                for each in wanting("A", "B", "AB").bidders
            ),
            "atoms",
        ),
    ],
)
def test_it_says_what_it_needs(domain, cause):
    with pytest.raises(cabne.InputError, match=cause):
        cabne.solve(domain, FIRST_PRICE, search="convolution")


def test_many_rivals_do_not_settle_on_low_bids():
    domain = wanting(*["A", "B", "AB"] * 5)
    state = cabne.initialize(domain, FIRST_PRICE, search="convolution", epsilon=0.01)
    assert cabne.best_respond(state).loss < 0.005


def test_cells_and_then_the_gradient_search_follow_a_far_miss():
    domain = cabne.get_domain("llg")
    state = attrs.evolve(cabne.initialize(domain, FIRST_PRICE), search="convolution")
    missed = cabne.certify(domain, FIRST_PRICE, "truthful", cells=50)
    state = cabne.converge_check(attrs.evolve(state, phase=cabne.Phase.VERIFY, iteration=2), missed)
    assert state.search == "cells"
    reply = cabne.Reply(state.profile["L1"], state.profile["L1"], [missed.epsilon])
    while state.phase == "inner":
        state = cabne.converge_check(state, cabne.Response({"L1": reply}, state.profile))
    assert cabne.converge_check(state, missed).search == "gradient"
