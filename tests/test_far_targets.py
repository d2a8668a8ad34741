"""A target far below what best responses reach is approached in steps. Losses here are made up."""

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


def stalled_at(loss, target):
    return stall(
        attrs.evolve(cabne.initialize(*PROBLEM, epsilon=target), profile=coarse()[0]), loss
    )


def certified(state, epsilon):
    found = attrs.evolve(coarse()[1], epsilon=epsilon, epsilon_lower=epsilon, sampling_error=0.0)
    return cabne.converge_check(attrs.evolve(state, phase=cabne.Phase.VERIFY), found)


def test_each_aim_that_is_met_is_halved_down_to_the_target():
    state = stalled_at(4e-4, target=1e-4)
    assert (state.search, state.phase, state.epsilon) == ("best-response", "verify", 8e-4)
    for reached, aim in ((7e-4, 3.5e-4), (1.5e-4, 1e-4)):
        state = certified(state, reached)
        assert (state.search, state.phase, state.epsilon) == ("cells", "inner", aim)
    assert certified(state, 1e-4).result.status == "converged"


@pytest.mark.parametrize(("losses", "aim"), [([2e-3], 1e-3), ([5e-4], 1e-4), ([5e-4, 2e-3], 1e-4)])
def test_a_loss_that_only_the_first_round_on_cells_shows_eases_the_aim(losses, aim):
    state = cabne.initialize(*PROBLEM, epsilon=1e-4)
    state = attrs.evolve(state, profile=coarse()[1].profile, search="cells", iteration=5)
    for loss in losses:
        reply = cabne.Reply(state.profile["L1"], state.profile["L1"], [loss])
        state = cabne.converge_check(state, cabne.Response({"L1": reply}, state.profile))
    assert (state.search, state.phase, state.epsilon) == ("cells", "inner", aim)


def test_a_large_loss_still_goes_to_dual_averaging():
    state = stalled_at(4e-3, target=1e-4)
    assert (state.search, state.epsilon) == ("dual-averaging", 1e-4)


def test_cells_that_stall_far_from_the_target_end_the_search():
    state = stall(certified(stalled_at(4e-4, target=1e-4), 7e-4), 5e-4)
    result = certified(state, 8e-4).result
    assert (result.status, result.certificate.epsilon) == ("stalled", 7e-4)
    assert result.settings.epsilon == 1e-4
    assert "the target 0.0001 is finer than" in result.reason


@pytest.mark.parametrize(("epsilon", "search"), [(9e-4, "best-response"), (2e-3, "dual-averaging")])
def test_nearer_to_it_dual_averaging_is_tried_only_if_it_could_do_better(epsilon, search):
    state = stall(certified(stalled_at(6e-4, target=5e-4), epsilon), 7e-4)
    assert certified(state, epsilon).search == search


def test_the_rounds_allowed_end_it_too():
    state = stalled_at(4e-4, target=1e-4)
    settings = attrs.evolve(state.settings, max_iterations=state.iteration)
    assert (
        certified(attrs.evolve(state, settings=settings), 7e-4).result.status == "iteration-limit"
    )


def test_a_target_beyond_all_reach_is_not_approached():
    state = cabne.initialize(*PROBLEM, epsilon=1e-9)
    assert certified(state, state.epsilon).result.status == "stalled"
