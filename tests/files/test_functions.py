"""Profiles from Python objects."""

import math
import random

import numpy as np
import pytest

import cabne_pipeline as cabne

SINGLE, LLG, LLLLGG = map(cabne.get_domain, ("single-item", "llg", "llllgg"))
VALUES = np.random.default_rng(1).random((50, 2))


@pytest.mark.parametrize(
    "function",
    [
        lambda v: max(0, v - 0.17),
        lambda v: v - 0.17 if v > 0.17 else 0,
        lambda v: math.sqrt(max(v - 0.17, 0) ** 2),
        lambda v: np.maximum(0, v - 0.17),
        lambda v: np.maximum(0, v[:, 0] - 0.17),
        lambda v: (max(0, v[0] - 0.17),),
        lambda v: [max(0.0, each - 0.17) for each in v],
        lambda v: np.max([0 * v, v - 0.17]),  # On a batch this runs, and gives one number.
        lambda v: v - min(np.min(v), 0.17),  # On a batch this even gives the right shape.
    ],
)
def test_functions_of_one_value(function):
    bids = cabne.as_profile(SINGLE, function)["B1"](VALUES[:, :1])
    np.testing.assert_allclose(bids, np.maximum(0, VALUES[:, :1] - 0.17), atol=1e-15)


@pytest.mark.parametrize(
    "function",
    [
        lambda v: (v[1] / 2, v[0]),
        lambda v: v[::-1] * [0.5, 1],
        lambda v: v[:, ::-1] * [0.5, 1],
        lambda v: (v[:, 1] / 2, v[:, 0]),
        lambda a, b: (b / 2, a),
        lambda a, b: [math.fabs(b) / 2, a],
        lambda v, share=0.5: (v[1] * share, v[0]),
    ],
)
@pytest.mark.parametrize("count", [1, 2, 50])
def test_functions_of_two_values(function, count):
    bids = cabne.as_profile(LLLLGG, function)["L1"](VALUES[:count])
    np.testing.assert_array_equal(bids, VALUES[:count, ::-1] * [0.5, 1])


def test_a_constant_is_bid_on_every_bundle():
    assert cabne.as_profile(LLLLGG, lambda v: 0.25)["G1"](VALUES).tolist() == [[0.25, 0.25]] * 50


def test_a_formula_may_divide_by_a_zero_value():
    assert cabne.as_profile(SINGLE, lambda v: max(0, 2 - 1 / v))["B1"]([0, 1]).tolist() == [
        [0],
        [1],
    ]


def test_a_vectorised_function_is_not_called_row_by_row():
    calls = []
    strategy = cabne.as_profile(SINGLE, lambda v: calls.append(v) or v / 2)["B1"]
    calls.clear()
    assert strategy(np.ones(10_000)).sum() == 5000
    assert len(calls) < 10


def test_a_function_that_looks_across_a_later_batch_is_still_right():
    strategy = cabne.as_profile(SINGLE, lambda v: v * 0 if np.any(v == 0.123) else v)["B1"]
    assert strategy([0.5, 0.123, 0.6, 0.7, 0.8])[:, 0].tolist() == [0.5, 0, 0.6, 0.7, 0.8]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda v: v - 0.17, "not negative"),
        (lambda v: v / v, r"nan\] at value \[0.0\]"),
        (lambda v: math.log(v), r"fails at value \[0.0\]: ValueError"),
        (lambda v: (v, v), "2 bids for 1 bundles"),
        (lambda v: None, "fails at value"),
        (lambda v: random.random(), "different bids for the same value"),
        ({"L1": "truthful", "G": "truthful"}, r"no strategy is given for \['L2'\]"),
        ({"L1": "truthful", "L2": "truthful", "g": "truthful"}, "did you mean 'G'"),
        (cabne.PiecewiseLinear([[0, 1]], [[0], [1]]), "'G' does not cover the value space"),
        (cabne.PiecewiseConstant(cabne.Partition.grid([[1e-9, 2]]), [[1]]), "does not cover"),
        (cabne.truthful(LLLLGG)["L1"], "takes 2 values to 2 bids"),
        (0.5, "must be a profile"),
        ("truthfull", "cannot be read"),
    ],
)
def test_bad_sources_are_refused(source, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.as_profile(LLG, source)


def test_a_profile_keeps_its_strategies():
    profile = cabne.as_profile(LLG, {"G": "truthful", "L2": lambda v: v / 2, "L1": lambda v: v / 4})
    again = cabne.as_profile(LLG, profile)
    assert list(again) == ["L1", "L2", "G"]
    assert all(again[name] is profile[name] for name in profile)
    assert [again[name]([1.0]).item() for name in again] == [0.25, 0.5, 1]
