"""Running a study: many solves side by side, each saved as it ends."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any

from loky import cpu_count

from cabne_pipeline.analysis import folder, processes
from cabne_pipeline.analysis.cluster import cluster_workers
from cabne_pipeline.analysis.jobs import Answer, Trials, calls_for
from cabne_pipeline.analysis.ranking import (
    PENDING,
    Row,
    Summary,
    Sweep,
    measure_named,
)
from cabne_pipeline.analysis.study import Study, jobs_of
from cabne_pipeline.analysis.study_file import read_study
from cabne_pipeline.files.text.output import claimed
from cabne_pipeline.files.text.reading import FilePath, quoted
from cabne_pipeline.kernels.compiled import thread_count
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import whole

MAX_PROCESSES = 1024


class UnsavedSweepError(InputError):
    """The folder could not be written. `found` has the figures of the jobs that had ended."""

    found: Sweep


def sweep(
    study: Study | FilePath,
    out: FilePath,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    rank_by: str = "efficiency",
    progress: Callable[[Row, int, int], None] | None = None,
) -> Sweep:
    """Solves and reports on every job of a study that has no result in the folder `out` yet.

    A job that fails gets a row that says why, and the rest go on. After Ctrl-C the tables are
    written for what has finished, and then KeyboardInterrupt is raised.

    Args:
        jobs: the number of local one-thread processes; by default one for each core.
        scheduler: the address of a dask scheduler, whose workers then run the jobs.
        rank_by: the measure by which ranking.csv is sorted.
        progress: called with each new row, the number of jobs that have ended, and the total.
    """
    measure_named(rank_by)
    if jobs is not None and scheduler is not None:
        raise InputError("give jobs or scheduler, not both; a cluster uses all its workers")
    cores = min(cpu_count(), thread_count())
    count = cores if jobs is None else whole("jobs", jobs, 1, MAX_PROCESSES)
    if not isinstance(study, Study | str | os.PathLike):
        raise InputError(f"expected a Study or the path of a study file, not {quoted(study)}")
    planned = jobs_of(study if isinstance(study, Study) else read_study(study))
    place = folder.prepare(out)
    trials, finished_before = Trials(), folder.finished_jobs(place)
    rows = [folder.row_of(job, Summary()) for job in planned]
    for index, job in enumerate(planned):
        if job.name in finished_before:
            with suppress(InputError):  # The job then fails, and its row says why.
                rows[index] = folder.stored_row(place, job, folder.file_name(job, trials.of(job)))
    due = [index for index, row in enumerate(rows) if row.status == PENDING]
    reused, calls = len(rows) - len(due), calls_for([planned[index] for index in due])

    @contextmanager
    def saving() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            unsaved = UnsavedSweepError(str(error))
            unsaved.found = Sweep(tuple(rows), reused)
            raise unsaved from None

    def write_tables() -> None:
        with saving(), claimed(place / folder.INDEX, wait=True):
            folder.write_tables(place, Sweep(tuple(rows), reused), rank_by)

    with ExitStack() as stack:
        as_finished = (
            partial(processes.as_finished, count)
            if scheduler is None
            else stack.enter_context(cluster_workers(scheduler)).as_finished
        )
        stop = stack.enter_context(_deferred_interrupt())
        stack.callback(write_tables)
        finished = stack.enter_context(closing(as_finished(calls, stop)))
        for ended, (number, answer) in enumerate(finished, start=reused + 1):
            if stop.is_set() and not isinstance(answer, Answer):
                continue  # The signal reached the worker too; its job has not failed.
            index, job = due[number], planned[due[number]]
            summary, result = trials.checked(job, answer)
            rows[index] = folder.row_of(job, summary)
            if result is not None:
                file = folder.file_name(job, trials.of(job))
                with saving():
                    rows[index] = folder.store(place, job, summary, file, result)
            if progress is not None:
                progress(rows[index], ended, len(rows))
    return Sweep(tuple(rows), reused)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Defers the first Ctrl-C or SIGTERM to the end of the block, so that a finished job is always
    saved. Until then the signal only sets the yielded event. A second one acts at once."""
    stop, caught = threading.Event(), []
    defaults: dict[int, Any] = {
        signal.SIGINT: signal.default_int_handler,
        signal.SIGTERM: signal.SIG_DFL,
    }
    is_main = threading.current_thread() is threading.main_thread()
    taken = [each for each in defaults if is_main and signal.getsignal(each) is defaults[each]]

    def defer(number: int, _: object) -> None:
        signal.signal(number, defaults[number])
        caught.append(number)
        stop.set()

    for number in taken:
        signal.signal(number, defer)
    try:
        yield stop
    finally:
        for number in taken:
            signal.signal(number, defaults[number])
    if caught:
        raise KeyboardInterrupt if caught[0] == signal.SIGINT else SystemExit(128 + caught[0])
