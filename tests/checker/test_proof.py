"""Proofs with known answers, and the reasons given where there is none."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.checker.integrals.choice import why_no_proof
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, VCG, proved_loss, with_work

PROXY, LLLLGG = cabne.get_mechanism("proxy"), cabne.get_domain("llllgg")


def single_item(bidders=2, **options):
    return cabne.get_domain("single-item", bidders=bidders, **options)


def core(reference, weights, amplification=1):
    return cabne.get_mechanism(
        "core", reference=reference, weights=weights, amplification=amplification
    )


def stepped(function, cells, high=1.0):
    partition = cabne.Partition.grid([np.linspace(0, high, cells + 1)])
    return cabne.PiecewiseConstant(partition, np.maximum(function(partition.centres), 0))


def everyone(domain, function, cells):
    strategies = {b.name: stepped(function, cells, b.high[0]) for b in domain.bidders}
    return cabne.StrategyProfile(strategies)


def locals_play(function, cells):
    strategy = stepped(function, cells)
    return cabne.truthful(LLG).replace({"L1": strategy, "L2": strategy})


def prove(domain, mechanism, profile, epsilon, **settings):
    return proved_loss(domain, mechanism, profile, 0, epsilon=epsilon, **settings)


def test_plain_bid_weights_need_no_allowance_for_powers():
    rule, profile = cabne.get_mechanism("proportional"), locals_play(lambda values: values, 4)
    profile = profile.replace({"G": stepped(lambda values: values, 4, 2.0)})
    found = cabne.certify(LLG, rule, profile, epsilon=1e-8, proof=True)
    assert found.kind == "proof"
    assert found.epsilon - found.epsilon_lower < 1e-8


def highest_wins(bids):
    top = bids == bids.max(axis=1, keepdims=True)
    return top / top.sum(axis=1, keepdims=True)


ALL_PAY = cabne.Mechanism(
    "all-pay", lambda domain, bids: (highest_wins(bids), bids[:, :, 0]), monotone=True
)


@pytest.mark.parametrize(
    ("rule", "equilibrium"),
    [
        ("vcg-nearest", lambda v: v - (3 - 8**0.5)),
        ("proportional", lambda v: v - (3 - 8**0.5)),
        ("nearest-bid", lambda v: -np.log(1 - v / 2)),
        ("proxy", lambda v: 1 + np.log(v)),
        ("vcg", lambda v: v),
    ],
)
def test_the_closed_forms_of_llg_are_proved(rule, equilibrium):
    proved = prove(LLG, cabne.get_mechanism(rule), locals_play(equilibrium, 100), 5e-5)
    assert 0 < proved.witness.gain <= proved.epsilon <= 5e-5
    assert 0 < proved.mean_loss < proved.epsilon
    assert proved.sampling_error == 0


def test_truthful_bidding_under_vcg_nearest_loses_one_64th():
    proved = prove(LLG, NEAREST, locals_play(lambda v: v, 1000), 1e-4)
    assert proved.epsilon == pytest.approx(1 / 64, abs=1e-4)


def test_a_truthful_partner_is_summed_over_under_vcg():
    profile = cabne.truthful(LLG).replace({"L1": stepped(lambda v: 0 * v, 1)})
    # At value 1 he forgoes the integral of (b + 1/2)/2 − 1/4 from 0 to 1.
    assert 0.25 <= prove(LLG, VCG, profile, 1e-3).epsilon <= 0.2505


def test_truthful_locals_are_summed_over_for_the_global_bidder():
    profile = cabne.truthful(cabne.get_domain("llg", alpha=2)).replace(
        {"G": stepped(lambda v: 0 * v, 1, 2.0)}
    )
    proved = proved_loss(cabne.get_domain("llg", alpha=2), PROXY, profile, 2, epsilon=1e-2)
    # At value 2 he could always win, and pay the locals' two bids of mean 2/3.
    assert proved.witness.gain <= 2 / 3 <= proved.epsilon <= 2 / 3 + 1e-3


@pytest.mark.parametrize("bidders", [1, 2, 7, 300])
def test_a_tie_of_everyone_is_summed_exactly(bidders):
    domain = single_item(bidders)
    profile = everyone(domain, lambda v: 0 * v + 0.25, 3)
    proved = prove(domain, FIRST_PRICE, profile, 1e-3)
    expected = 0.25 if bidders == 1 else 0.75 * (1 - 1 / bidders)
    assert expected <= proved.epsilon <= expected + 1e-9


def test_first_price_is_essentially_exact_whatever_the_target():
    domain = single_item(5)
    proved = prove(
        domain,
        cabne.get_mechanism("first-price", reserve=0.2),
        everyone(domain, lambda v: 0.8 * v, 500),
        0.1,
    )
    assert proved.epsilon - proved.witness.gain < 1e-9


def test_cells_count_only_within_the_support():
    domain = single_item(1, low=2, high=3)
    strategy = cabne.PiecewiseConstant(
        cabne.Partition.grid([[0, 2, 2.5, 4, 9]]), [[7], [1], [2], [8]]
    )
    proved = prove(domain, FIRST_PRICE, cabne.StrategyProfile({"B1": strategy}), 1e-3)
    assert proved.values[:, 0] == pytest.approx([2.25, 2.75])
    assert proved.losses == pytest.approx([1, 2])
    assert proved.mean_loss == pytest.approx(1.5)


def test_a_plug_in_that_charges_losers_is_proved():
    domain = single_item(2)
    proved = prove(domain, ALL_PAY, everyone(domain, lambda v: v**2 / 2, 100), 1e-3)
    # Winning the tie with his own cell gains the top value half of that cell's probability.
    assert proved.epsilon == pytest.approx(0.005, abs=3e-4)


def test_bids_past_the_last_one_tried_are_enclosed():
    def outcome(domain, bids):
        return 1.0 * (bids > 1e50), np.zeros(bids.shape[:2])

    domain = single_item(1)
    mechanism = cabne.Mechanism("remote", outcome, monotone=True)
    proved = prove(domain, mechanism, everyone(domain, lambda v: v, 2), 1e-3)
    assert proved.bid_ceiling < 1e50
    assert proved.epsilon >= 1


def test_running_out_of_work_only_loosens_the_proof(monkeypatch):
    arguments = (LLG, PROXY, locals_play(lambda v: 1 + np.log(v), 50), 1e-5)
    tight = prove(*arguments)
    with_work(monkeypatch, 0)
    loose = prove(*arguments)
    assert loose.epsilon > 2 * tight.epsilon


def test_the_workers_do_not_change_the_proof():
    class Distant:
        def map(self, function, *arguments):
            calls = pickle.loads(pickle.dumps(list(zip(*arguments, strict=True))))
            return [function(*call) for call in calls]

    arguments = (
        LLG,
        cabne.get_mechanism("proxy", reserve=0.1),
        locals_play(lambda v: 0.9 * v, 1500),
        1e-3,
    )
    with ThreadPoolExecutor(3) as pool:
        assert prove(*arguments, workers=pool) == prove(*arguments, workers=Distant())


@pytest.mark.parametrize("what", ["chance to win", "expected payment"])
def test_a_false_claim_that_comes_to_light_is_blamed(what, monkeypatch):
    monkeypatch.setattr("cabne_pipeline.stages.certify.check_claims", lambda *_: None)

    def outcome(domain, bids):
        falling = 1 / (1 + bids)
        return (falling if what == "chance to win" else 0 * bids), falling[:, :, 0]

    domain = single_item(1)
    mechanism = cabne.Mechanism("boast", outcome, monotone=True)
    with pytest.raises(cabne.PluginError, match=f"boast.*monotone, but a bidder's {what} falls"):
        prove(domain, mechanism, everyone(domain, lambda v: v, 2), 1e-3)


def test_every_core_rule_that_makes_no_claim_in_llg_has_a_counterexample():
    rising = np.linspace(0, 1.5, 301)
    bids = np.array([[b, x, g] for x, g in product([0.3, 0.9, 1.4], [0.2, 1]) for b in rising])
    weights = ["bid", "vcg-payment", "vcg-payoff"]
    weights += [f"inverse-{name}" for name in weights]
    for parameters in product(["zero", "bid", "vcg"], weights, [0.5, 1, 2, 10]):
        mechanism = core(*parameters)
        payments = mechanism.outcome(LLG, bids[:, :, None])[1][:, 0].reshape(-1, len(rising))
        assert mechanism.monotone(LLG) == (np.diff(payments).min() > -1e-8), parameters


def obstacles():
    pair, shaded = single_item(2), locals_play(lambda v: 0.8 * v, 10)
    three = cabne.Domain([cabne.Bidder(good, [[good]], cabne.prior()) for good in "ABC"])
    linear = cabne.PiecewiseLinear([[0, 1]], [[0], [1]])
    unsplit = attrs.evolve(PROXY, split=None)
    honest, cells = cabne.truthful(LLLLGG), cabne.Partition.grid([np.linspace(0, 2, 9)] * 2)
    coarse = cabne.PiecewiseConstant(cells, cells.centres)
    yield LLLLGG, PROXY, honest, "'L1' bids on more than one bundle"
    yield LLLLGG, VCG, honest.replace({"L1": coarse}), "'L2' are not finitely many"
    yield LLLLGG, VCG, honest.replace(dict.fromkeys(honest, coarse)), "too large"
    copula = cabne.GaussianCopula([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    yield attrs.evolve(LLG, correlation=copula), PROXY, shaded, "not by a mixture"
    yield single_item(crra=0.5), VCG, cabne.truthful(pair), "'B1' is not linear"
    yield LLG, core("zero", "inverse-bid"), shaded, "does not declare itself monotone"
    yield three, PROXY, cabne.truthful(three), "does not declare itself monotone"
    yield LLG, VCG, shaded.replace({"L2": linear}), "'L2' is neither"
    yield LLG, unsplit, shaded, "cannot be summed exactly over the bids of 'G'"
    yield pair, ALL_PAY, everyone(pair, lambda v: 1e200 * v, 2), "the limit is 1e"
    for crowd in (single_item(4), single_item(400)):
        yield crowd, ALL_PAY, everyone(crowd, lambda v: v, 100), "sums for 'B1' are too large"


@pytest.mark.parametrize(("domain", "mechanism", "profile", "reason"), list(obstacles()))
def test_the_reason_for_no_proof_is_given(domain, mechanism, profile, reason):
    assert reason in why_no_proof(domain, mechanism, profile)


def test_solve_ends_with_a_proof():
    result = cabne.solve(
        cabne.get_domain("llg", alpha=2),
        cabne.get_mechanism("nearest-bid"),
        epsilon=1e-4,
        proof=True,
    )
    assert result.certificate.kind == "proof"
    assert result.certificate.epsilon_lower <= result.certificate.epsilon <= 1e-4
