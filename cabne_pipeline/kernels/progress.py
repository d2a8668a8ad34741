"""Long work says how far it is, to the logger `cabne_pipeline.progress` at the level INFO."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from cabne_pipeline.kernels.deadline import Watch, now, watching

log = logging.getLogger("cabne_pipeline.progress")
_SECONDS_BETWEEN_MESSAGES = 1.0


def counted(count: int, what: str) -> Iterator[int]:
    """`range(count)`, with a message at each further hundredth."""
    for index in range(count):
        if not index or 100 * index // count > 100 * (index - 1) // count:
            log.info("%d%% of %s", 100 * index // count, what)
        yield index


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Says `what` now and then, if it takes long."""

    def say() -> None:
        watch.due = now() + _SECONDS_BETWEEN_MESSAGES
        log.info("%s, for %.0f s", what, now() - began)

    began = now()
    with watching(watch := Watch(began + _SECONDS_BETWEEN_MESSAGES, say)):
        yield
