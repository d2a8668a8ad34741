import pickle
import types

import cvxpy as cp
import numba
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline import core_rule, payment_rule
from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.trials import probe_bids
from cabne_pipeline.testing import check
from reference.other_rules import same_share

LLG, LLLLGG = cabne.get_domain("llg"), cabne.get_domain("llllgg")
FIFTEEN = cabne.Domain(
    [cabne.Bidder(f"B{k}", [[f"g{k}"]], cabne.prior()) for k in range(15)]
    + [cabne.Bidder("G", [["g0", "g1", "g2"]], cabne.prior())]
)


def proxy(winners):
    level = (winners.needs / winners.sets.sum(axis=1)).max(axis=1, keepdims=True)
    return np.minimum(winners.bids, level)


def to_vcg(payments, winners):
    return cp.sum(cp.square(payments - winners.vcg), axis=1)


def assert_same(rule, other, domain, bids, tolerance):
    for got, wanted in zip(*(checked_outcome(m, domain, bids) for m in (rule, other)), strict=True):
        assert np.abs(got - wanted).max() <= tolerance * wanted.max()


@pytest.mark.parametrize("reserve", [0, 0.125, {"A": 0.5}])
def test_a_numpy_rule_gets_the_allocation_and_the_core(reserve):
    rule = payment_rule("mine", proxy, reserve=reserve)
    built_in = cabne.get_mechanism("proxy", reserve=reserve)
    assert_same(rule, built_in, LLLLGG, probe_bids(LLLLGG, 2000), 1e-12)


def test_a_batch_with_more_ties_than_fit_at_once():
    rule = pickle.loads(pickle.dumps(payment_rule("mine", proxy)))
    bids = np.concatenate([np.zeros((500, 6, 2)), probe_bids(LLLLGG, 10)])
    assert_same(rule, cabne.get_mechanism("proxy"), LLLLGG, bids, 1e-12)


def test_rounding_leaves_no_set_short_that_its_vcg_payments_cover():
    """The manual's rule divides a shortfall by a room that is zero at ties."""
    rule, domain = cabne.payment_rule("same-share", same_share), cabne.get_domain("llllgg")
    bids = np.random.default_rng(0).integers(0, 25, (2000, 6, 2))
    exact = rule.outcome(domain, bids.astype(float))[1]
    assert rule.outcome(domain, bids / 24)[1] == pytest.approx(exact / 24, abs=1e-9)


def test_a_numba_rule():
    rule = payment_rule("mine", numba.njit(lambda winners: winners.vcg))
    assert_same(rule, cabne.get_mechanism("vcg"), LLG, probe_bids(LLG, 100), 1e-12)


def test_a_rule_can_tell_the_winners_apart_and_see_the_losers():
    def price(winners):
        return (winners.bidders == 1) * winners.all_bids[:, 2]

    _, payments = payment_rule("mine", price).outcome(LLG, [[[0.9], [0.5], [1.25]]])
    assert payments.tolist() == [[0, 1.25, 0]]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e15])
@pytest.mark.parametrize("domain", [LLG, LLLLGG], ids=["llg", "llllgg"])
def test_an_objective_reproduces_vcg_nearest(domain, scale):
    bids = scale * probe_bids(domain, 200)
    assert_same(core_rule("mine", to_vcg), cabne.get_mechanism("vcg-nearest"), domain, bids, 1e-6)


def test_an_objective_with_a_kink_and_an_absolute_amount():
    rule = core_rule("mine", lambda payments, _: cp.abs(payments[:, 0] - 6), least_revenue=False)
    bids = [[[9.0], [5.0], [10.0]], [[9.0], [5.0], [13.0]]]
    assert rule.outcome(LLG, bids)[1][:, 0] == pytest.approx([6, 8], abs=1e-6)


def barrier(payments, winners):
    return cp.sum(cp.inv_pos(payments - 0.4), axis=1)


@pytest.mark.parametrize(
    ("objective", "paid"),
    [
        (barrier, [0.55, 0.45]),
        (lambda p, w: -cp.sum(cp.log(p - 0.4), axis=1), [0.55, 0.45]),
        (lambda p, w: -cp.sum(cp.log(w.bids - p), axis=1), [0.725, 0.275]),
        (lambda p, w: cp.power(p[:, 1] - 0.3, 3), [0.7, 0.3]),
        (lambda p, w: cp.sum(cp.inv_pos(p.T - 0.4), axis=0), [0.55, 0.45]),
    ],
)
@pytest.mark.parametrize("auctions", [1, 2, 5])
def test_an_objective_is_minimised_within_its_domain(objective, paid, auctions):
    got = core_rule("mine", objective).outcome(LLG, [[[0.9], [0.45], [1.0]]] * auctions)[1]
    assert got == pytest.approx(np.tile([*paid, 0], (auctions, 1)), abs=1e-3)
    assert got[:, 1].min() >= min(paid[1], 0.3) - 1e-5


@pytest.mark.parametrize("bids", [[9, 6, 10], [9, 8, 7, 15]], ids=["two", "three"])
def test_entropy_shares_the_price_equally_in_any_unit_of_money(bids):
    locals_ = [cabne.Bidder(f"L{k}", [[f"g{k}"]], cabne.prior()) for k in range(len(bids) - 1)]
    wide = cabne.Bidder(
        "G", [[good for each in locals_ for good in each.bundles[0]]], cabne.prior()
    )
    rule = core_rule("mine", lambda payments, _: -cp.sum(cp.entr(payments), axis=1))
    paid = rule.outcome(cabne.Domain([*locals_, wide]), 1e5 * np.array([bids] * 2)[..., None])[1]
    assert paid[:, :-1] == pytest.approx(5e5, rel=1e-4)


def test_an_objective_that_is_infinite_throughout_the_core_is_blamed():
    with pytest.raises(cabne.PluginError, match=r"infinite at all core .* \[\[0.9\], \[0.3\]"):
        core_rule("mine", barrier).outcome(LLG, [[[0.9], [0.45], [1.0]], [[0.9], [0.3], [1.0]]] * 2)


def test_a_quartic_objective_is_no_higher_than_at_the_quadratic_point():
    rule = core_rule("mine", lambda p, w: cp.sum(cp.power(p - w.vcg, 4), axis=1))
    bids = probe_bids(LLLLGG, 400)[2::4]
    vcg, nearest, quartic = (
        each.outcome(LLLLGG, bids)[1]
        for each in (cabne.get_mechanism("vcg"), cabne.get_mechanism("vcg-nearest"), rule)
    )
    gain = ((nearest - vcg) ** 4 - (quartic - vcg) ** 4).sum(axis=1)
    assert quartic.sum(axis=1) == pytest.approx(nearest.sum(axis=1), abs=1e-7)
    assert gain.min() > -1e-9


@pytest.mark.parametrize(
    "rule", [payment_rule("mine", proxy), core_rule("mine", lambda p, _: cp.max(p, axis=1))]
)
def test_solving_with_a_built_rule_finds_the_proxy_equilibrium(rule):
    result = cabne.solve(
        LLG, rule, epsilon=1e-3, certification=cabne.CertifySettings(samples=2**11)
    )
    values = np.linspace(0.4, 1, 13)[:, None]
    assert result.status == "converged"
    assert result.profile["L1"](values) == pytest.approx(1 + np.log(values), abs=0.04)


def test_only_an_objective_runs_on_a_domain_too_large_to_enumerate():
    bids = np.append(np.linspace(1, 2, 15), 2.5).reshape(1, -1, 1)
    assert_same(core_rule("mine", to_vcg), cabne.get_mechanism("vcg-nearest"), FIFTEEN, bids, 1e-6)
    with pytest.raises(cabne.TooLargeError, match="allocations; the limit is 20,000"):
        payment_rule("mine", proxy).outcome(FIFTEEN, bids)


def test_built_rules_conform():
    for rule in (payment_rule("a", proxy, pricing="core"), core_rule("b", to_vcg, anonymous=True)):
        report = check(rule, domain="llg:all_bundles=true")
        assert report.passed, str(report)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (payment_rule("mine", lambda w: w.bids.sum(axis=1)), r"shape \(1,\), not \(1, 2\)"),
        (payment_rule("mine", lambda w: w.bids * np.nan), r"\[nan, nan\], at bids \[\[0.9\]"),
        (payment_rule("mine", lambda w: w.typo), "raised AttributeError"),
        (core_rule("mine", lambda p, w: cp.sum_squares(p)), "one entry for each auction"),
        (core_rule("mine", lambda p, w: -to_vcg(p, w)), "not convex"),
    ],
)
def test_a_faulty_rule_is_blamed(rule, message):
    with pytest.raises(cabne.PluginError, match=f"^mechanism 'mine'.*{message}"):
        rule.outcome(LLG, [[[0.9], [0.5], [1.0]]])


def test_an_unknown_claim_is_refused():
    with pytest.raises(cabne.InputError, match="unknown claim 'monotonic'"):
        payment_rule("mine", proxy, monotonic=True)


def one_halfway(winners, payments):
    for place in range(len(payments)):
        payments[place] += (winners.bids[place] - winners.vcg[place]) / 2


def one_with_arrays(winners, payments):
    won = winners.all_bids[winners.bidders].ravel()[winners.slots + 2 * np.arange(len(payments))]
    payments[:] = (winners.vcg + won) / 2


@pytest.mark.parametrize("price", [one_halfway, one_with_arrays])
def test_a_rule_for_one_auction_is_the_rule_for_a_batch(price):
    rule = pickle.loads(pickle.dumps(cabne.compiled_rule("mine", price, reserve=0.1)))
    batch = payment_rule("mine", lambda winners: (winners.vcg + winners.bids) / 2, reserve=0.1)
    assert_same(rule, batch, LLLLGG, probe_bids(LLLLGG, 200), 1e-12)
    asked = LLLLGG, "truthful", "G1", [[1.5, 1.0]], [[1.2, 0.9]]
    got, wanted = (
        cabne.expected_utility(asked[0], r, *asked[1:], samples=256) for r in (rule, batch)
    )
    assert got == pytest.approx(wanted)


SHARE, TERMS = 0.0, types.ModuleType("terms")


@numba.njit
def share():
    return SHARE


def blend(winners, payments):
    payments[0] += (share() + TERMS.shares[0]) * (winners.bids[0] - winners.vcg[0])


def test_a_rule_for_one_auction_follows_the_constants_that_it_reads(monkeypatch):
    rule, domain = cabne.compiled_rule("blend", blend), cabne.get_domain("single-item")
    TERMS.shares = np.zeros(1)
    assert cabne.certify(domain, rule, "truthful").epsilon < 1e-5
    monkeypatch.setitem(globals(), "SHARE", 1.0)
    assert cabne.certify(domain, rule, "truthful").epsilon == pytest.approx(0.25, abs=1e-3)
    TERMS.shares[0] = -0.5
    assert rule.outcome(domain, [[[1.0], [0.5]]])[1].tolist() == [[0.75, 0]]


def past_the_end(winners, payments):
    payments[0] = winners.bids[5]


def no_number(winners, payments):
    payments[:] = np.nan


def overwrites(winners, payments):
    winners.slots[0] = 99


def for_a_batch(winners, payments):
    payments[0] = winners.bids[0, 0]


@pytest.mark.parametrize(
    ("price", "fault"),
    [
        (past_the_end, "raised IndexError"),
        (no_number, r"returned payments of \[nan.*at bids"),
        (overwrites, r"Numba cannot compile line \d+: .*readonly"),
        (for_a_batch, r"Numba cannot compile line \d+: No implementation"),
    ],
)
def test_a_faulty_rule_for_one_auction_is_blamed(price, fault):
    rule = cabne.compiled_rule("mine", price)
    with pytest.raises(cabne.PluginError, match=f"'mine' .*{fault}"):
        rule.outcome(LLG, probe_bids(LLG, 4))
    scenarios = cabne.Scenarios(probe_bids(LLG, 4)[None], np.ones((1, 4)))
    with pytest.raises(cabne.PluginError, match=f"'mine' .*{fault}"):
        rule.outcome.table(rule, LLG, 0, scenarios, np.full((1, 1, 1), 5.0))


def test_a_false_claim_of_least_revenue_is_found():
    rule = payment_rule("mine", lambda winners: winners.bids, least_revenue=True)
    with pytest.raises(cabne.PluginError, match="claims least revenue, but charges 2 "):
        rule.outcome(LLG, [[[0.9], [0.5], [2.0]]])
    assert not check(rule)
