"""Work on a dask.distributed cluster: whole jobs of a sweep, or the tables of one solve."""

import asyncio
import logging
import pickle
import queue
import re
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from typing import Any

import attrs

from cabne_pipeline.analysis.shipping import packed
from cabne_pipeline.kernels.pauses import check
from cabne_pipeline.records.errors import InputError

CONNECT_SECONDS = 10.0
POLL_SECONDS = 0.1
_POLLS_BETWEEN_CHECKS = 50
_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?([\w.-]+|\[[\w:.%]+\]):\d{1,5}")
_LOST = (OSError, asyncio.CancelledError)
_log = logging.getLogger(__name__)


@cache
def _use_one_blas_thread() -> None:
    """Dask already runs a task on each core. SciPy is imported so that the limit reaches it."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def _run_packed(*parts: bytes) -> Any:
    """Runs a pickled call. Pickling keeps dask from taking the arguments apart, and the scheduler
    from importing plug-ins."""
    _use_one_blas_thread()
    function, *arguments = map(pickle.loads, parts)
    return function(*arguments)


@attrs.frozen
class Cluster:
    """An implementation of `Workers` that runs its tasks on a dask cluster."""

    address: str
    _client: Any = attrs.field(repr=False)

    def map(self, function: Callable[..., Any], /, *arguments: Iterable[Any]) -> list[Any]:
        """Like the built-in `map`."""
        calls = [(function, *call) for call in zip(*arguments, strict=False)]
        results: list[Any] = [None] * len(calls)
        for index, result in self.as_finished(calls, threading.Event()):
            if isinstance(result, Exception):
                raise result
            results[index] = result
        return results

    def as_finished(
        self, calls: Sequence[tuple[Any, ...]], stop: threading.Event
    ) -> Generator[tuple[int, Any], None, None]:
        """Runs (function, *arguments) calls, and yields each index with its result or exception.

        Once `stop` is set, only calls that have already finished are yielded.
        """
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        futures = self._submit(calls)
        pending = {future.key: index for index, future in enumerate(futures)}
        try:
            for future in futures:
                future.add_done_callback(finished.put)
            while pending and (future := self._next(finished, stop)) is not None:
                yield pending.pop(future.key), self._outcome(future)
                future.release()
        finally:  # Work that nobody waits for any more leaves the scheduler's queue.
            for index in pending.values():
                futures[index].release()

    def _submit(self, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Submits the calls. A large argument that several calls share is sent once, as a task: the
        scheduler can recompute a task when a worker dies, but cannot restore scattered data."""
        uses = Counter(id(part) for call in calls for part in call)
        parts = {id(part): part for call in calls for part in call}
        sent = {key: packed(part) for key, part in parts.items()}
        with warnings.catch_warnings(), self._connected():
            warnings.filterwarnings("ignore", "Sending large graph")
            for key in sent:
                if uses[key] > 1 and len(sent[key]) > 2**14:
                    sent[key] = self._client.submit(bytes, sent[key], pure=False)
            return [
                self._client.submit(_run_packed, *(sent[id(part)] for part in call), pure=False)
                for call in calls
            ]

    def _next(self, finished: "queue.SimpleQueue[Any]", stop: threading.Event) -> Any:
        told = False
        for polls in count(1):
            check()
            with suppress(queue.Empty):
                return finished.get(timeout=POLL_SECONDS)
            if stop.is_set():
                return None
            if polls % _POLLS_BETWEEN_CHECKS == 0:
                with self._connected():
                    deserted = not self._client.nthreads()
                if deserted and not told:
                    _log.warning("The scheduler at %s has no workers; waiting.", self.address)
                told = deserted

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker

        with self._connected():
            error = future.exception()
            if isinstance(error, KilledWorker):
                return InputError("each worker that tried this task died (out of memory?)")
            if isinstance(error, CancelledError):
                raise error
            return future.result() if error is None else error

    @contextmanager
    def _connected(self) -> Iterator[None]:
        lost = InputError(f"lost the scheduler at {self.address}, or it cancelled the work")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except (CancelledError, OSError):
            raise lost from None


@contextmanager
def cluster_workers(address: str) -> Iterator[Cluster]:
    """Connect to the dask scheduler at `address`, for `solve(..., workers=)` or `certify`.

    The scheduler and its workers need this package. Connect only on a network that you trust:
    dask's processes run whatever they send each other.
    """
    # Without an address, dask would look for a scheduler in its configuration, or start one.
    if not isinstance(address, str) or not _ADDRESS.fullmatch(address):
        raise InputError(f"a scheduler's address looks like tcp://HOST:PORT, not {address!r}")
    try:
        import threadpoolctl  # noqa: F401
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs the 'cluster' extra: run pip install '.[cluster]' in the checkout"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        cause = str(error.__cause__ or error).rpartition(": ")[2].partition("\n")[0]
        raise InputError(
            f"cannot reach a scheduler at {address!r}: {cause or 'no answer'}"
        ) from None
    with _without_connection_logs():
        try:
            yield Cluster(address, client)
        finally:
            client.close()


@contextmanager
def _without_connection_logs() -> Iterator[None]:
    """Hides dask's tracebacks about a lost scheduler, which is reported in one line instead."""

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], _LOST))

    logs = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched", "core")]
    for log in logs:
        log.addFilter(is_news)
    try:
        yield
    finally:
        for log in logs:
            log.removeFilter(is_news)
