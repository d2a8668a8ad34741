import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check


@pytest.mark.parametrize("name", ["contest", "prizes", "tullock"])
def test_it_conforms(name):
    report = check(name)
    assert report.passed, str(report)


def test_two_prizes():
    result = cabne.solve(cabne.get_domain("contest:prizes=1:0.25"), cabne.get_mechanism("prizes"))
    v = np.linspace(0, 1, 21)[:, None]
    assert (result.status, result.certificate.enclosed) == ("converged", True)
    assert result.profile["B1"](v) == pytest.approx(
        2 / 3 * v**3 + (v**2 - 4 * v**3 / 3) / 4, abs=2e-3
    )


@pytest.mark.parametrize("exponent", [0.5, 1])
def test_tullock_with_known_values(exponent):
    known = {name: cabne.prior("discrete", values=[v]) for name, v in (("A", 1), ("B", 2))}
    domain = cabne.Domain(cabne.Bidder(name, [["prize"]], prior) for name, prior in known.items())
    result = cabne.solve(domain, cabne.get_mechanism("tullock", exponent=exponent))
    share = exponent * 2**exponent / (1 + 2**exponent) ** 2
    efforts = result.profile["A"]([1]).item(), result.profile["B"]([2]).item()
    assert efforts == pytest.approx((share, 2 * share), abs=5e-3)
