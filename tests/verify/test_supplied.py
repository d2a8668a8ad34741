"""The loss of a profile exactly as it was supplied."""

import numpy as np
import pytest

import cabne_pipeline as cabne
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, PAIR


def table(values, bids):
    return cabne.PiecewiseLinear([values], np.array(bids)[:, None])


def with_a_bad_row(equilibrium):
    """Its bid is too little off to count among the strategy's steepest jumps."""
    values = np.linspace(0, 1, 20_001)
    bids = equilibrium(values)
    bids[18_007] -= 0.2
    return table(values, bids)


@pytest.mark.parametrize(
    ("domain", "rule", "equilibrium", "loss"),
    [
        (PAIR, FIRST_PRICE, lambda v: v / 2, 2 * 0.2**2),
        (LLG, NEAREST, lambda v: np.maximum(v - 3 + 8**0.5, 0), 0.2**2 / 4),
        (cabne.get_domain("single-item", crra=1), FIRST_PRICE, lambda v: v / 2, 2 * 0.2**2),
    ],
)
def test_every_row_of_a_long_table_counts(domain, rule, equilibrium, loss):
    profile = dict.fromkeys(domain.names[:2], with_a_bad_row(equilibrium))
    found = cabne.certify(domain, rule, dict.fromkeys(domain.names, "truthful") | profile)
    assert found.supplied_witness.value == pytest.approx((0.90035,))
    assert found.supplied_loss == pytest.approx(loss, rel=0.01)


def test_a_truthful_table_is_truthful():
    shade = 3 - 8**0.5
    local = table([0, shade, 1], [0, 0, 1 - shade])
    found = cabne.certify(LLG, NEAREST, {"L1": local, "L2": local, "G": table([0, 2], [0, 2])})
    assert found.supplied_loss < 1e-6
    assert found.supplied_bidders["G"].role == "dominant"


def test_the_supplied_loss_shows_its_own_standard_error():
    found = cabne.certify(LLG, FIRST_PRICE, "truthful", cells=8, samples=2**10)
    error = found.supplied_witness.sampling_error
    assert found.sampling_error == 0 < error
    assert f"± {error:.1g}" in repr(found)
