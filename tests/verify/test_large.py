"""Certificates and solves where bidders have too many values or bids for grids."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.search.undominated import bid_limits
from reference.domains import with_idle_values
from tests.command import run
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, PAIR, VCG, first_price_for_two

FOUR_GOODS = cabne.get_domain("all-packages", goods=4, bidders=2)
FIVE_UNITS = cabne.get_domain("multi-unit", units=5, flat=True)
FEW = {"samples": 2**11}


@pytest.fixture(scope="module")
def solved():
    """Revenue equivalence gives the answer: five units for two flat demands go as one item."""
    domain, _ = with_idle_values(FIVE_UNITS, cabne.truthful(FIVE_UNITS))
    return cabne.solve(domain, cabne.get_mechanism("discriminatory"), epsilon=0.03)


def test_the_search_finds_the_known_equilibrium(solved):
    assert (solved.status, solved.certificate.kind) == ("converged", "estimate")
    assert isinstance(solved.profile["B1"], cabne.Parametric)
    assert solved.profile["B2"]([0.6, 0, 0.5, 1])[0] == pytest.approx([0.3] * 5, abs=0.015)
    assert cabne.report(solved).revenue == pytest.approx(5 / 3, rel=0.02)
    assert 0 < solved.certificate.relative_loss < 0.005


def test_a_parametric_strategy_is_used_like_any_other(solved, tmp_path):
    cabne.save(solved, tmp_path / "r.json")
    assert cabne.load(tmp_path / "r.json") == solved
    state = cabne.initialize(solved.domain, solved.mechanism, start=tmp_path / "r.json")
    assert state.profile == solved.profile
    for plot in (cabne.plot_strategies, cabne.plot_loss):
        plot(solved).savefig(image := tmp_path / f"{plot.__name__}.png", dpi=20)
        assert image.read_bytes().startswith(b"\x89PNG")
    cabne.export_profile(solved, tmp_path / "r.csv")
    rows = np.loadtxt(tmp_path / "r.csv", delimiter=",", skiprows=1, usecols=range(2, 11))
    assert rows[:, 4:] == pytest.approx(solved.profile["B1"](rows[:, :4]))
    with pytest.raises(cabne.InputError, match="only samples of a parametric strategy"):
        cabne.as_profile(solved.domain, tmp_path / "r.csv")
    status, out, _ = run("certify --json", tmp_path / "r.json")
    assert (status in (0, 1), "parametric" in out) == (True, True)
    wider = [attrs.evolve(b, values=cabne.prior(high=2)) for b in solved.domain.bidders]
    with pytest.raises(cabne.InputError, match="does not cover the value space"):
        cabne.as_profile(attrs.evolve(solved.domain, bidders=wider), solved)


@pytest.mark.parametrize(
    "domain", ["all-packages:goods=6", "gsvm:regions=3", "multi-unit:bidders=3,units=16"]
)
def test_truthful_bidding_under_vcg_has_a_bound_of_zero(domain):
    result = cabne.solve(cabne.get_domain(domain), VCG)
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert result.certificate.epsilon == 0


@pytest.mark.parametrize(
    ("domain", "rule", "loss", "mean_loss"),
    [
        (PAIR, FIRST_PRICE, 1 / 4, 1 / 12),
        (PAIR, cabne.Mechanism("opaque", first_price_for_two), 1 / 4, 1 / 12),
        (LLG, NEAREST, 1 / 64, None),
        (FIVE_UNITS, cabne.get_mechanism("discriminatory"), 5 / 4, 5 / 12),
    ],
    ids=["thresholds", "plug-in", "core", "units"],
)
def test_an_estimate_finds_the_known_loss_of_truthful_bidding(domain, rule, loss, mean_loss):
    padded, profile = with_idle_values(domain, cabne.truthful(domain))
    found = cabne.certify(padded, rule, profile, fixed=padded.names[1:], **FEW)
    assert (found.kind, found.enclosed, found.copied) == ("estimate", False, ())
    assert found.epsilon == pytest.approx(loss, rel=0.15 if rule is NEAREST else 0.03)
    assert mean_loss is None or found.bidders["B1"].mean_loss == pytest.approx(mean_loss, rel=0.15)
    count = found.bidders[padded.names[0]].random_values
    assert found.covered_share**count == pytest.approx(0.05)
    assert "95% confidence" in repr(found)


def test_noise_is_not_counted_as_gain():
    domain = cabne.get_domain("single-item", bidders=4)
    padded, profile = with_idle_values(domain, dict.fromkeys(domain.names, lambda v: 0.75 * v))
    found = cabne.certify(padded, FIRST_PRICE, profile, fixed=padded.names[1:], samples=2**10)
    assert found.epsilon_lower == 0
    assert found.bidders["B1"].mean_utility == pytest.approx(1 / 20, rel=0.1)


def test_with_few_values_every_vertex_of_every_cell_is_tried():
    """One narrow cell bids nothing, and no random value falls into it."""
    edges = np.union1d(np.linspace(0, 1, 201), [0.8 + 1e-7])
    bids = np.tile(edges[:-1, None] / 2 + 0.001, 5) * (edges[:-1, None] != edges[160])
    cells = cabne.PiecewiseConstant(cabne.Partition.grid([edges]), bids)
    found = cabne.certify(FIVE_UNITS, cabne.get_mechanism("discriminatory"), cells)
    assert (found.kind, found.covered_share) == ("searched", None)
    assert found.witness.value[0] == pytest.approx(0.8, abs=1e-6)
    assert found.epsilon == pytest.approx(5 * 0.4 * 0.8, rel=0.02)


def test_a_gain_that_needs_a_bid_which_never_wins_is_found():
    """With nothing bid on the pair, its gradient is zero, yet the pair is where the gain lies."""
    pair = cabne.Bidder("X", [["A"], ["B"], ["A", "B"]], cabne.prior(), worth=["0", "0", "v"])
    rival = cabne.Bidder("Y", [["A", "B"]], cabne.prior(low=0.5, high=0.6))
    idle = {"X": lambda v: 0 * v[:, [0, 0, 0]], "Y": lambda v: v}
    padded, profile = with_idle_values(cabne.Domain([pair, rival]), idle)
    found = cabne.certify(padded, FIRST_PRICE, profile, fixed="Y", **FEW)
    assert found.epsilon == pytest.approx(0.4, abs=0.005)


def five_goods(**options):
    goods = [[good] for good in "ABCDE"]
    return cabne.Domain(cabne.Bidder(name, goods, cabne.prior(), **options) for name in "ab")


def test_a_gain_just_below_the_value_is_found_without_a_shared_table():
    domain, rule = (
        five_goods(utility=cabne.CRRA(0.5)),
        cabne.get_mechanism("first-price", reserve=0.99),
    )
    found = cabne.certify(domain, rule, lambda v: 0 * v, samples=256)
    assert found.epsilon == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize(("cap", "asked", "gain"), [(20, 30, 20), (np.inf, 50, 50)])
def test_a_price_far_above_all_costs_is_found(cap, asked, gain):
    firms = [cabne.package_bidder(name, list("ABCD"), cabne.prior()) for name in "ab"]
    profile = {"a": "truthful", "b": lambda costs: np.full((len(costs), 15), asked)}
    tender = cabne.Domain(firms, procurement=True, cap=cap)
    found = cabne.certify(tender, FIRST_PRICE, profile, fixed="b", samples=64)
    assert found.epsilon == pytest.approx(gain, rel=1e-3)
    assert not [note for note in found.notes if "For all but" in note]


def test_endless_gains_meet_no_target():
    rebate = cabne.payment_rule("rebate", lambda winners: winners.vcg - 0.001 * winners.bids)
    found = cabne.certify(five_goods(), rebate, "truthful", samples=256)
    assert found.gains_without_end
    assert found.epsilon > 100


def test_a_loss_is_infinite_against_a_utility_of_zero():
    found = cabne.certify(five_goods(), FIRST_PRICE, "truthful", samples=256)
    assert found.relative_loss == np.inf
    assert "exceeds a bidder's mean utility" in repr(found)


def test_too_many_allocations_to_list_are_no_obstacle():
    goods = [f"g{k}" for k in range(10)]
    domain = cabne.Domain(
        cabne.Bidder(f"{g}{k}", [[g]], cabne.prior()) for g in goods for k in "ab"
    )
    found = cabne.certify(domain, FIRST_PRICE, "truthful", fixed=domain.names[1:], **FEW)
    assert found.kind == "searched"
    assert found.epsilon == pytest.approx(1 / 4, abs=0.01)
    assert cabne.report(domain, VCG, "truthful", samples=2**12).revenue == pytest.approx(
        10 / 3, 0.01
    )
    with pytest.raises(cabne.TooLargeError, match="allocations; the limit is 20,000"):
        cabne.solve(domain, NEAREST)


def test_a_bid_that_never_wins_in_trials_is_not_held_at_its_truthful_amount():
    domain = cabne.get_domain("gsvm", regions=3)
    limits = bid_limits(
        Problem(domain, FIRST_PRICE, cabne.truthful(domain), domain.index("national"))
    )
    assert not limits(domain.bidders[-1].high[None])[0].any()


def test_a_best_response_does_no_worse_than_the_played_bid():
    values = np.array([[1.0, 0.0, 1.0, 0.5]])
    auction = FOUR_GOODS, FIRST_PRICE, "truthful", "B1"
    bids = cabne.best_response(*auction, values, **FEW)
    assert cabne.expected_utility(*auction, values, bids)[0] > 0.2


@pytest.mark.parametrize(
    ("domain", "settings", "cause"),
    [
        ("all-packages:goods=7", {}, "127 bundles to bid on; the limit is 64"),
        ("multi-unit:units=17", {}, "17 values; the limit is 16"),
        ("all-packages", {"search": "best-response"}, "use search 'gradient'"),
        ("all-packages", {"mixed": True}, "mixed strategies cannot"),
    ],
)
def test_what_is_out_of_reach_is_refused_at_once(domain, settings, cause):
    with pytest.raises(cabne.InputError, match=cause):
        cabne.initialize(cabne.get_domain(domain), FIRST_PRICE, **settings)
