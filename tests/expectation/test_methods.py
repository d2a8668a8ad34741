"""Every integration method against plain simulation."""

import pkgutil
from importlib import import_module

import attrs
import numpy as np
import pytest
from scipy.stats import qmc

import cabne_pipeline as cabne
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.expectation import methods
from cabne_pipeline.expectation.choose import choose
from cabne_pipeline.expectation.method import Method
from cabne_pipeline.expectation.scenarios import Sampling
from reference.domains import THREE_BUNDLES
from reference.other_rules import TULLOCK
from tests.small_auctions import LLG, NEAREST, llg_with, observed, one_good, three_bids

FIRST_PRICE = cabne.get_mechanism("first-price", reserve=0.1)
VCG = cabne.get_mechanism("vcg", reserve=0.1)
UNDECLARED = cabne.Mechanism("undeclared", NEAREST.outcome)
EFFICIENT = attrs.evolve(UNDECLARED, efficient=True)
LLLLGG, THREE_BIDS = cabne.get_domain("llllgg"), three_bids()[0]
MIXTURE, WALLET = cabne.get_domain("llg", gamma=0.5), cabne.get_domain("wallet", bidders=3)
AVERSE = cabne.Domain(attrs.evolve(each, utility=cabne.CARA(1.0)) for each in LLG.bidders)
CROWD = one_good(cabne.prior(), cabne.prior("power", alpha=2), observed(0.25, 0.5, 0.75))
# The method that must be chosen, the auction, and further settings.
CASES = [
    ("highest-bid", CROWD, FIRST_PRICE, {}),
    ("highest-bid", CROWD, VCG, {}),
    ("thresholds", LLLLGG, FIRST_PRICE, {}),
    ("thresholds", LLLLGG, VCG, {}),
    ("thresholds", THREE_BIDS, FIRST_PRICE, {}),
    ("thresholds", AVERSE, FIRST_PRICE, {}),
    ("quadrature", LLG, NEAREST, {}),
    ("importance", LLG, NEAREST, {"integration": "importance"}),
    ("importance", llg_with(G=cabne.prior("power", alpha=2, high=2)), NEAREST, {}),
    ("importance", LLG, EFFICIENT, {}),
    ("tabulate and thresholds", LLLLGG, NEAREST, {}),
    ("tabulate", LLG, NEAREST, {"integration": "plain"}),
    ("bisection", LLG, UNDECLARED, {}),
    ("simulation", THREE_BIDS, UNDECLARED, {}),
    ("simulation", CROWD, TULLOCK, {}),
    ("breakpoints", CROWD, cabne.get_mechanism("third-price", reserve=0.1), {}),
    ("thresholds", WALLET, VCG, {}),
    ("bisection", WALLET, UNDECLARED, {}),
    ("value-by-value", AVERSE, NEAREST, {}),
    ("value-by-value", cabne.get_domain("llg", gamma=1), NEAREST, {}),
    ("quadrature and value-by-value", MIXTURE, NEAREST, {}),
    ("thresholds and value-by-value", MIXTURE, FIRST_PRICE, {}),
]


def simulated(domain, rule, value, bid):
    """The first bidder's utility against truthful opponents, and its error on random points."""
    own, *others = domain.bidders
    points = qmc.Sobol(1 + len(others) * domain.width, rng=1).random_base2(14)
    bids = np.zeros((len(points), len(domain.bidders), domain.width))
    bids[:, 0, : len(bid)] = bid
    for index, other in enumerate(others):
        for slot, prior in enumerate(other.values):
            bids[:, index + 1, slot] = prior.quantile(points[:, 1 + index * domain.width + slot])
    if domain.correlation:
        bids[points[:, 0] < domain.correlation.probability, 1, 0] = value[0]
    wins, payments = rule.outcome(domain, bids)
    payoffs = wins[:, 0, : len(bid)] @ value - payments[:, 0]
    if domain is WALLET:
        payoffs += wins[:, 0, 0] * bids[:, 1:, 0].sum(axis=1)
    utilities = own.utility(payoffs) - own.utility(np.zeros(1)) if own.utility else payoffs
    return utilities.mean(), utilities.std() / np.sqrt(len(utilities))


def method_for(domain, rule, settings, samples=2**14):
    sampling = Sampling(samples=samples, blocks=8, seed=0, tolerance=1e-6, **settings)
    return choose(Problem(domain, rule, cabne.truthful(domain), 0), sampling)


@pytest.mark.parametrize(("name", "domain", "rule", "settings"), CASES, ids=[c[0] for c in CASES])
def test_a_method_agrees_with_simulation(name, domain, rule, settings):
    assert method_for(domain, rule, settings).name == name
    own, rng = domain.bidders[0], np.random.default_rng(0)
    # Enough bids for bisection to begin. The first ones tie with atoms, or miss the reserve.
    values, bids = own.high * rng.random((2, 80, len(own.values)))
    bids[0], bids[1] = own.high / 2, 0.05
    got = cabne.expected_utility(
        domain, rule, "truthful", own.name, values, bids, samples=2**14, **settings
    )
    wanted, errors = np.array([simulated(domain, rule, values[k], bids[k]) for k in range(8)]).T
    assert np.abs(wanted).max() > 0.02 * own.high.max()
    assert (np.abs(got[:8] - wanted) <= 2 * errors + 1e-4).all(), (got[:8], wanted)


UNITS = cabne.get_domain("multi-unit", bidders=3, units=5, demand=4, flat=True)


@pytest.mark.parametrize("name", ["discriminatory", "uniform-price", "vcg"])
@pytest.mark.parametrize("step", [None, 0.25], ids=["any bids", "ties"])
def test_unit_thresholds_agree_with_running_the_auctions(name, step):
    domain = attrs.evolve(UNITS, bidders=[attrs.evolve(b, step=step) for b in UNITS.bidders])
    rule, rng = cabne.get_mechanism(name, reserve=0.25), np.random.default_rng(0)
    bids = domain.bidders[0].allowed.nearest(rng.random((40, 4)))
    wanted, got = (
        cabne.expected_utility(domain, each, "truthful", "B1", np.ones(40), bids, samples=512)
        for each in (cabne.Mechanism("opaque", lambda *given: rule.outcome(*given)), rule)
    )
    assert method_for(domain, rule, {}).name == "unit thresholds"
    assert got == pytest.approx(wanted, abs=1e-12)


@pytest.mark.parametrize(
    ("domain", "rule"),
    [
        (UNITS, cabne.get_mechanism("discriminatory")),
        (UNITS, cabne.get_mechanism("uniform-price")),
        (THREE_BUNDLES, FIRST_PRICE),
    ],
)
def test_slopes_are_the_differences_of_utility(domain, rule):
    method, own, width = method_for(domain, rule, {}, samples=2**16), domain.bidders[0], 0.01
    bids, worth = (
        np.array([[0.8, 0.6, 0.5, 0.3] if domain is UNITS else [0.7, 0.6, 1.2]]),
        own.worth_at(own.high[None]),
    )
    steps = width * np.eye(own.shape[1])
    wins, paid = method.sums(np.vstack([bids + steps, bids - steps]), cabne.Threads(1), 1, None)
    above, below = np.split(wins[0] @ worth[0] - paid[0], 2)
    wanted = (above - below) / (2 * width)
    assert np.abs(wanted).max() > 0.1
    assert method.slopes(worth, bids, width)[0] == pytest.approx(wanted, abs=5e-3)


@pytest.mark.parametrize("reserve", [0, 0.191])
def test_the_slopes_of_tied_bids_add_up_to_that_of_raising_them_together(reserve):
    """The jump of utility at a reserve just below the bids does not count."""
    bundles, worth = [["A"], ["B"], ["C"]], ["v"] * 3
    domain = cabne.Domain([cabne.Bidder(n, bundles, cabne.prior(), worth=worth) for n in "abcd"])
    method = method_for(domain, cabne.get_mechanism("first-price", reserve=reserve), {})
    slopes = method.slopes(np.ones((1, 3)), np.full((1, 3), 0.2), 0.01)
    # A bid b wins unless all three others bid more, so it earns (1 − b)(1 − (1 − b)³).
    assert slopes.sum() == pytest.approx(4 * 0.8**3 - 1, abs=0.1 if reserve else 0.03)


def test_every_method_has_a_case():
    for module in pkgutil.iter_modules(methods.__path__):
        import_module(f"{methods.__name__}.{module.name}")
    tried = {type(method_for(*case[1:])).__name__ for case in CASES}
    tried.add(type(method_for(UNITS, VCG, {})).__name__)
    kinds = (
        kind for kind in Method.__subclasses__() if kind.__module__.startswith(methods.__name__)
    )
    assert tried == {kind.__name__ for kind in kinds}


def test_the_certificate_names_the_method():
    certificate = cabne.certify(LLG, NEAREST, "truthful")
    assert [each.integration for each in certificate.bidders.values()] == ["quadrature"] * 2 + [
        "none"
    ]
    assert certificate.integration == "quadrature"
    assert "quadrature" in repr(certificate)
    proof = cabne.certify(cabne.get_domain("single-item"), FIRST_PRICE, "truthful", proof=True)
    assert proof.integration == "highest-bid"
