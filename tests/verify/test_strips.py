"""Binned scenarios keep every possibility that they have one by one."""

import numpy as np
import pytest

from cabne_pipeline.verify import halving, strips
from cabne_pipeline.verify.boxes import LANES, add_possibilities

WIDTH = 1e-3


def scenarios_of(rng, slots, count, step, ties):
    thresholds = np.round(rng.random((slots, count)) / step) * step
    weights = rng.random(count)
    return np.vstack([thresholds, rng.choice(ties, count), weights / weights.sum()])


def one_by_one(scenarios, low, high):
    count, masses = scenarios.shape[1], np.zeros(LANES * (2 << len(low)))
    masks = np.zeros(count, np.int64)
    add_possibilities(scenarios, count, low, high, np.zeros(count), masks, masses)
    return masks, masses[: 2 << len(low)]


def chances(masses):
    """The most that each option can have, and the least."""
    options = np.arange(len(masses).bit_length() - 1)
    return (np.arange(len(masses)) >> options[:, None] & 1) @ masses, masses[1 << options]


@pytest.mark.parametrize("slots", [1, 2, 3])
@pytest.mark.parametrize("step", [1e-9, 0.01], ids=["spread", "atoms"])
def test_bins_lose_no_possibility(slots, step):
    rng = np.random.default_rng(slots)
    scenarios = scenarios_of(rng, slots, 600, step, [1e-12, WIDTH / 10, 5 * WIDTH])
    found, (low, high) = strips.strips_for(slots, WIDTH, 600), np.outer([0.3, 0.6], np.ones(slots))
    left = scenarios
    for layer in (0, 0, 1):  # A layer is filled anew for each box, and then one inside it.
        left = left if layer else scenarios
        low, high = low + 0.03, high - 0.03
        masks = one_by_one(left, low, high)[0]
        strips.fill_layer(found, layer, left, len(masks), low, high, masks)
        left = left[:, masks != 0]
    assert left[-1].sum() < 0.95
    for _ in range(25):
        corners = np.round(rng.uniform(0.4, 0.5, (2, slots)), 2)
        low, high = np.sort(corners + WIDTH / 20 * rng.choice([-1, 0, 1], (2, slots)), axis=0)
        masses = one_by_one(left, low, high)[1]
        strips.add_layers(found, 2, low, high, masses)
        most, least = chances(masses)
        exact = chances(one_by_one(scenarios, low, high)[1])
        wider = chances(one_by_one(scenarios, low - 2 * WIDTH, high + 2 * WIDTH)[1])
        assert masses.sum() == pytest.approx(1)
        assert (exact[0] - 1e-12 <= most).all()
        assert (least <= exact[1] + 1e-12).all()
        assert (most <= wider[0] + 1e-12).all()


@pytest.mark.parametrize(("slots", "step"), [(1, 1e-9), (2, 1e-9), (2, 0.07), (3, 0.07)])
def test_a_pass_with_strips_bounds_the_same_loss_with_less_work(slots, step, monkeypatch):
    rng, tolerance = np.random.default_rng(slots), 4e-3
    scenarios = scenarios_of(rng, slots, 20_000, step, [1e-12])
    arrays = scenarios, rng.uniform(0.5, 1, (5, slots)), np.zeros(5)
    binned = halving.run_pass(0, halving.Task(0.0, tolerance, 1e10, 1), *arrays)
    monkeypatch.setattr(halving, "BIN_SHARE", 0.0)
    plain = halving.run_pass(0, halving.Task(0.0, tolerance / 4, 1e10, 1), *arrays)
    assert plain.lower <= binned.upper <= plain.upper + 1.2 * tolerance
    assert binned.work < halving.run_pass(0, halving.Task(0.0, tolerance, 1e10, 1), *arrays).work
