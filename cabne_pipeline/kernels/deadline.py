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

# In nanoseconds or so: what a kernel may do before it returns to Python, where signals are seen.
WORK_BETWEEN_CHECKS = 1e8


class OutOfTime(BaseException):
    """Like an interruption, it is no error of the code that it passes through."""


def out_of_time() -> None:
    raise OutOfTime


@attrs.define(eq=False)
class Watch:
    """From the time `due` on, each check calls `action`."""

    due: float
    action: Callable[[], None] = out_of_time


_WATCHES: ContextVar[tuple[Watch, ...]] = ContextVar("watches", default=())


@contextmanager
def watching(watch: Watch) -> Iterator[Watch]:
    """It holds in this thread, and in the work that is handed to `Threads` from here."""
    token = _WATCHES.set((*_WATCHES.get(), watch))
    try:
        yield watch
    finally:
        _WATCHES.reset(token)


def check() -> None:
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
            raise  # The work that this is a part of has been interrupted.
        return None


def spans(count: int, work: float) -> Iterator[slice]:
    """`count` items that each take this `work`, in runs that are short enough between checks."""
    size = max(1, int(WORK_BETWEEN_CHECKS / max(work, 1)))
    for start in range(0, count, size):
        check()
        yield slice(start, min(start + size, count))
