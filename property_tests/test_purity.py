"""Stages leave their inputs as they were, and give the same output for the same input."""

import copy

import attrs
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import cabne_pipeline as cabne
from property_tests.auction_strategies import auctions, quick

SMALL = cabne.Settings(
    epsilon=0.05,
    samples=64,
    control_points=4,
    bid_points=7,
    certification=cabne.CertifySettings(samples=256, cells=4, bid_points=7),
)


def arrays_in(record):
    if isinstance(record, np.ndarray):
        yield record
    elif attrs.has(type(record)):
        yield from arrays_in(attrs.astuple(record, recurse=False))
    elif isinstance(record, tuple) or hasattr(record, "items"):
        for item in record if isinstance(record, tuple) else record.values():
            yield from arrays_in(item)


def run_purely(stage, *inputs):
    before = copy.deepcopy(inputs)
    output = stage(*inputs)
    assert inputs == before
    assert output == stage(*before)
    assert not any(array.flags.writeable for array in arrays_in(output))
    return output


@quick(12)
@given(auctions(), st.integers(0, 100))
def test_every_stage_is_pure(auction, seed):
    domain, mechanism, start = auction

    def begin(domain, mechanism, settings, start):
        return cabne.initialize(domain, mechanism, settings, start=start)

    state = run_purely(begin, domain, mechanism, attrs.evolve(SMALL, seed=seed), start)
    response = run_purely(cabne.best_respond, state)
    state = run_purely(cabne.converge_check, run_purely(cabne.dampen, state, response), response)
    profile = run_purely(cabne.convert_to_piecewise_constant, state)
    certificate = run_purely(cabne.certify, domain, mechanism, profile, state.certification)
    run_purely(cabne.converge_check, state, certificate)
