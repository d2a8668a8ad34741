import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check


def test_it_conforms():
    report = check("all-pay")
    assert report.passed, str(report)


def test_losers_pay_and_ties_are_split():
    domain = cabne.get_domain("single-item", bidders=3)
    wins, payments = cabne.get_mechanism("all-pay").outcome(domain, np.array([[[2.0], [1], [2]]]))
    assert wins.ravel().tolist() == [0.5, 0, 0.5]
    assert payments.tolist() == [[2, 1, 2]]


@pytest.mark.parametrize("bidders", [2, 3])
def test_solving_reproduces_the_closed_form(bidders):
    domain = cabne.get_domain("single-item", bidders=bidders)
    result = cabne.solve(domain, cabne.get_mechanism("all-pay"), epsilon=5e-3)
    values = np.linspace(0, 1, 101)[:, None]
    assert result.status == "converged"
    expected = values**bidders * (bidders - 1) / bidders
    assert result.profile["B1"](values) == pytest.approx(expected, abs=0.02)
