"""Progress messages of long computations, logged to `cabne_pipeline.progress` at level INFO."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf

from cabne_pipeline.kernels.pauses import Watch, watching
from cabne_pipeline.records.clock import now

log = logging.getLogger("cabne_pipeline.progress")
_SECONDS_BETWEEN_MESSAGES = 1.0
_TASKS: ContextVar[tuple[str, ...]] = ContextVar("tasks", default=())


def counted(count: int, what: str) -> Iterator[int]:
    """Yields `range(count)`, and logs a message whenever another percent is done."""
    for index in range(count):
        if not index or 100 * index // count > 100 * (index - 1) // count:
            log.info("%d%% of %s", 100 * index // count, what)
        yield index


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Logs `what` now and then while a long task runs, after the names of enclosing tasks."""

    def say() -> None:
        watch.due = now() + _SECONDS_BETWEEN_MESSAGES
        log.info("%s, for %.0f s", "; ".join(_TASKS.get()), now() - began)

    began, outermost = now(), not _TASKS.get()
    token = _TASKS.set((*_TASKS.get(), what))
    try:
        with watching(watch := Watch(began + _SECONDS_BETWEEN_MESSAGES if outermost else inf, say)):
            yield
    finally:
        _TASKS.reset(token)
