"""Long work says how far it is, to the logger `cabne_pipeline.progress` at the level INFO."""

import logging
from collections.abc import Iterator

log = logging.getLogger("cabne_pipeline.progress")


def counted(count: int, what: str) -> Iterator[int]:
    """`range(count)`, with a message at each further hundredth."""
    for index in range(count):
        if not index or 100 * index // count > 100 * (index - 1) // count:
            log.info("%d%% of %s", 100 * index // count, what)
        yield index
