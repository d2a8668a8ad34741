"""Work on other threads ends once nobody waits for it."""

import threading
from math import inf

import pytest

import cabne_pipeline as cabne
from cabne_pipeline.kernels import pauses
from cabne_pipeline.kernels.workers import finished_by
from cabne_pipeline.records.clock import now


def until_abandoned(ended):
    try:
        for _ in range(6000):
            pauses.check()
            ended.wait(0.01)
    except pauses.Abandoned:
        ended.set()


def test_an_interruption_ends_the_work_of_other_threads():
    running, ended = threading.Event(), threading.Event()

    def work(interrupts):
        if interrupts:
            running.wait()
            raise KeyboardInterrupt
        running.set()
        until_abandoned(ended)

    with pytest.raises(KeyboardInterrupt):
        cabne.Threads(2).map(work, [True, False])
    assert ended.wait(60)


def test_late_work_is_abandoned(monkeypatch):
    monkeypatch.setattr("cabne_pipeline.records.clock.monotonic", lambda: 0.0)
    ended = threading.Event()
    assert finished_by(0.05, lambda: until_abandoned(ended)) is None
    assert ended.wait(60)


def test_no_work_begins_after_the_deadline():
    calls = []
    assert (finished_by(now() - 1, lambda: calls.append(1)), calls) == (None, [])


@pytest.mark.parametrize("seconds", [1e6, 1e300, inf])
def test_timely_work_gives_its_answer_or_its_error(seconds):
    assert finished_by(now() + seconds, lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        finished_by(now() + seconds, lambda: 1 / 0)
