"""An ε that holds with a stated probability."""

import logging

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from audit import exact
from audit.cases import make_case
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker import confidence as assurance
from cabne_pipeline.checker.integrals import histogram
from cabne_pipeline.checker.integrals.choice import verification_payoffs
from cabne_pipeline.checker.integrals.ranges import gain_ranges, highest_payment
from cabne_pipeline.checker.values.cells import cell_checks, flattened
from cabne_pipeline.values.samplers import Stratified
from reference.dependence import coverage_case
from tests.command import run
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, PAIR, VCG, observed, one_good, steps

SHADED = steps([0, 0.5, 1], [0.1, 0.4])


def small_cases(rule, widths, count):
    for seed in range(count):
        case = make_case(rule, widths[seed % len(widths)], 2, seed)
        profile = cabne.as_profile(case.domain, case.profile)
        problem = Problem(case.domain, case.mechanism, profile, 0)
        if isinstance(problem.strategy, cabne.PiecewiseConstant):
            yield case, problem


def streamed(problem, slack):
    """On an exact sum, and with no margin."""
    payoffs = verification_payoffs(problem, cabne.CertifySettings(epsilon=1.0, samples=2**10))
    values, played = flattened(cell_checks(problem.bidder, problem.strategy))
    return histogram.streamed_gains(payoffs, values, played, np.zeros(len(values)), slack)


def test_the_histogram_encloses_the_exact_loss():
    for case, problem in small_cases("first-price", (1, 2, 2), 45):
        loss, slack = exact.largest_loss(case, 0), problem.bidder.high.max() / 200
        assert loss - 1e-9 * slack <= streamed(problem, slack)
        if problem.slots == 1:
            assert streamed(problem, slack) <= loss + 2 * slack + 1e-6 * problem.top_value


def test_the_histogram_gives_no_credit_for_a_win_at_the_rim_of_a_tie():
    """Rounding decides whether the bid ties there, and then it would lose a half."""
    domain = one_good(observed(2), observed(1))
    profile = {"B1": steps([0, 2], [1 + 1.1e-12]), "B2": steps([0, 1], [1])}
    assert streamed(Problem(domain, FIRST_PRICE, cabne.as_profile(domain, profile), 0), 0.01) >= 0.5


def test_a_box_is_credited_with_the_better_bundle_wherever_it_might_win():
    """Each threshold lies at the worst end of its interval, of the 16 that there are."""
    edges = (np.arange(16) + histogram._OFFSET) / 15
    on_a, on_b = [edges[5] + 1e-6, 5], [edges[2] - 1e-6, edges[3] + 1e-6]
    bidders = [
        cabne.Bidder("X", [["A"], ["B"]], [observed(1.0), observed(0.55)]),
        cabne.Bidder("a", [["A"]], observed(*on_a)),
        cabne.Bidder("b", [["B"]], observed(*on_b)),
    ]
    domain = cabne.Domain(bidders)
    idle = cabne.PiecewiseConstant(cabne.Partition.grid([[0, 1]] * 2), [[0, 0]])
    problem = Problem(domain, FIRST_PRICE, cabne.truthful(domain).replace({"X": idle}), 0)
    loss = (1 - (on_a[0] + on_b[1] - on_b[0]) + 0.55 - on_b[1]) / 2
    assert loss <= streamed(problem, 1.0) < loss + 2 / 15


def test_a_threshold_on_an_edge_of_the_histogram_is_credited_in_full(monkeypatch):
    monkeypatch.setattr(histogram, "_OFFSET", 0.0)
    domain = one_good(observed(1.0), observed(0.2))
    profile = cabne.as_profile(domain, {"B1": steps([1, 1], [0.0]), "B2": "truthful"})
    assert streamed(Problem(domain, FIRST_PRICE, profile, 0), 1.0) > 1.8


@pytest.mark.parametrize("rule", ["first-price", "vcg"])
def test_no_scenario_puts_a_gain_outside_its_range(rule):
    rng = np.random.default_rng(0)
    for case, problem in small_cases(rule, (1, 2, 3), 30):
        values, played = flattened(cell_checks(problem.bidder, problem.strategy))
        others, widths = exact.scenarios(case, 0)[0], gain_ranges(problem, values, played.bids)
        for worth, bid, width in zip(problem.worth_at(values), played.bids, widths, strict=True):
            earned = []
            for own in (bid, worth if rule == "vcg" else worth * rng.random(len(worth))):
                others[:, 0, : len(own)] = own
                wins, payments = problem.outcomes(others)
                earned.append(wins @ worth - payments)
            assert np.ptp(earned[1] - earned[0]) <= width


def either_good(**limits):
    bidders = [cabne.Bidder(name, [["A"], ["B"]], cabne.prior(), **limits) for name in "XYZ"]
    return cabne.Domain(bidders)


@pytest.mark.parametrize(
    ("domain", "rule"),
    [
        (either_good(), "vcg-nearest"),
        (either_good(step=0.25), "first-price"),
        (either_good(utility=cabne.CARA(1.0)), "first-price"),
        (either_good(utility=cabne.CARA(1.0)), "vcg"),
        (cabne.get_domain("procurement"), "first-price"),
        (cabne.get_domain("split-award"), "split-award"),
        (cabne.get_domain("multi-unit"), "discriminatory"),
        (cabne.get_domain("synergy"), "simultaneous"),
    ],
)
def test_no_scenario_puts_a_gain_outside_the_general_range(domain, rule):
    rng, own = np.random.default_rng(0), domain.bidders[0]
    problem = Problem(domain, cabne.get_mechanism(rule), cabne.truthful(domain), 0)

    def extreme(top, shape):
        shares = np.clip(3 * rng.random(shape) - 1, 0, 1)
        return top * (shares if domain.xor else -np.sort(-shares))

    top = highest_payment(problem) / 1.001
    others = extreme(top, (2000, len(domain.bidders), domain.width))
    others *= np.arange(domain.width) < np.array([[each.shape[1]] for each in domain.bidders])
    for _ in range(100):
        value = own.low + extreme(own.high - own.low, len(own.values))
        worth, (played, better) = problem.worth_at(value[None])[0], extreme(top, (2, problem.slots))
        if rule == "first-price" and own.utility is not None:
            better = np.minimum(better, worth)
        earned = []
        for bid in (played, better):
            others[:, 0, : len(bid)] = bid
            wins, payments = problem.outcomes(others)
            if own.utility is None:
                earned.append(wins @ worth - payments)
            else:
                price = payments / np.maximum(wins.sum(axis=1), 1e-9)
                earned.append((wins * own.utility(worth - price[:, None])).sum(axis=1))
        assert np.ptp(earned[1] - earned[0]) <= gain_ranges(problem, value[None], played[None])


def test_each_batch_for_three_bids_has_scenarios_of_its_own(monkeypatch):
    enclose, drawn = assurance.bound_on_scenarios, []

    def spy(integrals, hints):
        drawn.append(integrals.payoffs.method.blocks[0].scenarios().bids.tobytes())
        return enclose(integrals, hints)

    monkeypatch.setattr("cabne_pipeline.verify.hints.most_samples", lambda *_: 64)
    monkeypatch.setattr(assurance, "bound_on_scenarios", spy)
    bidders = [cabne.Bidder("X", [["A"], ["B"], ["C"]], observed(1.0))]
    bidders += [cabne.Bidder(good.lower(), [[good]], cabne.prior()) for good in "ABC"]
    domain = cabne.Domain(bidders)
    idle = cabne.PiecewiseConstant(cabne.Partition.grid([[1, 1]] * 3), [[0, 0, 0]])
    profile = cabne.truthful(domain).replace({"X": idle})
    settings = {"samples": 256, "replicates": 2, "fixed": list("abc"), "epsilon": 0.1}
    found = cabne.certify(domain, FIRST_PRICE, profile, confidence=0.999, **settings)
    # A bid of x on each good wins one with the chance 1 − (1 − x)³.
    loss = max((1 - x) * (1 - (1 - x) ** 3) for x in np.linspace(0, 1, 1001))
    assert (found.confidence, len(set(drawn)), found.bidders["X"].samples) == (0.999, 4, 256)
    assert loss + 0.05 < found.epsilon < loss + 0.3


@pytest.mark.parametrize(("rule", "step"), [(FIRST_PRICE, None), (FIRST_PRICE, 0.1), (VCG, None)])
def test_coverage(rule, step):
    """The margin is needed: the gain on the samples alone is too small about every other time."""
    domain, profile, loss = coverage_case(rule, step)
    settings = {"confidence": 0.9, "samples": 32, "replicates": 2, "fixed": domain.names[1:]}
    found = [
        cabne.certify(domain, rule, profile, epsilon=0.1, seed=k, **settings) for k in range(30)
    ]
    assert {each.confidence for each in found} == {0.9}
    assert sum(each.epsilon < loss for each in found) <= 3
    assert np.median([each.epsilon for each in found]) < loss + 1


def test_stratified_points_are_uniform_and_differ_by_seed():
    points = np.array([Stratified()(8, 5, seed) for seed in range(2000)])
    assert np.abs(points.mean(axis=(0, 1)) - 0.5).max() < 0.01
    assert np.abs(np.corrcoef(points.reshape(-1, 5).T) - np.eye(5)).max() < 0.03


@pytest.mark.parametrize(
    ("domain", "rule", "profile"),
    [
        ("procurement", "first-price", steps([0, 0.5, 1], [0.6, 0.9])),
        ("single-item:crra=0.5", "first-price", SHADED),
        ("single-item:bidders=3", "third-price", SHADED),
        ("wallet", "second-price", SHADED),
    ],
)
def test_the_margin_fits_the_target(domain, rule, profile):
    problem = cabne.get_domain(domain), cabne.get_mechanism(rule), profile
    usual = cabne.certify(*problem, epsilon=0.1)
    found = cabne.certify(*problem, epsilon=0.1, confidence=0.999, integration="plain")
    assert (usual.confidence, found.confidence) == (None, 0.999)
    assert usual.epsilon_lower + 0.01 < found.epsilon < usual.epsilon + 0.1
    assert found.bidders["B2"].epsilon == found.bidders["B1"].epsilon


def test_exact_sums_need_no_margin():
    usual, found = (cabne.certify(PAIR, FIRST_PRICE, SHADED, confidence=c) for c in (None, 0.999))
    assert (found.epsilon, found.confidence) == (usual.epsilon, 0.999)


UNPRICED = cabne.Mechanism("unpriced", FIRST_PRICE.outcome, monotone=True)
COPULA = attrs.evolve(PAIR, correlation=cabne.GaussianCopula([[1, 0.5], [0.5, 1]]))


@pytest.mark.parametrize(
    ("domain", "rule", "settings", "cause"),
    [
        (LLG, NEAREST, {"integration": "importance"}, "only searched for"),
        (COPULA, FIRST_PRICE, {}, "an estimate"),
        (PAIR, UNPRICED, {"integration": "plain"}, "the most that rule 'unpriced' may charge"),
        (cabne.get_domain("wallet"), VCG, {"fixed": ["B2"]}, "highest bid of B2"),
    ],
)
def test_where_it_cannot_be_had_the_certificate_says_why(domain, rule, settings, cause):
    profile = "truthful" if domain is LLG else lambda v: v / 2
    found = cabne.certify(
        domain, rule, profile, confidence=0.9, epsilon=0.05, samples=256, **settings
    )
    assert found.confidence is None
    assert any(note.startswith("No confidence") and cause in note for note in found.notes)


@pytest.mark.parametrize("confidence", [0, 1, 99.9, -0.5, "high", float("nan"), True])
def test_a_confidence_must_be_a_probability(confidence):
    with pytest.raises(cabne.InputError, match="confidence must"):
        cabne.solve(PAIR, FIRST_PRICE, confidence=confidence)


def test_a_solve_states_it_of_one_certificate_on_fresh_samples(caplog, tmp_path):
    asked = []

    def spy(domain, mechanism, profile, settings):
        asked.append(settings)
        return cabne.certify(domain, mechanism, profile, settings)

    domain, stages = cabne.get_domain("llllgg"), cabne.Stages(certify=spy)
    with caplog.at_level(logging.INFO, "cabne_pipeline.progress"):
        result = cabne.solve(domain, FIRST_PRICE, epsilon=0.04, confidence=0.999, stages=stages)
    assert (result.status, result.certificate.confidence) == ("converged", 0.999)
    assert [each.confidence for each in asked] == [None] * (len(asked) - 1) + [0.999]
    assert len({each.seed for each in asked}) == len(asked) > 1
    assert result.history[-1].loss == result.certificate.epsilon <= 0.04 == asked[-1].epsilon
    assert "scenarios for G1" in caplog.text
    cabne.save(result, tmp_path / "result.json")
    assert cabne.load(tmp_path / "result.json").certificate == result.certificate


def test_a_solve_whose_margin_misses_the_target_has_not_converged():
    few = cabne.CertifySettings(samples=2**12, integration="plain", confidence=0.999999)
    result = cabne.solve(PAIR, FIRST_PRICE, epsilon=0.01, certification=few)
    assert (result.status, result.certificate.confidence) == ("stalled", 0.999999)
    assert "margin" in result.reason


def test_the_threads_do_not_change_it():
    one, three = (
        cabne.certify(
            PAIR, FIRST_PRICE, SHADED, confidence=0.9, integration="plain", epsilon=0.005, workers=w
        )
        for w in (cabne.Threads(1), cabne.Threads(3))
    )
    assert one.bidders["B1"].samples > 2**18
    assert one == three


def test_the_command():
    command = "certify llllgg --rule first-price --profile truthful"
    status, out, _ = run(f"{command} --confidence 0.999999 --cells 4 --samples 4096")
    assert (status, "0.999999" in out) == (0, True)
    status, _, err = run("solve single-item --confidence 95")
    assert (status, "between 0 and 1" in err) == (2, True)


class Uniform:
    def draw_values(self, domain, bidder, value, count, seed):
        return np.random.default_rng(seed).random((count, 2)), np.ones(count)


def test_a_sampler_of_values_does_not_pass_for_an_exact_sum():
    settings = {"sampler": Uniform(), "samples": 256, "epsilon": 0.1}
    found = cabne.certify(PAIR, FIRST_PRICE, SHADED, confidence=0.999999, **settings)
    assert found.epsilon > cabne.certify(PAIR, FIRST_PRICE, SHADED).epsilon + 0.05


def test_a_function_is_not_taken_at_its_even_quantiles():
    """It bids 0.5, but 0.05 wherever the usual certificate looks."""

    def comb(values):
        return np.where(np.abs(values * 2**16 % 1 - 0.5) < 0.05, 0.05, 0.5)

    profile, settings = (
        {"B1": steps([0, 1], [0.1]), "B2": comb},
        {"samples": 2**16, "epsilon": 0.05},
    )
    assert cabne.certify(PAIR, FIRST_PRICE, profile, fixed=["B2"], **settings).epsilon < 0.2
    found = cabne.certify(PAIR, FIRST_PRICE, profile, fixed=["B2"], confidence=0.999, **settings)
    assert 0.41 <= found.epsilon < 0.46
