"""The kernels against cvxpy, and both against the rules' definitions in exact fractions."""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import cabne_pipeline as cabne
from cabne_pipeline.auctions.builders import payment_rule
from cabne_pipeline.auctions.xor.core.constraint_generation import run_large_auctions
from cabne_pipeline.records.mechanism import Scenarios
from property_tests.exact_auction import Auction

AMOUNTS = ("bid", "vcg-payment", "vcg-payoff")
REFERENCES = ("zero", "bid", "vcg", "mirrored-bid")


def core_rules(references, amounts):
    weights = [*amounts, *(f"inverse-{each}" for each in amounts), "equal"]
    options = {
        "reference": references,
        "weights": weights,
        "amplification": [1, 0.5, 2, 5, 10, 1.7],
    }
    drawn = st.fixed_dictionaries({key: st.sampled_from(each) for key, each in options.items()})
    return drawn.map(lambda parameters: ("core", parameters))


SHAPLEY = core_rules(("shapley", "mirrored-shapley"), AMOUNTS) | core_rules(
    ("mirrored-shapley", "shapley", *REFERENCES), ("shapley-payoff", "shapley-payment")
)
LEAST_REVENUE = core_rules(REFERENCES, AMOUNTS) | st.sampled_from(
    [("vcg-nearest", {}), ("nearest-bid", {})]
)
OTHER_RULES = st.sampled_from([(n, {}) for n in ("proxy", "proportional", "vcg", "first-price")])
WITHOUT_SHAPLEY = LEAST_REVENUE | OTHER_RULES
RULES = WITHOUT_SHAPLEY | SHAPLEY


def examples(count):
    """CABNE_EXAMPLES=20 runs twenty times as many."""
    count *= int(os.environ.get("CABNE_EXAMPLES", "1"))
    return settings(
        max_examples=count, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
    )


@st.composite
def auctions(draw, rows=1, small=6, large=3):
    """A domain, a reserve and bids. Small bidders face large ones, so that the core binds."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    goods = list("ABCDEF"[: rng.integers(1, 7)])
    sizes = [1] * rng.integers(1, small + 1) + [*rng.integers(2, 5, rng.integers(0, large + 1))]
    bidders = []
    for index, size in enumerate(sizes):
        wanted = [rng.permutation(goods)[:size].tolist() for _ in range(rng.choice([1, 1, 2, 3]))]
        if size == 1:
            wanted[0] = [goods[index % len(goods)]]
        bundles = sorted({tuple(sorted(bundle)) for bundle in wanted})
        bidders.append(cabne.Bidder(f"B{index}", bundles, cabne.prior()))
    domain = cabne.Domain(bidders)
    worth = np.zeros((rows, len(bidders), domain.width))
    for index, bidder in enumerate(bidders):
        worth[:, index, : len(bidder.bundles)] = [len(each) ** 0.7 for each in bidder.bundles]
    bids = worth * rng.random(worth.shape)
    style = draw(st.sampled_from(["smooth", "ties", "near-ties", "zeros"]))
    if style == "zeros":
        bids *= rng.random(bids.shape) < 0.6
    elif style != "smooth":
        bids = np.round(4 * bids) / 4
    if style == "near-ties":
        bids *= 1 + rng.choice([0, 1e-15, 1e-9, 1e-6], bids.shape)
    scale = draw(st.sampled_from([1, 1e-6, 0.1, 1e7, 1e15]))
    reserve = draw(st.sampled_from([0, 0, scale / 4, {domain.goods[0]: scale / 2}]))
    return domain, reserve, scale * bids


def assert_close(got, wanted, bids, tolerance):
    assert np.abs(got[0] - wanted[0]).max() <= 1e-12
    assert np.abs(got[1] - wanted[1]).max() <= tolerance * bids.max()


@examples(60)
@given(auctions(), WITHOUT_SHAPLEY)
def test_the_engines_agree(auction, rule):
    domain, reserve, bids = auction
    mechanism = cabne.get_mechanism(rule[0], reserve=reserve, **rule[1])
    large = run_large_auctions(domain, reserve, mechanism.outcome.rule, bids)
    assert_close(large, mechanism.outcome(domain, bids), bids, 2e-6)


@pytest.mark.parametrize(
    ("reference", "weights", "amplification"),
    [
        ("shapley", "equal", 1),
        ("mirrored-shapley", "inverse-shapley-payment", 3),
        ("mirrored-bid", "shapley-payoff", 0.5),
    ],
)
def test_the_engines_agree_on_shapley_rules(reference, weights, amplification):
    """Every coalition takes an integer program, so the auction is small: three winners."""
    wanted = [["A", "B"], ["B"], ["C"], [["A", "B", "C"], ["A", "C"]]]
    domain = cabne.Domain(
        [
            cabne.Bidder(f"B{k}", [list(b) for b in own], cabne.prior())
            for k, own in enumerate(wanted)
        ]
    )
    bids = np.array([[[0.9, 0.3], [0.5, 0], [0.7, 0], [1.7, 1.1]]])
    parameters = {"reference": reference, "weights": weights, "amplification": amplification}
    mechanism = cabne.get_mechanism("core", reserve=0.1, **parameters)
    large = run_large_auctions(domain, 0.1, mechanism.outcome.rule, bids)
    assert large[1].sum() == pytest.approx(1.7)
    assert_close(large, mechanism.outcome(domain, bids), bids, 2e-6)


@examples(250)
@given(auctions(), RULES)
def test_the_kernels_follow_the_definitions(auction, rule):
    domain, reserve, bids = auction
    mechanism = cabne.get_mechanism(rule[0], reserve=reserve, **rule[1])
    exact = Auction(domain, bids[0], reserve).outcome(rule[0], **rule[1])
    assert_close(mechanism.outcome(domain, bids), exact, bids, 1e-7)


@examples(150)
@given(auctions(), RULES)
def test_payments_are_rational_in_the_core_and_of_least_revenue(auction, rule):
    domain, reserve, bids = auction
    mechanism = cabne.get_mechanism(rule[0], reserve=reserve, **rule[1])
    wins, payments = (part[0] for part in mechanism.outcome(domain, bids))
    exact, unit = Auction(domain, bids[0], reserve), bids.max() or 1.0
    assert (payments >= 0).all()
    assert (payments <= (wins * bids[0]).sum(axis=1) * (1 + 1e-12)).all()
    tied, least = exact.tied(), 0.0
    for allocation in filter(None, tied):
        needs = exact.needs(allocation)
        sets = np.array([np.isin(range(len(payments)), group) for group in needs], float)
        floors = np.array([float(need) / unit for need in needs.values()])
        if len(tied) == 1 and rule[0] != "vcg":
            assert (sets @ payments / unit >= floors - 1e-10).all()
        least += linprog(np.ones(len(payments)), -sets, -floors).fun / len(tied)
    if rule[0] in ("core", "vcg-nearest", "nearest-bid"):
        assert abs(payments.sum() / unit - least) <= 1e-6


@examples(100)
@given(auctions(rows=12), RULES, st.integers(0, 8))
def test_tabulate_is_outcome_summed(auction, rule, seat):
    domain, reserve, bids = auction
    mechanism = cabne.get_mechanism(rule[0], reserve=reserve, **rule[1])
    own = seat % len(domain.bidders)
    slots, weights = len(domain.bidders[own].bundles), np.arange(1, 13) / 78
    rows = np.repeat(bids[None], len(bids), axis=0)
    rows[:, :, own] = bids[:, None, own]
    wins, payments = mechanism.outcome(domain, rows.reshape(-1, *bids.shape[1:]))
    summed = (
        weights @ wins[:, own, :slots].reshape(12, 12, slots),
        payments[:, own].reshape(12, 12) @ weights,
    )
    scenarios = Scenarios(bids[None], weights[None])
    table = mechanism.tabulate(domain, own, scenarios, bids[None, :, own, :slots])
    assert_close(table, summed, bids, 1e-7)


@examples(100)
@given(auctions())
def test_a_payment_rule_is_told_the_true_core(auction):
    domain, reserve, bids = auction
    exact, seen = Auction(domain, bids[0], reserve), []

    def price(winners):
        seen.append(dict(zip(winners.bidders.tolist(), winners.slots.tolist(), strict=True)))
        needs = exact.needs(seen[-1])
        wanted = [float(needs[tuple(winners.bidders[members > 0])]) for members in winners.sets]
        assert np.abs(winners.needs[0] - wanted).max() <= 1e-11 * bids.max()
        return winners.vcg

    outcome = payment_rule("mine", price, reserve=reserve).outcome(domain, bids)
    assert_close(outcome, exact.outcome("vcg"), bids, 1e-11)
