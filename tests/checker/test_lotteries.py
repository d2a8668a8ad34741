"""Lotteries under a non-linear utility."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check
from tests.small_auctions import observed

UTILITY = cabne.CARA(4)
AVERSE = cabne.Domain([cabne.Bidder(name, [["A"]], observed(1), utility=UTILITY) for name in "ab"])


def raffle(domain, bids):
    """Chances follow the bids, and only the winner pays."""
    if len(domain.goods) > 1:
        raise cabne.InputError("a raffle has one prize")
    total = bids.sum(axis=1, keepdims=True)
    wins = np.divide(bids, total, out=np.full(bids.shape, 1 / bids.shape[1]), where=total > 0)
    return wins, (wins * bids)[:, :, 0]


SILENT = cabne.Mechanism("raffle", raffle)
SPOKEN = attrs.evolve(SILENT, prices=lambda domain, bids: (bids, np.zeros(bids.shape[:2])))


def test_a_rule_that_says_what_winners_pay_is_judged_by_it():
    bids = np.linspace(0, 1, 10_001)
    utilities = bids / (bids + 0.15) * UTILITY(1 - bids)
    found = cabne.certify(AVERSE, SPOKEN, lambda v: 0.15)
    assert found.epsilon_lower == pytest.approx(utilities.max() - utilities[1500], abs=1e-5)
    assert not any("pay" in note for note in found.notes)
    reported = cabne.report(AVERSE, SPOKEN, lambda v: 0.15).bidders["a"].utility
    assert reported == pytest.approx(utilities[1500])
    assert check(SPOKEN)


def test_otherwise_there_is_only_an_estimate():
    found = cabne.certify(AVERSE, SILENT, lambda v: 0.15)
    assert found.kind == "estimate"
    assert "whether he wins or loses" in found.notes[0]


def always(*bids):
    return lambda values: np.tile(bids, (len(values), 1))


def averse(bundles, values, **options):
    return cabne.Bidder("A", bundles, [observed(v) for v in values], utility=UTILITY, **options)


def single_minded(**goods):
    return [cabne.Bidder(name, [list(wanted)], observed(1)) for name, wanted in goods.items()]


def assert_lottery(domain, rule, bids, payoffs):
    """With these bids, A gets each of the payoffs with equal chance."""
    profile = {name: always(*own) for name, own in zip(domain.names, bids, strict=True)}
    wanted = pytest.approx(UTILITY(np.array(payoffs)).mean())
    value = domain.bidders[0].high[None]
    assert cabne.expected_utility(domain, rule, profile, "A", value, [bids[0]]) == wanted
    assert cabne.report(domain, rule, profile, samples=16).bidders["A"].utility == wanted


ONE_ITEM = "discriminatory uniform-price third-price simultaneous first-price vcg gfp gsp"


@pytest.mark.parametrize("name", ONE_ITEM.split())
def test_only_the_winner_of_a_tie_pays(name):
    others = [cabne.Bidder(each, [["x"]], observed(0.75), step=0.25) for each in "BC"]
    domain, rule = (
        cabne.Domain([averse([["x"]], [1], step=0.25), *others]),
        cabne.get_mechanism(name),
    )
    assert_lottery(domain, rule, [[0.75]] * 3, [0.25, 0, 0])
    found = cabne.certify(domain, rule, {"A": always(0), "B": always(0.75), "C": always(0.75)})
    assert found.kind != "estimate"
    assert found.bidders["A"].epsilon >= UTILITY(0.25) / 3 - 1e-12


@pytest.mark.parametrize("name", ["all-pay", "prizes", "tullock", "entry-fee", "greedy"])
def test_the_other_shipped_rules_state_their_lotteries(name):
    domain = cabne.Domain([averse([["x"]], [1]), *single_minded(B="x")])
    payoffs = {"entry-fee": [0.4, -0.1], "greedy": [0.5]}.get(name, [0.5, -0.5])
    assert_lottery(domain, cabne.get_mechanism(name), [[0.5], [0.5]], payoffs)
    assert (
        cabne.certify(domain, cabne.get_mechanism(name), always(0.5), epsilon=0.1).kind
        != "estimate"
    )


@pytest.mark.parametrize("name", ["discriminatory", "vcg"])
def test_each_number_of_units_has_its_own_price(name):
    units = cabne.get_domain("multi-unit", flat=True)
    first = attrs.evolve(units.bidders[0], name="A", utility=UTILITY)
    domain = attrs.evolve(
        units, bidders=[attrs.evolve(first, values=observed(1)), units.bidders[1]]
    )
    payoffs = [0.25, 0.75] if name == "discriminatory" else [0.75, 1.25]
    assert_lottery(domain, cabne.get_mechanism(name), [[0.75, 0.5], [0.5, 0.25]], payoffs)


@pytest.mark.parametrize(("name", "payoffs"), [("first-price", [0.5, 1]), ("vcg", [1, 1.5])])
def test_each_of_two_tied_bundles_has_its_own_price(name, payoffs):
    domain = cabne.Domain([averse([["x"], ["x", "y"]], [1, 2]), *single_minded(B="y")])
    assert_lottery(domain, cabne.get_mechanism(name), [[0.5, 1], [0.5]], payoffs)


def proxy(winners):
    level = (winners.needs / winners.sets.sum(axis=1)).max(axis=1, keepdims=True)
    return np.minimum(winners.bids, level)


@pytest.mark.parametrize("rule", [cabne.get_mechanism("proxy"), cabne.payment_rule("p", proxy)])
def test_a_core_payment_depends_on_who_else_wins_the_tie(rule):
    """The common level is 1 beside B, who must outbid C and D together, and a half beside them."""
    others = single_minded(B="yz", C="y", D="z", G="xyz")
    domain = cabne.Domain([averse([["x"]], [1]), *others])
    assert_lottery(domain, rule, [[1], [1], [0.5], [0.5], [1.2]], [0, 0.5])


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (lambda domain, bids: (bids, bids[:, :, 0]), "prices that average"),
        (lambda domain, bids: (bids * np.nan, 0 * bids[:, :, 0]), "prices that average nan"),
        (lambda domain, bids: (bids, bids), "losers' prices of shape"),
        (lambda domain, bids: bids, "not a pair"),
    ],
)
def test_prices_must_fit_the_payments(prices, message):
    rule = attrs.evolve(SILENT, prices=prices)
    with pytest.raises(cabne.PluginError, match=message):
        cabne.certify(AVERSE, rule, lambda v: 0.15)
    assert [each.name for each in check(rule).findings if not each.passed] == ["prices"]
