"""Runs one job of a sweep on a worker, and checks that the worker solved the intended auction."""

import pickle
import time
from typing import Any, NamedTuple

import attrs

from cabne_pipeline.analysis.ranking import FAILED, Figures, Summary
from cabne_pipeline.analysis.release import release
from cabne_pipeline.analysis.report import quiet_report
from cabne_pipeline.analysis.shipping import packed
from cabne_pipeline.analysis.study import Job
from cabne_pipeline.api import solve
from cabne_pipeline.auctions.behaviour import behaviour, check_reproduced
from cabne_pipeline.files.saved.results import Document, to_json
from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.registry import describe, one_line


class Answer(NamedTuple):
    """How a job ended. Its result comes back as bytes, so no disk needs to be shared."""

    summary: Summary
    result: bytes | None = None
    behaviour: Floats | None = None


@attrs.define
class Trials:
    """Trial runs of the jobs' auctions in the caller's process, to compare with the workers'.

    A trial is run only after a worker has run the job, so a rule that crashes kills only a worker.
    """

    _known: dict[tuple[int, int], Floats] = attrs.field(factory=dict)

    def of(self, job: Job) -> Floats:
        if (key := (id(job.domain), id(job.mechanism))) not in self._known:
            self._known[key] = behaviour(job.domain, job.mechanism)
        return self._known[key]

    def checked(self, job: Job, answer: Answer | BaseException) -> tuple[Summary, bytes | None]:
        """The job's summary and result, or a failure if the worker has solved another auction."""
        if isinstance(answer, BaseException):
            return _failure(answer), None
        try:
            if answer.behaviour is not None:
                check_reproduced(job.domain, job.mechanism, self.of(job), answer.behaviour)
        except InputError as error:
            return _failure(error), None
        return answer.summary, answer.result


def calls_for(jobs: list[Job]) -> list[tuple[Any, ...]]:
    """A function and its arguments for each job, with the user's code pickled as it stands."""
    parts = [(job.domain, job.mechanism, job.settings) for job in jobs]
    sent: dict[int, bytes | InputError] = {}
    for key, part in {id(part): part for own in parts for part in own}.items():
        try:
            sent[key] = packed(part)
        except InputError as error:
            sent[key] = error
    return [(_run, *(sent[id(part)] for part in own)) for own in parts]


def _failure(error: BaseException) -> Summary:
    message = one_line(error) if isinstance(error, InputError) else describe(error)
    return Summary(status=FAILED, error=message)


def _unpacked(part: bytes | InputError) -> Any:
    if isinstance(part, InputError):
        raise part
    return pickle.loads(part)


def _run(*parts: bytes | InputError) -> Answer:
    began, saved, seen = time.perf_counter(), None, None
    try:
        domain, mechanism, settings = map(_unpacked, parts)
        result = solve(domain, mechanism, settings, workers=Threads(1))
        seen = behaviour(domain, mechanism)
        saved = to_json(Document(result)).encode()
        figures = quiet_report(result)
    except (Exception, SystemExit) as error:
        return Answer(_failure(error), saved, seen)
    summary = Summary(
        status=result.status.value,
        kind=result.certificate.kind.value,
        epsilon=float(result.certificate.epsilon),
        target=result.settings.epsilon,
        release=release(),
        seconds=round(time.perf_counter() - began, 3),
        **{name: getattr(figures, name) for name in attrs.fields_dict(Figures)},
    )
    return Answer(summary, saved, seen)
