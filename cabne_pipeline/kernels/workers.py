"""Local threads for table work. The kernels release the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import attrs

from cabne_pipeline.kernels.compiled import thread_count
from cabne_pipeline.records.fields import checked, whole


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(count, thread_name_prefix=f"cabne-{process}")


@attrs.frozen
class Threads:
    """`count` threads; by default one for each core. Results do not depend on the count."""

    count: int | None = attrs.field(default=None, validator=checked(whole, 1, 4096))

    def map(self, function: Callable[..., Any], /, *arguments: Iterable[Any]) -> list[Any]:
        count, calls = self.count or thread_count(), list(zip(*arguments, strict=False))
        if count == 1 or len(calls) == 1:
            return [function(*call) for call in calls]
        return list(_pool(count, os.getpid()).map(lambda call: function(*call), calls))
