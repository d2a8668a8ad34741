"""The points on which expectations are taken."""

import numpy as np
import pytest

from cabne_pipeline.values.samplers import ShiftedSobol


@pytest.mark.parametrize("dimensions", [1, 2, 5])
def test_shifted_points_keep_one_in_each_stratum(dimensions):
    points = ShiftedSobol()(64, dimensions, seed=3)
    assert (np.sort(np.floor(64 * points), axis=0) == np.arange(64)[:, None]).all()


def test_over_the_seeds_each_shifted_point_is_uniform():
    first = np.array([ShiftedSobol()(4, 2, seed)[0] for seed in range(2000)])
    shares = np.histogram2d(*first.T, bins=2, range=[[0, 1]] * 2)[0] / len(first)
    assert shares == pytest.approx(np.full((2, 2), 1 / 4), abs=0.03)
