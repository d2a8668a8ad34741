"""Runs jobs in parallel on this machine, in processes with one thread each.

Loky starts the processes without importing the caller's main module, so a plain script or a
notebook needs no `if __name__ == "__main__"`.
"""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError

from cabne_pipeline.analysis.cluster import POLL_SECONDS
from cabne_pipeline.records.errors import InputError

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OMP", "OPENBLAS", "MKL", "BLIS")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


def _serve(parent: int) -> None:
    """Sets up a worker to leave Ctrl-C to its parent, and to exit if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _new_process() -> Any:
    """A pool of one process. A crash breaks a whole pool, so this shows which call caused it."""
    return ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD)


def as_finished(
    count: int, calls: Sequence[tuple[Any, ...]], stop: threading.Event
) -> Generator[tuple[int, Any], None, None]:
    """Runs (function, *arguments) calls, and yields each index with its result or exception.

    Once `stop` is set, only calls that have already finished are yielded.
    """
    waiting = deque(enumerate(calls))
    pools = [_new_process() for _ in range(min(count, len(calls)))]
    running: dict[Future[Any], tuple[int, int]] = {}

    def start_next(slot: int) -> None:
        if waiting and not stop.is_set():
            index, call = waiting.popleft()
            try:
                future = pools[slot].submit(*call)
            except BrokenExecutor:
                pools[slot].shutdown()
                pools[slot] = _new_process()
                future = pools[slot].submit(*call)
            running[future] = slot, index

    try:
        for slot in range(len(pools)):
            start_next(slot)
        while running:
            done, _ = wait(running, POLL_SECONDS, FIRST_COMPLETED)
            if not done and stop.is_set():
                return
            for future in done:
                slot, index = running.pop(future)
                start_next(slot)
                yield index, _outcome(future)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def _outcome(future: Future[Any]) -> Any:
    error = future.exception()
    if isinstance(error, TerminatedWorkerError):
        return InputError("the worker process died (out of memory, killed or crashed)")
    return future.result() if error is None else error
