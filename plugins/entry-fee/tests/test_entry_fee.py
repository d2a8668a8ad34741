import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check


def test_it_conforms():
    report = check("entry-fee:reserve=0.2")
    assert report.passed, str(report)


@pytest.mark.parametrize(("reserve", "fee"), [(0, 0.16), (0.2, 0.08)])
def test_values_from_0_4_enter(reserve, fee):
    rule = cabne.get_mechanism("entry-fee", fee=fee, reserve=reserve)
    result = cabne.solve(cabne.get_domain("single-item"), rule)
    v = np.linspace(0.025, 0.975, 20)[:, None]
    assert (result.status, result.certificate.enclosed) == ("converged", True)
    expected = (v > 0.4) * (v - (fee + (v**2 - 0.4**2) / 2) / v)
    assert result.profile["B1"](v) == pytest.approx(expected, abs=2e-3)
