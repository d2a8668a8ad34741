"""A certificate relies on a plug-in's claim only after trying it in the domain at hand."""

import attrs
import cvxpy as cp
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, PAIR, VCG, steps

FAR_OUT = cabne.get_domain("single-item", low=1e4, high=1e4 + 1)
PROXY = cabne.get_mechanism("proxy")


def priced(price, **claims):
    return cabne.payment_rule("mine", price, **claims)


def vcg_but(change):
    return priced(lambda winners: winners.vcg + change(winners.bids), pricing="vcg")


def everywhere(domain, bidder):
    return True


FALSE = {
    "first price as VCG": ("pricing", PAIR, priced(lambda w: w.bids, pricing="vcg")),
    "VCG as first price": ("pricing", PAIR, priced(lambda w: w.vcg, pricing="bid")),
    "VCG as a core rule": ("pricing", LLG, priced(lambda w: w.vcg, pricing="core")),
    "a small fee": ("pricing", PAIR, vcg_but(lambda b: 1e-5 + 0 * b)),
    "a narrow rebate": ("pricing", PAIR, vcg_but(lambda b: -1.0 * (np.abs(b - 0.7) < 1e-3))),
    "a rebate for huge bids": ("pricing", PAIR, vcg_but(lambda b: -1.0 * (b > 50))),
    "a fee far from zero": ("pricing", FAR_OUT, vcg_but(lambda b: (b - 1e4).clip(0, 1) / 100)),
    "an unstated reserve": (
        "efficient",
        PAIR,
        cabne.Mechanism("mine", cabne.get_mechanism("vcg", reserve=0.1).outcome, efficient=True),
    ),
    "dominance in a sale": (
        "dominant",
        PAIR,
        cabne.Mechanism("mine", FIRST_PRICE.outcome, dominant=everywhere),
    ),
    "dominance with units": (
        "dominant",
        cabne.get_domain("multi-unit"),
        attrs.evolve(cabne.get_mechanism("uniform-price"), name="mine", dominant=everywhere),
    ),
    "dominance in a procurement": (
        "dominant",
        cabne.get_domain("procurement"),
        cabne.Mechanism("mine", FIRST_PRICE.outcome, dominant=everywhere),
    ),
    "a falling payment": ("monotone", PAIR, priced(lambda w: abs(w.bids - 0.5), monotone=True)),
    "a favourite": ("anonymous", PAIR, priced(lambda w: w.bids * w.bidders, anonymous=True)),
    "a favourite far from zero": (
        "anonymous",
        FAR_OUT,
        priced(lambda w: w.bids + 0.01 * w.bidders, anonymous=True),
    ),
    "another rule's table": ("tabulate", LLG, attrs.evolve(NEAREST, tabulate=PROXY.tabulate)),
    "another rule's split": ("split", LLG, attrs.evolve(NEAREST, split=PROXY.split)),
}


@pytest.mark.parametrize(("claim", "domain", "rule"), FALSE.values(), ids=FALSE)
def test_a_false_claim_is_named(claim, domain, rule):
    for run in (lambda: cabne.certify(domain, rule, "truthful"), lambda: cabne.solve(domain, rule)):
        with pytest.raises(cabne.PluginError, match=f"declares `{claim}`, which is false"):
            run()


def test_a_claim_is_tried_against_the_bids_of_the_profile():
    rule = vcg_but(lambda bids: 1.0 * (bids == 0.123456))
    with pytest.raises(cabne.PluginError, match="`pricing`"):
        cabne.certify(PAIR, rule, steps([0, 1], [0.123456]))


def test_a_claim_need_hold_only_in_the_domain_at_hand():
    """With one item, VCG payments are in the core."""
    found = cabne.certify(PAIR, priced(lambda w: w.vcg, pricing="core"), "truthful")
    assert (found.kind, found.epsilon) == ("bound", 0)


def test_single_precision_refutes_nothing():
    rule = priced(lambda w: w.vcg.astype(np.float32), pricing="vcg", anonymous=True, monotone=True)
    assert cabne.certify(PAIR, rule, "truthful").epsilon == 0


def test_the_error_of_a_convex_solver_refutes_nothing():
    def quartic(payments, winners):
        return cp.sum(cp.power(payments - winners.vcg, 4), axis=1)

    rule = cabne.core_rule("quartic", quartic, anonymous=True)
    assert len(cabne.initialize(cabne.get_domain("llllgg"), rule).leaders) == 2


def test_dominance_is_tried_at_the_bidders_own_utility():
    """Truth is best on average, but the highest bidder faces a bet that he would rather avoid."""

    def outcome(domain, bids):
        wins, payments = VCG.outcome(domain, bids)
        return wins / 2, payments / 2

    def prices(domain, bids):
        wins, payments = VCG.outcome(domain, bids)
        return payments[..., None] / 2 - (1 - wins / 2) * wins, (payments + wins[..., 0] ** 2) / 2

    rule = cabne.Mechanism("mine", outcome, prices=prices, dominant=everywhere)
    assert cabne.certify(PAIR, rule, "truthful").epsilon < 1e-9
    averse = cabne.Domain([attrs.evolve(b, utility=cabne.CARA(2)) for b in PAIR.bidders])
    with pytest.raises(cabne.PluginError, match="`dominant`"):
        cabne.certify(averse, rule, "truthful")


def scored(score, bid_for):
    """First price for the highest score of a bid; the breakpoint goes there and back."""

    def outcome(domain, bids):
        wins = cabne.rank_chances(score(bids[:, :, 0]), 1)
        return wins, (wins * bids)[:, :, 0]

    def breakpoints(domain, bidder, bids):
        return bid_for(score(np.delete(bids[:, :, 0], bidder, axis=1)))[:, None]

    return cabne.Mechanism("scored", outcome, breakpoints=breakpoints)


ROUNDED = [scored(lambda b: b / 1.05, lambda s: s * 1.05), scored(lambda b: b + 3, lambda s: s - 3)]


@pytest.mark.parametrize("rule", ROUNDED)
def test_a_breakpoint_that_is_off_by_rounding_gives_the_exact_outcome(rule):
    edges = np.linspace(0, 1, 201)
    bids = np.random.default_rng(0).random(200) / 2
    assert (
        rule.breakpoints(PAIR, 0, np.tile(bids[:, None, None], (1, 2, 1)))[:, 0, 0] != bids
    ).any()
    profile = steps(edges, bids)
    got, wanted = (
        cabne.expected_utility(PAIR, each, profile, "B1", np.ones(200), bids)
        for each in (rule, FIRST_PRICE)
    )
    assert got == pytest.approx(wanted, abs=1e-9)
    found, plain = (cabne.certify(PAIR, each, profile) for each in (rule, FIRST_PRICE))
    assert found.enclosed
    assert plain.epsilon_lower - 1e-9 <= found.epsilon <= plain.epsilon + 1e-3
    assert check(rule, domain=PAIR)


@pytest.mark.parametrize(
    ("name", "domain"), [("simultaneous", "synergy"), ("uniform-price", "multi-unit")]
)
def test_two_bids_may_have_rounded_breakpoints_too(name, domain):
    exact = cabne.get_mechanism(name)

    def breakpoints(*given):
        return exact.breakpoints(*given) / 1.05 * 1.05

    assert check(cabne.Mechanism("rounded", exact.outcome, breakpoints=breakpoints), domain=domain)


def test_a_breakpoint_that_is_off_by_more_is_refuted():
    with pytest.raises(cabne.PluginError, match="`breakpoints`"):
        cabne.certify(PAIR, scored(lambda b: b, lambda s: s * (1 + 1e-9)), lambda v: v / 2)
