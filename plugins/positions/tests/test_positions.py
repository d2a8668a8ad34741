import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check

DOMAIN = cabne.get_domain("positions")


@pytest.mark.parametrize("name", ["positions", "gsp", "gfp"])
def test_it_conforms(name):
    report = check(name)
    assert report.passed, str(report)


@pytest.mark.parametrize(("name", "paid"), [("gsp", [0.1, 0.6, 0]), ("gfp", [0.3, 0.9, 0])])
def test_a_click_costs_the_next_bid_or_the_own(name, paid):
    wins, payments = cabne.get_mechanism(name).outcome(DOMAIN, np.array([[[0.6], [0.9], [0.2]]]))
    assert wins.tolist() == [[[0, 1], [1, 0], [0, 0]]]
    assert payments[0] == pytest.approx(paid)


def test_solving_reproduces_the_closed_form():
    result, values = cabne.solve(DOMAIN, cabne.get_mechanism("gsp")), np.linspace(0, 1, 21)[:, None]
    assert (result.status, result.certificate.enclosed) == ("converged", True)
    assert result.profile["B1"](values) == pytest.approx(np.log1p(values), abs=2e-3)
