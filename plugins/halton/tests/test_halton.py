import numpy as np
import pytest
from cabne_halton import Halton

import cabne_pipeline as cabne
from cabne_pipeline.testing import check


def test_it_conforms():
    report = check("halton")
    assert report.passed, str(report)


def test_it_integrates_far_better_than_random_points():
    errors = [Halton()(3000, 3, seed).prod(axis=1).mean() - 1 / 8 for seed in range(8)]
    random_error = np.sqrt((1 / 27 - 1 / 64) / 3000)
    assert np.sqrt(np.mean(np.square(errors))) < random_error / 5


def test_a_certificate_from_it_finds_the_known_loss():
    domain, rule = cabne.get_domain("llg"), cabne.get_mechanism("vcg-nearest")
    certificate = cabne.certify(
        domain, rule, cabne.truthful(domain), sampler="halton", integration="plain", samples=2**14
    )
    assert certificate.supplied_loss == pytest.approx(1 / 64, abs=1e-3)
