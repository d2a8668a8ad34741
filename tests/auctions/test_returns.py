"""Bidders who maximise their return on investment."""

import numpy as np
import pytest

import cabne_pipeline as cabne


def investors(high=1):
    values = cabne.prior(high=high)
    return cabne.Domain([cabne.Bidder(name, [["x"]], values, utility=cabne.ROI()) for name in "ab"])


@pytest.mark.parametrize(("high", "reserve"), [(1, 0.05), (1, 0.3), (1000, 200)])
def test_first_price_has_the_known_equilibrium(high, reserve, tmp_path):
    result = cabne.solve(investors(high), cabne.get_mechanism("first-price", reserve=reserve))
    values = high * np.array([0.4, 0.7, 1])
    assert (result.status, result.certificate.kind) == ("converged", "bound")
    assert result.profile["a"](values)[:, 0] == pytest.approx(
        values / (1 + np.log(values / reserve)), rel=2e-3
    )
    cabne.save(result, tmp_path / "result.json")
    assert cabne.load(tmp_path / "result.json") == result


def test_the_loss_is_a_return():
    """Against a truthful rival, the bid b returns b · (1 − b) / b at the top value."""
    found = cabne.certify(investors(), cabne.get_mechanism("first-price", reserve=0.2), "truthful")
    assert 0.8 <= found.epsilon <= 0.802


def test_with_two_bundles_the_truth_is_not_dominant_under_vcg():
    """The truth wins B for a return of 1.2, where A would return 4."""
    values = [cabne.prior("discrete", values=[each]) for each in (0.5, 1.1)]
    alone = cabne.Domain([cabne.Bidder("a", [["A"], ["B"]], values, utility=cabne.ROI())])
    found = cabne.certify(
        alone, cabne.get_mechanism("vcg", reserve={"A": 0.1, "B": 0.5}), "truthful"
    )
    assert found.epsilon_lower == pytest.approx(2.8 * alone.scale)


def test_a_return_needs_a_reserve():
    with pytest.raises(cabne.InputError, match="positive reserve"):
        cabne.solve(investors(), cabne.get_mechanism("first-price"))
