"""A local thread pool. The kernels release the GIL, so they run on it in parallel."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from math import inf
from typing import Any

import attrs

from cabne_pipeline.kernels.compiled import thread_count
from cabne_pipeline.kernels.deadline import Watch, check, watching
from cabne_pipeline.records.fields import checked, whole
from cabne_pipeline.records.parts import Workers

_POOL_THREAD = "cabne-pool"


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(count, thread_name_prefix=_POOL_THREAD)


@attrs.frozen
class Threads:
    """Runs work on `count` threads, by default one per core. Results do not depend on the count."""

    count: int | None = attrs.field(default=None, validator=checked(whole, 1, 4096))

    def map(self, function: Callable[..., Any], /, *arguments: Iterable[Any]) -> list[Any]:
        count, calls = self.count or thread_count(), list(zip(*arguments, strict=False))
        # A pool's thread that waited for the pool would deadlock it, so it does the work itself.
        nested = threading.current_thread().name.startswith(_POOL_THREAD)
        if count == 1 or len(calls) == 1 or nested:
            return [_checked(function, call) for call in calls]
        with watching(Watch(inf)) as watch:
            contexts, pool = [copy_context() for _ in calls], _pool(count, os.getpid())
        try:
            return list(pool.map(lambda c, call: c.run(_checked, function, call), contexts, calls))
        finally:  # After an interruption or an error, calls that still run end at their next check.
            watch.due = -inf


def local_threads(workers: Workers | None) -> Threads:
    """The threads for work that stays in this process. Beside a cluster, there is only one."""
    workers = workers or Threads()
    return workers if isinstance(workers, Threads) else Threads(1)


def _checked(function: Callable[..., Any], call: tuple[Any, ...]) -> Any:
    check()
    return function(*call)
