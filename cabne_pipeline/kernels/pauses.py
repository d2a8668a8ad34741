"""Long work pauses now and then, by calling `check`, so that it can be watched and abandoned.

A pause may print progress or a forecast, or end work that nobody waits for any more, as after
Ctrl-C. It never changes a result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from math import inf

import attrs

from cabne_pipeline.records.clock import now

# Roughly how many nanoseconds a kernel may run before it returns to Python, which handles signals.
WORK_BETWEEN_CHECKS = 1e8


class Abandoned(BaseException):
    """Nobody waits for this work. Like KeyboardInterrupt, this escapes `except Exception`."""


@attrs.define(eq=False)
class Watch:
    """From the time `due` on, each pause calls `action`."""

    due: float
    action: Callable[[], None]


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
    """Runs the action of each active watch that is due."""
    time = now()
    for watch in _WATCHES.get():
        if time >= watch.due:
            watch.action()


@contextmanager
def awaited() -> Iterator[Context]:
    """The context for work on another thread, which ends at its next pause once this block ends."""

    def abandon() -> None:
        raise Abandoned

    with watching(Watch(inf, abandon)) as watch:
        context = copy_context()
    try:
        yield context
    finally:
        watch.due = -inf


def spans(count: int, work: float) -> Iterator[slice]:
    """Splits `count` items of `work` nanoseconds each into slices, with a `check` before each."""
    size = max(1, int(WORK_BETWEEN_CHECKS / max(work, 1)))
    for start in range(0, count, size):
        check()
        yield slice(start, min(start + size, count))
