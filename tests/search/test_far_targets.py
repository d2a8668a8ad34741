"""A target far below what the searches reach ends with a certificate of what they did reach.

Losses here are made up."""

from functools import cache

import attrs
import pytest

import cabne_pipeline as cabne

PROBLEM = cabne.get_domain("llllgg"), cabne.get_mechanism("first-price")


@cache
def coarse():
    """A profile on a grid, and a certificate of its cells."""
    state = next(cabne.iterate(cabne.initialize(*PROBLEM, samples=256)))
    return state.profile, cabne.certify(*PROBLEM, state.profile, cells=3, samples=256, epsilon=0.1)


def stall(state, loss):
    """Rounds with this loss, until something else comes."""
    reply, search = cabne.Reply(state.profile["L1"], state.profile["L1"], [loss]), state.search
    while state.phase == "inner" and state.search == search:
        state = cabne.converge_check(state, cabne.Response({"L1": reply}, state.profile))
    return state


def on_cells(target):
    state = cabne.initialize(*PROBLEM, epsilon=target)
    return attrs.evolve(state, profile=coarse()[1].profile, search="cells", iteration=5)


def certified(state, epsilon):
    found = attrs.evolve(coarse()[1], epsilon=epsilon, epsilon_lower=epsilon, sampling_error=0.0)
    return cabne.converge_check(attrs.evolve(state, phase=cabne.Phase.VERIFY), found)


def test_cells_that_stall_far_from_the_target_end_the_search():
    state = stall(on_cells(1e-4), 6e-4)
    assert (state.phase, state.certification.epsilon) == ("verify", 12e-4)
    result = certified(state, 8e-4).result
    assert (result.status, result.certificate.epsilon) == ("stalled", 8e-4)
    assert result.settings.epsilon == 1e-4
    assert "the target 0.0001 is finer than" in result.reason


def test_a_coarser_aim_does_not_let_a_worse_certificate_replace_a_better_one():
    state = stall(on_cells(1e-4), 6e-4)
    earlier = attrs.evolve(coarse()[1], epsilon=8e-4)
    assert certified(attrs.evolve(state, best=earlier), 11e-4).result.certificate == earlier


def test_cells_that_leave_a_far_miss_on_finer_grids_give_way_to_the_next_search():
    state = attrs.evolve(on_cells(0.005), level=1)
    assert certified(state, 0.05).search == "gradient"


def test_a_stalled_search_gives_way_to_the_next_even_if_it_almost_met_the_target():
    assert certified(stall(on_cells(0.005), 0.0055), 0.0055).search == "gradient"


@pytest.mark.parametrize("loss", [4e-4, 0.02], ids=["near the target", "large"])
def test_other_losses_leave_the_aim_as_it_is(loss):
    assert stall(on_cells(1e-4), loss).certification.epsilon == 1e-4


def test_a_target_beyond_all_reach_is_not_approached():
    state = cabne.initialize(*PROBLEM, epsilon=1e-9)
    assert certified(state, state.epsilon).result.status == "stalled"
