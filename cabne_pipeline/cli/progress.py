"""What a command says on standard error while it works."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cabne_pipeline as cabne
from cabne_pipeline.cli.console import messages, tell
from cabne_pipeline.kernels.progress import log
from cabne_pipeline.records.display import printable

_SECONDS_BETWEEN_LOG_LINES = 5.0


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Says once that Numba is compiling. Loading from its cache raises no such event."""
    from numba.core import event

    first = threading.Lock()

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            if first.acquire(blocking=False):
                tell("compiling kernels; later runs load them from a cache")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def activity(description: str) -> Iterator[Callable[[str], None]]:
    """Shows progress as a spinner, or as occasional lines if standard error is not a terminal.

    Yields a function that replaces the text. The library's own progress messages are shown in the
    same way. Within the block, SIGTERM acts as Ctrl-C does.
    """
    with _ending_like_ctrl_c(), _display(description) as update:

        class Shown(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                update(printable(record.getMessage()))

        handler, level = Shown(), log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            yield update
        finally:
            log.removeHandler(handler)
            log.setLevel(level)


@contextmanager
def _ending_like_ctrl_c() -> Iterator[None]:
    """Treats SIGTERM like Ctrl-C, because a batch system ends a job with SIGTERM."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _display(description: str) -> Iterator[Callable[[str], None]]:
    if messages.is_terminal:
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = (
            SpinnerColumn("dots" if messages.encoding.startswith("utf") else "line"),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
        )
        with Progress(*columns, console=messages, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(description, total=None)
            yield lambda text: bar.update(task, description=text)
        return
    due = time.monotonic()

    def now_and_then(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES
            tell(text)

    now_and_then(description)
    yield now_and_then


def described(state: "cabne.State") -> str:
    """One line of progress: the round, its loss, the best ε so far and the target."""
    loss = f"loss {state.history[-1].loss:.2e}, " if state.history else ""
    best = f"best ε {state.best.epsilon:.2e}, " if state.best else ""
    aim = f"aim {state.epsilon:.2e}, " if state.epsilon > state.target else ""
    doing = "certifying" if state.phase == "verify" else f"{state.search} search"
    return f"round {state.iteration} ({doing}): {loss}{best}{aim}target {state.target:.2e}"
