"""Credits, price preferences and set-asides."""

from itertools import product
from pathlib import Path

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne

LICENCES = cabne.get_domain(Path(__file__).parents[2] / "examples/three-licences.toml")
ENTRANTS = ["EN", "EC", "ES"]
FIRMS = [cabne.Bidder(name, [["road"]], cabne.prior(low=1, high=2)) for name in ("small", "large")]
TENDER, PAIR, LLG = (
    cabne.Domain(FIRMS, procurement=True),
    *map(cabne.get_domain, ("single-item", "llg")),
)


@pytest.mark.parametrize(
    ("parameters", "revenue", "efficiency"),
    [
        ({"credits": dict.fromkeys(ENTRANTS, 0.25)}, 1.182, 0.9755),
        ({"set_aside": {"N": ENTRANTS}}, 0.5833, 0.850),
    ],
)
def test_the_licences_are_measured_against_the_open_auction(parameters, revenue, efficiency):
    result = cabne.solve(LICENCES, cabne.get_mechanism("vcg", **parameters))
    figures = cabne.report(result)
    assert (result.status, result.certificate.kind, result.certificate.epsilon) == (
        "converged",
        "bound",
        0,
    )
    assert (figures.revenue, figures.efficiency) == pytest.approx((revenue, efficiency), rel=1e-3)
    assert figures.revenue_ratio == pytest.approx(revenue / 1.3372, rel=2e-3)


def test_a_preference_keeps_the_exact_search_and_the_bound(tmp_path):
    result = cabne.solve(TENDER, cabne.get_mechanism("first-price", preferences={"small": 0.05}))
    figures = cabne.report(result)
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert (result.history[-1].search, result.settings.epsilon) == ("shooting", 1e-3)
    assert figures.buyer_cost == pytest.approx(1.6706, abs=3e-4)
    assert figures.bidders["small"].win_probability == pytest.approx(0.535, abs=1e-3)
    cabne.save(result, tmp_path / "result.json")
    loaded = cabne.load(tmp_path / "result.json")
    assert loaded == result
    assert cabne.certify(loaded.domain, loaded.mechanism, loaded).epsilon <= 1e-3


def test_one_auction_with_a_credit():
    rule = cabne.get_mechanism("vcg", credits={"B1": 0.25}, reserve=0.4)
    wins, payments = rule.outcome(PAIR, [[[0.6], [0.7]], [[0.3], [0.4]], [[0.3], [0.1]]])
    assert wins[..., 0].tolist() == [[1, 0], [0.5, 0.5], [1, 0]]
    assert payments == pytest.approx(np.array([[0.525, 0], [0.15, 0.2], [0.3, 0]]))


def test_rounding_breaks_no_tie_where_only_equal_bids_tie():
    rule = cabne.get_mechanism("discriminatory", credits={"B1": 0.25})
    assert 0.3 / 0.75 != 0.4
    assert rule.outcome(PAIR, [[[0.3], [0.4]]])[0].ravel().tolist() == [0.5, 0.5]


def true_losses(domain, rule, profile, bids):
    """Each bidder's largest gain from any of the `bids`, by running every auction."""
    atoms, losses = [each.values[0].atoms for each in domain.bidders], []
    for own, bidder in enumerate(domain.bidders):
        others = [profile[n](a)[:, 0] for n, a in zip(domain.names, atoms, strict=True)]
        gains = []
        for value, played in zip(atoms[own], others[own], strict=True):
            utilities = []
            for bid in (played, *bids):
                auctions = np.array(list(product(*others[:own], [bid], *others[own + 1 :])))
                wins, paid = (a[:, own].ravel() for a in rule.outcome(domain, auctions[..., None]))
                payoffs = domain.sign * (value - paid / np.maximum(wins, 1e-9))
                unit = domain.scale if isinstance(bidder.utility, cabne.CRRA) else 1
                felt = unit * bidder.utility(payoffs / unit) if bidder.utility else payoffs
                utilities.append(np.mean(wins * felt))
            gains.append(max(utilities) - utilities[0])
        losses.append(max(gains))
    return losses


@pytest.mark.parametrize("utility", [None, cabne.CRRA(0.5), cabne.CARA(2), np.tanh])
@pytest.mark.parametrize("procurement", [False, True])
def test_each_bidders_loss_is_in_his_own_money(procurement, utility):
    values = cabne.prior("discrete", values=[0.3, 0.6, 0.9])
    bidders = [cabne.Bidder(name, [["x"]], values, step=0.1, utility=utility) for name in "ab"]
    domain = cabne.Domain(bidders, procurement=procurement)
    instrument = {"preferences" if procurement else "credits": {"a": 0.5}}
    rule, profile = cabne.get_mechanism("first-price", **instrument), cabne.truthful(domain)
    found = cabne.certify(domain, rule, profile)
    truth = true_losses(domain, rule, profile, np.arange(20) / 10)
    assert found.kind == "bound"
    assert [each.witness.gain for each in found.bidders.values()] == pytest.approx(truth)
    assert max(truth) <= found.epsilon + 1e-12 <= max(truth) + 2e-3
    worst = found.witness
    before, after = cabne.expected_utility(
        domain, rule, profile, worst.bidder, [worst.value] * 2, [worst.bid, worst.better_bid]
    )
    assert after - before == pytest.approx(worst.gain)


def test_scaled_values_are_translated_back():
    """B1 can beat every bid by offering a half, so at the value v he can earn v²/2."""
    rule = cabne.get_mechanism("first-price", credits={"B1": 0.5})
    found = cabne.certify(PAIR, rule, "truthful", proof=True, fixed=["B2"])
    assert (found.kind, found.witness.value) == ("proof", pytest.approx((1,)))
    assert found.witness.better_bid == pytest.approx((0.5,), abs=0.02)
    assert 0.5 <= found.epsilon <= 0.501


def test_a_jump_between_neighbouring_floats_survives():
    axis = [0, 0.7, np.nextafter(0.7, 1), np.nextafter(np.nextafter(0.7, 1), 1), 1]
    jumping = cabne.PiecewiseLinear([axis], [[0], [0.1], [0.2], [0.3], [0.4]])
    rule = cabne.get_mechanism("first-price", credits={"B1": 0.4})
    found = cabne.certify(PAIR, rule, {"B1": jumping, "B2": "truthful"})
    assert (found.kind, found.profile["B1"]) == ("bound", jumping)


def test_a_steep_utility_is_allowed_for_the_rounding_of_counted_bids():
    bidders = [
        cabne.Bidder(
            n, [["x"]], cabne.prior("discrete", values=[1]), step=1, utility=cabne.CRRA(0.1)
        )
        for n in "ab"
    ]
    rule = cabne.get_mechanism("first-price", credits={"a+b": 0.3})
    assert cabne.certify(cabne.Domain(bidders), rule, "truthful").epsilon > 1e-16**0.1


def known(name, value, bundles=(("x",),), **options):
    return cabne.Bidder(name, bundles, cabne.prior("discrete", values=[value]), **options)


def bidding(*amounts):
    return lambda values: np.tile(amounts, (len(values), 1))


BOTH = {"worth": ["v", "v", "2*v"], "bids": {"A": "v", "B": "v"}, "budget": 1}


@pytest.mark.parametrize(
    ("bidders", "rule", "profile", "loss"),
    [
        pytest.param(
            [known("a", 1, step=0.1), known("b", 1)],
            "discriminatory:credits.a+b=0.25",
            bidding(0.1),
            0.35,
            id="a bid on a step ties with the same bid off it",
        ),
        pytest.param(
            [known("a", 0.3), known("b", 0.9)],
            "discriminatory:credits.a=0.25,reserve=0.4",
            {"a": "truthful", "b": bidding(0.4)},
            0.25,
            id="a truthful bid ties",
        ),
        pytest.param(
            [known("a", 65, step=10), known("b", 70)],
            "first-price:credits.a=0.1",
            {"a": "truthful", "b": bidding(75)},
            70 - 200 / 3 + 5,
            id="a truthful bid halfway between steps",
        ),
        pytest.param(
            [
                known("a", 1, [["A"], ["B"], ["A", "B"]], **BOTH),
                known("b", 0.6, [["A"]]),
                known("c", 1, [["B"]]),
            ],
            "simultaneous:set_aside.B=c",
            "truthful",
            0.4,
            id="a truthful bid wastes budget on a barred good",
        ),
    ],
)
def test_the_certificate_is_about_the_bids_that_are_really_made(bidders, rule, profile, loss):
    domain, rule = cabne.Domain(bidders), cabne.get_mechanism(rule)
    fixed = ["b"] * bool(bidders[0].step == 0.1)
    found = cabne.certify(domain, rule, profile, fixed=fixed)
    assert found.epsilon_lower == pytest.approx(loss, rel=2e-3)
    assert found.epsilon >= loss - 1e-9


def test_a_bid_that_just_wins_still_does_in_real_money():
    domain = cabne.Domain([known("a", 1), known("b", 1)])
    for amount in np.random.default_rng(0).random(8) / 2:
        rule = cabne.get_mechanism("discriminatory", credits={"a+b": 0.3})
        worst = cabne.certify(domain, rule, bidding(amount)).witness
        assert rule.outcome(domain, [[worst.better_bid, [amount]]])[0][0, 0, 0] == 1


@pytest.mark.parametrize("solving", [False, True])
def test_the_copy_that_is_certified_is_the_one_that_is_returned(solving):
    """These bidders are alike once their bids are counted, so their cells tie unless rounded."""
    priors = {"a": cabne.prior(high=0.7), "b": cabne.prior()}
    domain = cabne.Domain([cabne.Bidder(name, [["x"]], own) for name, own in priors.items()])
    rule = cabne.get_mechanism("discriminatory", credits={"a": 0.3})
    coarse = cabne.CertifySettings(cells=3, epsilon=0.5, integration="auto")
    if solving:
        found = cabne.solve(domain, rule, epsilon=0.5, certification=coarse).certificate
    else:
        found = cabne.certify(domain, rule, lambda values: values * 0.617, coarse)
    again = cabne.certify(domain, rule, found.profile, coarse)
    for name in priors:
        assert found.bidders[name].losses == pytest.approx(again.bidders[name].losses, abs=0.02)


def test_a_parametric_strategy_is_translated():
    domain = cabne.get_domain("multi-unit", units=4)
    rule = cabne.get_mechanism("discriminatory", credits={"B1": 0.2})
    state = cabne.initialize(domain, rule, samples=64, max_iterations=1, epsilon=1)
    *_, last = cabne.iterate(state)
    values = np.array([[0.9, 0.6, 0.5, 0.1]])
    assert last.result.profile["B1"](values) == pytest.approx(0.8 * last.best.profile["B1"](values))


def test_a_bidder_who_is_shut_out_has_no_loss():
    rule = cabne.get_mechanism("first-price", set_aside={"A": "L1"}, reserve={"A": 0.1, "B": 0.2})
    result = cabne.solve(LLG, rule)
    assert (result.status, result.certificate.bidders["G"].epsilon) == ("converged", 0)
    assert cabne.report(result).revenue == pytest.approx(0.1 * 0.9 + 0.2 * 0.8, rel=5e-3)


def test_a_checkpoint_resumes_to_the_same_result(tmp_path):
    bidders = [cabne.Bidder(name, [["x"]], cabne.prior("beta", a=2, b=2)) for name in "ab"]
    auction = cabne.Domain(bidders), cabne.get_mechanism("first-price", credits={"a": 0.2})
    cabne.save(next(cabne.iterate(cabne.initialize(*auction))), tmp_path / "state.json")
    assert cabne.resume(cabne.load(tmp_path / "state.json")) == cabne.solve(*auction)


def test_the_label_can_be_typed_again():
    rule = cabne.get_mechanism("vcg", credits={"EN": 0.25}, set_aside={"N": ENTRANTS})
    assert rule.label == "vcg:credits.EN=0.25,set_aside.N=EN+EC+ES"
    assert cabne.get_mechanism(rule.label) == rule


@pytest.mark.usefixtures("jobs_run_here")
def test_a_study_file_takes_a_set_aside_as_one_group(tmp_path):
    (tmp_path / "study.toml").write_text(
        """domains = ["single-item:bidders=3"]
        [[rules]]
        name = "vcg"
        set_aside = { item = ["B1", "B2"] }
        credits = { B1 = [0, 0.5] }"""
    )
    rows = cabne.sweep(tmp_path / "study.toml", tmp_path / "out", jobs=1).rows
    assert [row.labels.parameters["rule_set_aside.item"] for row in rows] == ["B1+B2"] * 2
    assert [row.welfare for row in rows] == pytest.approx([2 / 3, 5 / 8], rel=1e-3)


@pytest.mark.parametrize(
    ("domain", "parameters", "message"),
    [
        (PAIR, {"credits": {"B1": 25}}, "credit of 'B1', as a share, must be between 0 and"),
        (PAIR, {"credits": 0.25}, "credits must be a table"),
        (PAIR, {"credits": {"B3": 0.1}}, "no bidder is named 'B3'"),
        (PAIR, {"credits": {"B1": 0.1, "B1+B2": 0.2}}, "two credits"),
        (PAIR, {"preferences": {"B1": 0.1}}, "is a sale"),
        (TENDER, {"credits": {"small": 0.1}}, "is a procurement"),
        (PAIR, {"set_aside": {"N": "B1"}}, "no good is named 'N'"),
        (PAIR, {"set_aside": {"item": []}}, "names nobody"),
        (LLG, {"set_aside": {"A": "L2", "B": "L1"}}, "leave no bidder"),
        (attrs.evolve(TENDER, cap=np.inf), {"set_aside": {"road": "small"}}, "cap must be finite"),
        (cabne.get_domain("wallet"), {"set_aside": {"item": "B1"}}, "needs private values"),
    ],
)
def test_bad_instruments_are_refused(domain, parameters, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.solve(domain, cabne.get_mechanism("first-price", **parameters))
