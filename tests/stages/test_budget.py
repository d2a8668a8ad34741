"""Time budgets, progress and forecasts, on a clock that only the work itself moves."""

import logging
import threading
import warnings
from contextlib import suppress

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline import forecast
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.kernels import pauses
from cabne_pipeline.records import clock as clocks
from cabne_pipeline.search.best_response.search import BestResponse
from cabne_pipeline.stages import best_respond, convert
from cabne_pipeline.stages import certify as certify_stage
from cabne_pipeline.verify import time_limit

LLG, LLLLGG = cabne.get_domain("llg"), cabne.get_domain("llllgg")
PROXY, FIRST = cabne.get_mechanism("proxy"), cabne.get_mechanism("first-price")


@pytest.fixture
def clock(monkeypatch):
    """Nobody can wait on this clock, so the work itself notices when it passes a deadline."""

    def finished_by(deadline, work):
        def give_up():
            raise pauses.Abandoned

        with suppress(pauses.Abandoned), pauses.watching(pauses.Watch(deadline, give_up)):
            pauses.check()
            return work()

    time = [0.0]
    monkeypatch.setattr(clocks, "monotonic", lambda: time[0])
    monkeypatch.setattr(forecast, "thread_time", lambda: time[0])
    for module in (best_respond, convert, time_limit):
        monkeypatch.setattr(module, "finished_by", finished_by)
    return time


def spend(clock, seconds):
    for _ in range(100):
        pauses.check()
        clock[0] += seconds / 100


@pytest.fixture
def slow_down(clock, monkeypatch):
    """Gives rounds and certificates a duration. That of a certificate depends on its settings."""

    def slowed(round_seconds, certificate_seconds):
        respond, certify = BestResponse.respond, certify_stage._certificate

        def slow_round(*arguments):
            spend(clock, round_seconds)
            return respond(*arguments)

        def slow_certificate(*arguments):
            settings = arguments[-1]
            spend(clock, certificate_seconds(settings) if settings.max_seconds else 0)
            return certify(*arguments)

        monkeypatch.setattr(BestResponse, "respond", slow_round)
        monkeypatch.setattr(certify_stage, "_certificate", slow_certificate)

    return slowed


def by_resolution(settings):
    return 0.1 if settings.samples else 0.004 / settings.epsilon


def by_hand(domain, rule, **settings):
    state = cabne.initialize(domain, rule, **settings)
    while state.phase != cabne.Phase.DONE:
        if state.phase == cabne.Phase.VERIFY:
            profile = cabne.convert_to_piecewise_constant(state)
            certificate = cabne.certify(domain, rule, profile, state.certification)
            state = cabne.converge_check(state, certificate)
        else:
            response = cabne.best_respond(state)
            state = cabne.converge_check(cabne.dampen(state, response), response)
    return state.result


@pytest.mark.parametrize("solve", [cabne.solve, by_hand])
@pytest.mark.parametrize(("round_seconds", "rounds"), [(25, 2), (1000, 0)])
def test_the_last_certificate_is_sized_to_fit_and_is_sound(
    clock, slow_down, solve, round_seconds, rounds
):
    slow_down(round_seconds, by_resolution)
    result = solve(LLG, PROXY, epsilon=1e-5, max_seconds=100)
    assert (result.status, result.history[-1].iteration) == ("time-limit", rounds)
    assert 99 < clock[0] < 102
    assert 1e-4 < result.certificate.settings.epsilon < 1e-3
    assert "To fit the time" in result.certificate.notes[-1]
    closely = cabne.certify(LLG, PROXY, result.certificate.profile, epsilon=1e-6)
    assert result.certificate.epsilon >= closely.epsilon_lower > 1e-5


def test_a_slow_stage_of_ones_own_ends_the_rounds(clock):
    def best_respond(state):
        response = cabne.best_respond(state)
        clock[0] += 35
        return response

    stages = cabne.Stages(best_respond=best_respond)
    result = cabne.solve(LLG, PROXY, epsilon=1e-5, max_seconds=100, stages=stages)
    assert (result.status, result.history[-1].iteration) == ("time-limit", 2)


def test_a_certificate_that_runs_long_gives_way_to_a_coarser_one(clock, slow_down):
    slow_down(0, by_resolution)
    result = cabne.solve(LLG, PROXY, epsilon=1e-5, max_seconds=100)
    assert clock[0] < 105
    assert result.history[-1].iteration > 2
    assert result.certificate.settings.epsilon > 1e-5
    assert result.status == "time-limit"


def test_a_coarse_certificate_does_not_show_convergence(slow_down):
    slow_down(0, lambda settings: 1 if settings.samples else 1000)
    result = cabne.solve(LLG, PROXY, epsilon=0.01, max_seconds=100)
    assert (result.status, result.certificate.epsilon < 0.01) == ("time-limit", True)
    assert result.certificate.notes[-1].endswith("on 1024 samples")


def test_there_is_a_certificate_however_short_the_time(clock, slow_down):
    slow_down(1, lambda _: 1)
    result = cabne.solve(LLG, PROXY, max_seconds=1e-9)
    assert (result.status, result.certificate.kind) == ("time-limit", "bound")
    assert clock[0] < 1.1


def test_the_better_certificate_is_kept_when_a_later_one_is_cut_short(clock, slow_down):
    states = []
    slow_down(0, lambda _: 30 * any(state.best for state in states))
    few = cabne.CertifySettings(cells=4)
    asked = {"epsilon": 1e-5, "max_seconds": 100, "certification": few}
    result = cabne.solve(LLG, PROXY, progress=states.append, **asked)
    first, second = (step.loss for step in result.history if step.phase == "verify")
    assert (result.status, result.certificate.epsilon) == ("time-limit", min(first, second))
    assert clock[0] < 102


def test_an_ample_budget_changes_nothing():
    with_it, without = (cabne.solve(LLG, PROXY, max_seconds=each) for each in (1e6, None))
    assert attrs.evolve(with_it, settings=without.settings) == without


@pytest.mark.parametrize(("seconds", "confidence"), [(10, 0.9), (1000, None)])
def test_a_confidence_is_tried_once_in_the_time_left(clock, slow_down, seconds, confidence):
    tries = []

    def cost(settings):
        tries.append(settings.confidence)
        return seconds if settings.confidence else 1

    slow_down(20, cost)
    result = cabne.solve(LLG, FIRST, epsilon=0.01, confidence=0.9, max_seconds=100)
    assert (result.certificate.confidence, tries.count(0.9)) == (confidence, 1)
    assert any("time budget" in note for note in result.certificate.notes) == (not confidence)
    assert clock[0] < 115


def test_the_budget_holds_while_one_call_of_an_executor_hangs():
    released = threading.Event()

    class Hanging:
        def map(self, function, *arguments):
            if threading.current_thread() is not threading.main_thread():
                released.wait()
            return map(function, *arguments)

    try:
        result = cabne.solve(LLG, PROXY, max_seconds=0.5, workers=Hanging())
    finally:
        released.set()
    assert (result.status, result.certificate.kind) == ("time-limit", "bound")


@pytest.mark.parametrize("rule", ["first-price", "vcg-nearest"])
def test_results_do_not_depend_on_how_often_kernels_pause(monkeypatch, rule):
    def certified():
        asked = {"epsilon": 0.05, "samples": 256, "cells": 4}
        return cabne.certify(LLLLGG, cabne.get_mechanism(rule), "truthful", **asked)

    whole = certified()
    monkeypatch.setattr(pauses, "WORK_BETWEEN_CHECKS", 1e4)
    assert certified() == whole


def costly(clock, seconds, limit=np.inf):
    """A rule that takes so many seconds for each auction."""

    def price(winners):
        clock[0] += seconds * len(winners.bids)
        if clock[0] > limit:
            raise KeyboardInterrupt
        return winners.bids if len(winners.bidders) > 1 else winners.vcg

    return cabne.payment_rule("costly", price, pricing="core", anonymous=True)


def test_a_long_certificate_says_where_it_is(clock, caplog):
    with caplog.at_level(logging.INFO, "cabne_pipeline.progress"):
        asked = {"epsilon": 0.05, "samples": 64, "cells": 3, "workers": cabne.Threads(1)}
        cabne.certify(LLLLGG, costly(clock, 1e-4), "truthful", **asked)
    assert "certifying G1, bidder 2 of 2" in caplog.text


@pytest.mark.parametrize(
    "run",
    [cabne.solve, lambda *given, **asked: cabne.certify(*given, "truthful", **asked)],
    ids=["solve", "certify"],
)
def test_hours_of_work_are_foreseen_within_seconds(clock, run):
    said = r"at ε = 0.001, this may take about \d+ hours .* and at ε = 0.0\d+ about \d+ minutes"
    with pytest.warns(RuntimeWarning, match=said), pytest.raises(KeyboardInterrupt):
        run(LLLLGG, costly(clock, 3e-5, limit=10), epsilon=0.001, workers=cabne.Threads(1))


def test_a_certificate_with_a_budget_is_not_said_to_take_hours(clock):
    rule = costly(clock, 3e-5)
    settings = cabne.CertifySettings(epsilon=0.001, max_seconds=60, workers=cabne.Threads(1))
    with warnings.catch_warnings(action="error"):
        cabne.certify(LLLLGG, rule, "truthful", settings)


def test_a_target_that_outgrows_the_samples_is_foreseen(clock):
    """The first certificate would take minutes, but the search would refine for hours."""
    said = r"about \d+ hours on this machine or stall short of the target, and at ε = 0.00"
    with pytest.warns(RuntimeWarning, match=said), pytest.raises(KeyboardInterrupt):
        cabne.solve(LLLLGG, costly(clock, 2e-6, limit=4), epsilon=1e-4, workers=cabne.Threads(1))


def test_slow_winner_determination_is_foreseen(clock, monkeypatch):
    def thresholds(problem, bids, *more):
        clock[0] += 1e-3 * len(bids)
        if clock[0] > 1000:
            raise KeyboardInterrupt
        return usual(problem, bids, *more)

    usual = Problem.thresholds
    monkeypatch.setattr(Problem, "thresholds", thresholds)
    with pytest.warns(RuntimeWarning, match="hours"), pytest.raises(KeyboardInterrupt):
        cabne.solve(LLLLGG, FIRST, epsilon=0.002, workers=cabne.Threads(1))


@pytest.mark.parametrize("solver", ["solve_linear", "solve_convex"])
def test_a_forecast_is_heard_while_cvxpy_solves(solver):
    from cabne_pipeline.auctions.xor.core import convex

    class Program:
        status = "optimal"

        def solve(self, **options):
            warnings.warn("the solution may be inaccurate", stacklevel=2)
            forecast._watch(lambda: "this may take days").action()

    with pytest.warns(RuntimeWarning) as heard:
        getattr(convex, solver)(Program())
    assert [str(each.message) for each in heard] == ["this may take days"]


@pytest.mark.parametrize(
    ("strategy", "seconds"), [("truthful", 1e-2), (lambda v: v / 2, 2e-5)], ids=["kept", "bisected"]
)
def test_a_bidder_who_is_quickly_checked_is_not_warned_of(clock, strategy, seconds):
    """Only G's auctions take time."""

    def price(winners):
        clock[0] += seconds * len(winners.bids) * (2 in winners.bidders)
        return winners.vcg

    rule, start = cabne.payment_rule("undeclared", price), dict(cabne.truthful(LLG), G=strategy)
    profile = cabne.initialize(LLG, rule, start=start, fixed=["G"]).profile
    settings = cabne.CertifySettings(epsilon=1e-4, workers=cabne.Threads(1))
    assert not forecast._forecast(LLG, rule, profile, settings, solving=False)


def test_minutes_of_work_are_not_warned_of(clock):
    with warnings.catch_warnings(action="error"), pytest.raises(KeyboardInterrupt):
        cabne.solve(LLLLGG, costly(clock, 1e-5, limit=10), epsilon=0.02, workers=cabne.Threads(1))
