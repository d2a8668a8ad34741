"""Interrupting long work, which calls `check` now and then for that purpose.

Work is either finished or abandoned, so no result depends on when the checks come. A deadline is
always an argument of the stage that sets it; this module only carries it down to the inner loops.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import attrs

from cabne_pipeline.records.clock import now

T = TypeVar("T")

# Roughly how many nanoseconds a kernel may run before it returns to Python, which handles signals.
WORK_BETWEEN_CHECKS = 1e8


class OutOfTime(BaseException):
    """A deadline has passed. Like KeyboardInterrupt, this escapes `except Exception`."""


def out_of_time() -> None:
    raise OutOfTime


@attrs.define(eq=False)
class Watch:
    """An alarm: from the time `due` on, each call of `check` calls `action`."""

    due: float
    action: Callable[[], None] = out_of_time


_WATCHES: ContextVar[tuple[Watch, ...]] = ContextVar("watches", default=())


@contextmanager
def watching(watch: Watch) -> Iterator[Watch]:
    """Activates the watch in this thread, and in any work that it hands to `Threads`."""
    token = _WATCHES.set((*_WATCHES.get(), watch))
    try:
        yield watch
    finally:
        _WATCHES.reset(token)


def check() -> None:
    """Runs the action of each active watch that is due. The default one raises OutOfTime."""
    time = now()
    for watch in _WATCHES.get():
        if time >= watch.due:
            watch.action()


def finished_by(deadline: float, work: Callable[[], T]) -> T | None:
    """What `work` returns, or None if it has to be abandoned at the deadline."""
    try:
        with watching(Watch(deadline)):
            check()
            return work()
    except OutOfTime:
        if now() < deadline:
            raise  # The interruption was meant for the enclosing work, so pass it on.
        return None


def spans(count: int, work: float) -> Iterator[slice]:
    """Splits `count` items of `work` nanoseconds each into slices, with a `check` before each."""
    size = max(1, int(WORK_BETWEEN_CHECKS / max(work, 1)))
    for start in range(0, count, size):
        check()
        yield slice(start, min(start + size, count))
