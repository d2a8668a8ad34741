"""Coarse solves with several bundles a bidder, confirmed by independent brute force."""

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.strategies.cells import convert
from reference.brute_force import best_deviation
from reference.domains import THREE_BUNDLES, either_good, free_riding, overbidding, random_domain

LLLLGG, FIRST_PRICE = cabne.get_domain("llllgg"), cabne.get_mechanism("first-price")


@pytest.mark.parametrize(
    ("rule", "epsilon", "feature", "least"),
    [("first-price", 0.01, free_riding, 0.15), ("vcg-nearest", 0.02, overbidding, 0.05)],
)
def test_llllgg(rule, epsilon, feature, least):
    result = cabne.solve(LLLLGG, cabne.get_mechanism(rule), epsilon=epsilon)
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert feature(result.profile) > least
    for follower in ("L3", "G2"):
        gain, error = best_deviation(result, follower, samples=256, suspects=40)
        assert -2 * error < gain <= result.certificate.epsilon + 2 * error


def test_global_bidders_are_images_only_if_their_strategy_commutes_with_the_swap():
    def leaders(global_strategy):
        profile = dict(cabne.truthful(LLLLGG)) | {"G1": global_strategy, "G2": global_strategy}
        found = cabne.certify(LLLLGG, FIRST_PRICE, profile, cells=4, samples=256, bid_points=9)
        return [name for name, figures in found.bidders.items() if figures.same_as is None]

    axes = [[0, 2], [0, 2]]
    assert leaders(cabne.PiecewiseLinear(axes, [[[0, 0], [0, 1]], [[1, 0], [1, 1]]])) == [
        "L1",
        "G1",
    ]
    assert len(leaders(cabne.PiecewiseLinear(axes, [[[0, 0], [0, 2]], [[1, 0], [1, 2]]]))) == 6


def test_the_built_in_domain_is_only_data():
    renamed = attrs.evolve(LLLLGG, name="from elsewhere")
    coarse = cabne.CertifySettings(cells=4, samples=256)
    asked = {"epsilon": 0.1, "max_iterations": 2, "certification": coarse}
    results = [cabne.solve(domain, FIRST_PRICE, **asked) for domain in (LLLLGG, renamed)]
    assert results[0].certificate == results[1].certificate


def test_three_bundles():
    result = cabne.solve(THREE_BUNDLES, FIRST_PRICE, epsilon=0.06)
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    gain, error = best_deviation(result, "flexible", samples=128, suspects=40)
    assert gain <= result.certificate.epsilon + 2 * error


def test_cells_are_split_where_the_best_response_jumps():
    domain = random_domain(2)
    result = cabne.solve(domain, cabne.get_mechanism("vcg-nearest"), epsilon=0.025)
    cells = max((result.profile[name].partition for name in domain.names[1:]), key=len)
    widths = (cells.upper - cells.lower)[:, 0]
    assert result.status == "converged"
    assert widths.max() >= 4 * widths.min() * 0.99


def test_in_a_crowd_the_first_certificate_meets_the_target():
    result = cabne.solve(either_good(14), FIRST_PRICE, epsilon=0.01)
    assert result.status == "converged"
    assert [step.phase for step in result.history].count(cabne.Phase.VERIFY) == 1


@pytest.mark.parametrize("alpha", [0.001, 1, 50])
def test_the_cells_of_a_crowd_span_the_values(alpha):
    bidder = cabne.Bidder("X", [["A"], ["B"]], cabne.prior("power", alpha=alpha))
    cells = convert(bidder, bidder.truthful, 7, "centre", crowd=2).partition
    assert len(cells) >= 36
    assert (cells.lower.min(), cells.upper.max()) == (0, 1)


def test_dual_averaging_with_two_bundles():
    result = cabne.solve(random_domain(2), FIRST_PRICE, search="dual-averaging", epsilon=0.08)
    assert result.status == "converged"


def test_a_partition_must_tile_its_box():
    with pytest.raises(cabne.InputError, match="overlap or leave a gap"):
        cabne.Partition([[0, 0], [1, 0], [0, 1]], [[1, 1], [2, 1], [1, 2]])
    cells = cabne.Partition([[0, 0], [1, 0], [0, 1]], [[1, 1], [2, 1], [2, 2]])
    assert cells.locate(np.array([[0.5, 0.5], [1, 0], [2, 2], [1, 1]])).tolist() == [0, 1, 2, 2]


def test_many_cells_that_each_lose_a_little_are_moved_in_time():
    domain, rule = cabne.get_domain("llg", all_bundles=True), cabne.get_mechanism("vcg-nearest")
    assert cabne.solve(domain, rule, epsilon=1e-3, seed=8, max_iterations=30).status == "converged"


def test_cells_of_three_values_leave_no_heavy_atom_under_first_price():
    state = cabne.initialize(THREE_BUNDLES, FIRST_PRICE, epsilon=0.02)
    axes = [[0, 1], [0, 1], [0, 2]]
    corners = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    halved = state.profile.replace({"flexible": cabne.PiecewiseLinear(axes, corners / 2)})
    cells = cabne.convert_to_piecewise_constant(attrs.evolve(state, profile=halved))["flexible"]
    assert np.unique(cells.bids[:, 2], return_counts=True)[1].max() < len(cells.bids) / 100
