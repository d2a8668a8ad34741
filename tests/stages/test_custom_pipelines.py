"""Stages and searches that are written from public names."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.testing import check
from tests.command import listed
from tests.small_auctions import FIRST_PRICE, LLG, NEAREST, PAIR, observed, one_good, payments_of

VALUES = np.linspace(0, 1, 11)


def test_expected_utility_in_first_price():
    got = cabne.expected_utility(PAIR, FIRST_PRICE, lambda v: v / 2, "B1", VALUES, VALUES / 4)
    assert got == pytest.approx(0.75 * VALUES * VALUES / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("domain", "rule", "name", "wanted"),
    [
        (PAIR, FIRST_PRICE, "B1", VALUES / 2),
        (LLG, NEAREST, "L1", np.maximum(VALUES - 0.25, 0)),
        (LLG, NEAREST, "G", VALUES),
    ],
)
def test_best_responses_to_truthful_bidding(domain, rule, name, wanted):
    got = cabne.best_response(domain, rule, "truthful", name, VALUES[:, None])
    assert got == pytest.approx(wanted[:, None], abs=1e-3)


@pytest.mark.parametrize("rule", [FIRST_PRICE, cabne.Mechanism("mine", FIRST_PRICE.outcome)])
def test_a_best_response_just_beats_an_atom(rule):
    domain = one_good(cabne.prior(), observed(1 / np.pi))
    assert 0 < cabne.best_response(domain, rule, "truthful", "B1", [0.9])[0, 0] - 1 / np.pi < 1e-8


def test_no_random_bid_beats_a_best_response_with_two_bundles():
    problem = cabne.get_domain("llllgg"), FIRST_PRICE, lambda v: 0.6 * v, "G1"
    values, others = 2 * np.random.default_rng(0).random((2, 500, 2))
    best = cabne.best_response(*problem, values)
    gains = [cabne.expected_utility(*problem, values, bids) for bids in (best, others / 2)]
    assert (gains[0] >= gains[1] - 1e-3).all()


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (("L3", [0.5], [0.5]), {}, "no bidder is named 'L3'"),
        (("L1", [[0.5, 1]], [0.5]), {}, r"values must have shape \(n, 1\)"),
        (("L1", [0.5], ["high"]), {}, "bids must be numbers"),
        (("L1", [0.5, 1], [0.5]), {}, "2 rows of values, but 1 of bids"),
        (("L1", [0.5, 1], [0.5, np.nan]), {}, r"bids\[1\] is \[nan\]"),
        (("L1", [0.5], [0.5]), {"cells": 3}, "unknown keyword 'cells'"),
    ],
)
def test_bad_arguments_are_named(arguments, keywords, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.expected_utility(LLG, NEAREST, "truthful", *arguments, **keywords)


def replies_on_a_grid(state, values=VALUES):
    replies = {}
    for name in state.leaders:
        problem = state.domain, state.mechanism, state.profile, name
        pair = state.profile[name](values), cabne.best_response(*problem, values)
        played, best = (cabne.expected_utility(*problem, values, bids) for bids in pair)
        replies[name] = cabne.Reply(
            *(cabne.PiecewiseLinear([values], b) for b in pair), best - played
        )
    return replies


def test_a_stage_of_ones_own_outlasts_every_switch_of_the_schedule():
    stages = cabne.Stages(best_respond=lambda s: cabne.Response(replies_on_a_grid(s), s.profile))
    coarse = cabne.CertifySettings(cells=8)
    result = cabne.solve(LLG, NEAREST, epsilon=1e-4, certification=coarse, stages=stages)
    assert "cells" in {step.search for step in result.history}
    assert result.certificate.epsilon < 1e-3


def test_a_reply_on_two_grids_is_refused():
    state = cabne.initialize(LLG, NEAREST)
    reply, other = replies_on_a_grid(state)["L1"], replies_on_a_grid(state, VALUES**2)["L1"]
    for bad, message in (
        ({"best": other.best}, "same control points"),
        ({"losses": [1, 2]}, "2 losses"),
    ):
        with pytest.raises(cabne.InputError, match=message):
            cabne.dampen(state, cabne.Response({"L1": attrs.evolve(reply, **bad)}, state.profile))


@attrs.frozen
class Count:
    rounds: int = 0


@attrs.frozen
class Averaging(cabne.Search):
    """The mean of the best responses so far."""

    name: str = "averaging"
    memory_type = Count

    def respond(self, state, memory):
        return cabne.Response(replies_on_a_grid(state), state.profile, Count(memory.rounds + 1))

    def update(self, state, response):
        weight = 1 / response.memory.rounds
        return {
            name: attrs.evolve(r.best, bids=weight * r.best.bids + (1 - weight) * r.current.bids)
            for name, r in response.replies.items()
        }


def test_a_search_of_ones_own_is_run_saved_and_taken_up_again(tmp_path):
    initial, states = cabne.initialize(LLG, NEAREST, search=Averaging()), []
    result = cabne.resume(initial, progress=states.append)
    assert (result.status, result.history[0].search) == ("converged", "averaging")
    assert "averaging" in cabne.plot_convergence(result).axes[0].get_legend_handles_labels()[1]
    path = tmp_path / "state.json"
    cabne.save(states[0], path)
    cabne.save(cabne.load(path), path)  # The memory survives a reader that lacks the search.
    with pytest.raises(cabne.PluginError, match=r"'averaging' was Python code.*restore"):
        cabne.resume(cabne.load(path))
    state = cabne.Checkpoint(path).restore(initial)
    assert state.memory == Count(1)
    assert cabne.resume(state) == result


class Forgetful(Averaging):
    def respond(self, state, memory):
        return None


class Failing(Averaging):
    def update(self, state, response):
        return 1 / 0


class Formless(Averaging):
    def update(self, state, response):
        return {"L1": 0.5}


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ("dual-avraging", "unknown search 'dual-avraging'; did you mean 'dual-averaging'"),
        (Averaging, "must be 'auto', a registered name, or an object"),
        (Averaging("cells"), "a name of its own"),
        (Forgetful(), "'averaging' returned a NoneType, not a Response"),
        (Failing(), "'averaging' raised ZeroDivisionError"),
        (Formless(), "the strategy of 'L1' must be a record"),
    ],
)
def test_a_bad_search_is_named(search, message):
    with pytest.raises(cabne.InputError, match=message):
        cabne.solve(LLG, NEAREST, search=search)


def test_the_check_notices_a_search_that_is_not_pure():
    class Drifting(Averaging):
        def respond(self, state, memory):
            return super().respond(state, Count(next(calls)))

    calls = iter(range(99))
    assert check(Averaging())
    assert not any(each.passed for each in check(Drifting()).findings)


@pytest.mark.parametrize("name", [entry["name"] for entry in listed()["mechanisms"]])
def test_a_registered_rule_survives_pickle(name):
    rule = cabne.get_mechanism(name)
    back = pickle.loads(pickle.dumps(rule))
    assert back == rule
    np.testing.assert_array_equal(payments_of(back), payments_of(rule))


def test_a_changed_rule_is_not_pickled_as_the_registered_one():
    assert pickle.loads(pickle.dumps(attrs.evolve(NEAREST, tabulate=None))).tabulate is None


def test_a_result_comes_back_from_a_process_pool():
    problem = PAIR, cabne.get_mechanism("all-pay")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = pool.submit(cabne.solve, *problem, epsilon=0.05).result()
    assert result == cabne.solve(*problem, epsilon=0.05)


@pytest.mark.parametrize(
    "stage",
    ["best_respond", "dampen", "converge_check", "convert_to_piecewise_constant", "certify"],
)
def test_a_stage_that_returns_the_wrong_type_is_named(stage):
    problem = cabne.get_domain("llg"), cabne.get_mechanism("proxy")
    with pytest.raises(cabne.PluginError, match=f"the stage {stage} must return a .*, not None"):
        cabne.solve(*problem, stages=cabne.Stages(**{stage: lambda *_: None}))
