import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check

NEAREST = cabne.get_mechanism("vcg-nearest")


def test_it_conforms():
    report = check("fictitious-play")
    assert report.passed, str(report)


def test_it_finds_the_equilibrium_of_llg_by_itself():
    result = cabne.solve(cabne.get_domain("llg"), NEAREST, epsilon=1e-4, search="fictitious-play")
    assert result.status == "converged"
    assert {step.search for step in result.history} == {"fictitious-play"}
    values = np.linspace(0, 1, 21)
    wanted = np.maximum(values - (3 - np.sqrt(8)), 0)
    assert result.profile["L1"](values)[:, 0] == pytest.approx(wanted, abs=0.01)


def test_it_declines_several_bundles():
    with pytest.raises(cabne.InputError, match="one bundle a bidder"):
        cabne.solve(cabne.get_domain("llllgg"), NEAREST, search="fictitious-play")
