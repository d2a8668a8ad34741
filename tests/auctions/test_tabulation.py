"""A table of many bids shares work between them, and must still give each its own auction."""

from functools import cache

import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.auctions.xor.core.constraint_generation import run_large_auctions
from cabne_pipeline.records.mechanism import GlobalBidder
from reference.domains import locals_against_one

RULES = [
    *(
        cabne.get_mechanism(name)
        for name in ("vcg-nearest", "nearest-bid", "proxy", "proportional")
    ),
    cabne.get_mechanism("vcg-nearest", reserve=0.15),
    cabne.get_mechanism("core", reference="zero", weights="equal", amplification=1),
    cabne.get_mechanism("core", reference="vcg", weights="inverse-bid", amplification=2),
]


def draw_bids(domain, rng, count):
    tops = np.array([bidder.values[0].high for bidder in domain.bidders])
    return tops[:, None] * rng.random((count, len(tops), domain.width))


def one_by_one(rule, domain, own, others, bids):
    """The (bids, scenarios) outcomes."""
    rows = np.repeat(others[None], len(bids), axis=0)
    rows[:, :, own] = bids[:, None]
    wins, paid = rule.outcome(domain, rows.reshape(-1, *others.shape[1:]))
    return wins[:, own].reshape(*rows.shape[:2], -1), paid[:, own].reshape(rows.shape[:2])


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize(
    ("domain", "own"),
    [(cabne.get_domain("llllgg"), 0), (cabne.get_domain("llllgg"), 4), (locals_against_one(6), 2)],
)
@pytest.mark.parametrize("step", [1e-9, 1 / 8], ids=["smooth", "ties"])
def test_many_bids_pay_what_each_pays_alone(rule, domain, own, step):
    rng = np.random.default_rng(own)
    others, bids = (step * np.round(draw_bids(domain, rng, n) / step) for n in (60, 300))
    scenarios = cabne.Scenarios(others[None], np.full((1, 60), 1 / 60))
    table = rule.tabulate(domain, own, scenarios, bids[None, :, own])
    for got, wanted in zip(table, one_by_one(rule, domain, own, others, bids[:, own]), strict=True):
        assert got[0] == pytest.approx(wanted.mean(axis=1), abs=1e-9)


def by_every_field(winners):
    """Any mistake in what a rule is told changes a payment."""
    mixed = np.cos(np.arange(winners.needs.shape[1])) * winners.needs @ winners.sets
    everyone = winners.all_bids.reshape(len(mixed), -1)
    told = winners.reserves + winners.bidders / 7 + winners.slots / 3
    return (
        mixed
        + (everyone @ np.sin(np.arange(everyone.shape[1])))[:, None]
        + told * winners.vcg
        + winners.bids**2
    )


def one_by_every_field(winners, payments):
    for place in range(len(payments)):
        told = winners.reserves[place] + winners.bidders[place] / 7 + winners.slots[place] / 3
        payments[place] = told * payments[place] + winners.bids[place] ** 2
        for row in range(len(winners.needs)):
            payments[place] += np.cos(row) * winners.needs[row] * winners.sets[row, place]
        for index, bid in enumerate(winners.all_bids.flat):
            payments[place] += np.sin(index) * bid


@cache
def compiled_with(reserve):
    return cabne.compiled_rule("mine", one_by_every_field, reserve=reserve)


def as_built_in(domain, reserve):
    def price(winners):
        rule = cabne.get_mechanism("vcg-nearest", reserve=reserve)
        return rule.outcome(domain, winners.all_bids)[1][:, winners.bidders]

    return price


def priced_table(rule, domain, own, others, bids):
    """In two groups, of which the second has the first one's bids backwards."""
    weights = np.full((2, len(others)), 1 / len(others))
    scenarios = cabne.Scenarios(np.stack([others, others[::-1]]), weights)
    wins, paid = rule.outcome.table(rule, domain, own, scenarios, np.stack([bids, bids[::-1]]))
    assert paid[0] == pytest.approx(paid[1, ::-1], abs=1e-12)
    return wins[0], paid[0]


@pytest.mark.parametrize("reserve", [0.0, 0.125])
@pytest.mark.parametrize("own", [0, 3, 4])
@pytest.mark.parametrize("step", [1e-9, 1 / 4], ids=["smooth", "ties"])
@pytest.mark.parametrize("compiled", [False, True])
def test_a_payment_rule_is_told_the_same_in_a_table(monkeypatch, reserve, own, step, compiled):
    monkeypatch.setattr("cabne_pipeline.auctions.xor.plugins.batches._BATCH_FLOATS", 2000)
    domain, rng = cabne.get_domain("llllgg"), np.random.default_rng(own)
    rule = cabne.payment_rule("mine", by_every_field, reserve=reserve)
    others, bids = (step * np.round(draw_bids(domain, rng, n) / step) for n in (40, 150))
    tabled = compiled_with(reserve) if compiled else rule
    table = priced_table(tabled, domain, own, others, bids[:, own])
    for got, wanted in zip(table, one_by_one(rule, domain, own, others, bids[:, own]), strict=True):
        assert got == pytest.approx(wanted.mean(axis=1), abs=1e-9)


@pytest.mark.parametrize("reserve", [0.0, 0.125])
@pytest.mark.parametrize("own", [1, 5])
def test_a_rule_prices_only_the_auctions_that_the_bidder_wins(reserve, own):
    domain, rng = cabne.get_domain("llllgg"), np.random.default_rng(own)
    others, bids = draw_bids(domain, rng, 40), draw_bids(domain, rng, 150)[:, own]
    wins, paid = one_by_one(
        cabne.get_mechanism("vcg-nearest", reserve=reserve), domain, own, others, bids
    )
    for least in (False, True):
        priced = []

        def price(winners, priced=priced):
            priced.append(len(winners.bids))
            return as_built_in(domain, reserve)(winners)

        rule = cabne.payment_rule("mine", price, reserve=reserve, least_revenue=least)
        assert priced_table(rule, domain, own, others, bids)[1] == pytest.approx(paid.mean(axis=1))
        assert sum(priced) / 2 == wins.sum()


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("count", [2, 3])
def test_a_global_bidder_is_integrated_as_a_fine_sum_would(rule, count):
    domain, rng, steps = locals_against_one(count), np.random.default_rng(count), 20_000
    others, bids = draw_bids(domain, rng, 3), np.linspace(0.03, 1.2, 7)[:, None]
    scenarios = cabne.Scenarios(
        others[None], np.full((1, 3), 1 / 3), GlobalBidder(count, 0.0, count, 1e-9)
    )
    wins, paid = rule.tabulate(domain, 0, scenarios, bids[None])
    rows = np.repeat(others, steps, axis=0)
    rows[:, count, 0] = np.tile(count * (np.arange(steps) + 0.5) / steps, 3)
    won, spent = one_by_one(rule, domain, 0, rows, bids)
    assert wins[0] == pytest.approx(won.mean(axis=1), abs=1 / steps)
    assert paid[0] == pytest.approx(spent.mean(axis=1), abs=1 / steps)


@pytest.mark.parametrize(
    ("reference", "weights", "amplification"),
    [
        ("shapley", "equal", 1),
        ("mirrored-shapley", "inverse-vcg-payment", 3),
        ("mirrored-shapley", "shapley-payoff", 0.5),
        ("mirrored-bid", "vcg-payoff", 10),
        ("zero", "inverse-shapley-payment", 1.7),
    ],
)
@pytest.mark.parametrize(
    "wanted", [["A", "B", ["AB"]], ["A", "B", "B", "AB", ["AB"]], ["A", "B", "C", ["ABC"]]], ids=str
)
def test_a_global_bidder_counts_in_shapley_payoffs(reference, weights, amplification, wanted):
    """Also with losers, a second bundle, a reserve and a third winner."""
    domain = cabne.Domain(
        [
            cabne.Bidder(f"B{k}", [list(b) for b in own], cabne.prior())
            for k, own in enumerate(wanted)
        ]
    )
    parameters = {"reference": reference, "weights": weights, "amplification": amplification}
    rule, global_bidder, steps = (
        cabne.get_mechanism("core", reserve=0.05, **parameters),
        len(wanted) - 1,
        10_000,
    )
    others, bids = draw_bids(domain, np.random.default_rng(1), 2), np.array([[0.1], [0.5], [1.2]])
    others *= np.arange(domain.width) < np.array([len(own) for own in wanted])[:, None]
    scenarios = cabne.Scenarios(
        others[None], np.full((1, 2), 1 / 2), GlobalBidder(global_bidder, 0.0, 2.0, 1e-9)
    )
    rows = np.repeat(others, steps, axis=0)
    rows[:, global_bidder, 0] = np.tile(2 * (np.arange(steps) + 0.5) / steps, 2)
    spent = one_by_one(rule, domain, 0, rows, bids * np.eye(domain.width)[0])[1].mean(axis=1)
    assert rule.tabulate(domain, 0, scenarios, bids[None])[1][0] == pytest.approx(
        spent, abs=1 / steps
    )


@pytest.mark.parametrize("rule", RULES[:4], ids=str)
def test_twelve_winners_pay_what_constraint_generation_finds(rule):
    domain = locals_against_one(12)
    bids = draw_bids(domain, np.random.default_rng(0), 2)
    bids[:, 12] = bids[:, :12].sum(axis=1) * [[0.6], [0.95]]
    wins, paid = rule.outcome(domain, bids)
    assert wins[:, :12].all()
    wanted = run_large_auctions(domain, 0.0, rule.outcome.rule, bids)[1]
    assert paid == pytest.approx(wanted, abs=1e-5)


def test_a_tie_is_as_wide_in_a_table_as_in_an_auction():
    domain, rule = cabne.get_domain("llg"), cabne.payment_rule("mine", by_every_field, reserve=0.2)
    others = np.array([[[0.5], [0.6], [0.0]]])
    bids = 1.1 + 1e-12 * np.linspace(-2.03, 2.03, 30)[:, None]
    wins = one_by_one(rule, domain, 2, others, bids)[0][:, 0]
    assert set(wins.ravel()) == {0, 0.5, 1}
    assert priced_table(rule, domain, 2, others, bids)[0] == pytest.approx(wins)
