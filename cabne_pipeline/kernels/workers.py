"""Work on other threads: in parallel, since the kernels release the GIL, or against a deadline."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

import attrs

from cabne_pipeline.kernels.compiled import thread_count
from cabne_pipeline.kernels.pauses import awaited, check
from cabne_pipeline.records.clock import now
from cabne_pipeline.records.fields import checked, whole
from cabne_pipeline.records.parts import Workers

T = TypeVar("T")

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
        pool = _pool(count, os.getpid())
        with awaited() as context:
            return list(pool.map(lambda call: context.copy().run(_checked, function, call), calls))


def finished_by(deadline: float, work: Callable[[], T]) -> T | None:
    """What `work` returns, or None if it has not ended by the deadline.

    The work runs on a thread of its own, so the deadline holds even during one long call of a
    plug-in or of a user's executor.
    """
    if (seconds := deadline - now()) <= 0:
        return None
    if seconds > threading.TIMEOUT_MAX:
        return work()
    with awaited() as context:
        helper = ThreadPoolExecutor(1)
        future = helper.submit(context.run, work)
        helper.shutdown(wait=False)
        return future.result() if wait([future], seconds).done else None


def local_threads(workers: Workers | None) -> Threads:
    """The threads for work that stays in this process. Beside a cluster, there is only one."""
    workers = workers or Threads()
    return workers if isinstance(workers, Threads) else Threads(1)


def _checked(function: Callable[..., Any], call: tuple[Any, ...]) -> Any:
    check()
    return function(*call)
