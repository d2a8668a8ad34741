"""A sweep's folder: a result and a summary for each job, and the tables."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import attrs

from cabne_pipeline.analysis.ranking import FAILED, Row, Summary, Sweep, in_own_words
from cabne_pipeline.analysis.study import Job
from cabne_pipeline.files.saved.conversion import from_data, to_data
from cabne_pipeline.files.saved.results import MAX_BYTES
from cabne_pipeline.files.text.documents import parse_json
from cabne_pipeline.files.text.output import atomic_file, check_writable, write_csv, write_text
from cabne_pipeline.files.text.reading import FilePath, located, read_text, spreadsheet_text
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.fingerprint import fingerprint

RUNS, TABLE, RANKING, INDEX = "runs", "sweep.csv", "ranking.csv", "sweep.json"
_SUMMARIES = "summaries"
_HEAD = {"format": "cabne-pipeline-sweep", "version": 1}
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?")
T = TypeVar("T")


@attrs.frozen
class _Receipt:
    """Marks a job as done. The digest shows whether the job's result file is still intact."""

    summary: Summary
    sha256: str


def _write(path: Path, record: object) -> None:
    write_text(path, json.dumps(_HEAD | {"record": to_data(record)}, indent=1) + "\n")


def _read(path: Path, kind: type[T]) -> T:
    with located(path):
        data = parse_json(read_text(path, MAX_BYTES))
        if not isinstance(data, dict) or any(data.get(key) != _HEAD[key] for key in _HEAD):
            raise InputError(f"this is not a sweep's file of version {_HEAD['version']}")
        return from_data(data.get("record"), kind, "record")


def read_sweep(folder: FilePath) -> Sweep:
    """The sweep that was last run into `folder`."""
    return _read(Path(os.path.expanduser(folder), INDEX), Sweep)


def prepare(out: FilePath) -> Path:
    """Makes the folder, and fails now if anything in it could not be written later."""
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"the output must be a folder's path, not {out!r}")
    folder = Path(os.path.expanduser(out)).absolute()
    for inner in (folder, folder / RUNS, folder / _SUMMARIES):
        try:
            inner.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"{printable(inner)}: cannot be made a folder: {reason}") from None
    for name in (TABLE, RANKING, INDEX, f"{RUNS}/result.json", f"{_SUMMARIES}/summary.json"):
        check_writable(folder / name)
    return folder


def row_of(job: Job, summary: Summary, file: str | None = None) -> Row:
    """The job's row in the sweep's table, from its summary and the name of its result file."""
    return Row(labels=job.labels, file=file and f"{RUNS}/{file}", **attrs.asdict(summary))


def file_name(job: Job, behaviour: Floats) -> str:
    """The file name of a job's result and summary. It includes a digest of the auction's
    `behaviour` in trial runs, so that a result is not reused if that behaviour changes."""
    return f"{job.name}-{fingerprint([f'{each:.9f}' for each in behaviour])[:8]}.json"


def finished_jobs(folder: Path) -> set[str]:
    """The names of the jobs that have a summary in the folder, whatever their behaviour digest."""
    return {path.stem.rpartition("-")[0] for path in (folder / _SUMMARIES).glob("*.json")}


def stored_row(folder: Path, job: Job, file: str) -> Row:
    """The job's row from an earlier run, or a pending row if `file` is missing or damaged."""
    with suppress(InputError, OSError):
        receipt = _read(folder / _SUMMARIES / file, _Receipt)
        with (folder / RUNS / file).open("rb") as stream:
            if hashlib.file_digest(stream, "sha256").hexdigest() == receipt.sha256:
                return row_of(job, receipt.summary, file)
    return row_of(job, Summary())


def store(folder: Path, job: Job, summary: Summary, file: str, result: bytes) -> Row:
    """Saves a job's result and returns its row. A failed job gets no receipt, and so is retried."""
    with atomic_file(folder / RUNS / file) as stream:
        stream.write(result)
    if summary.status != FAILED:
        _write(folder / _SUMMARIES / file, _Receipt(summary, hashlib.sha256(result).hexdigest()))
    return row_of(job, summary, file)


def other_results(folder: FilePath, sweep: Sweep) -> int:
    """How many results in the folder belong to other studies, settings or releases."""
    own = {row.file for row in sweep.rows}
    found = Path(os.path.expanduser(folder), RUNS).glob("*.json")
    return sum(f"{RUNS}/{path.name}" not in own for path in found)


def write_tables(folder: Path, sweep: Sweep, rank_by: str) -> None:
    """Writes the table of jobs, the ranking of rules, and the index that `read_sweep` reads."""
    _set_aside_earlier_tables(folder, sweep)
    rows, measures = sweep.to_rows(), sweep._measures()
    _write_csv(folder / TABLE, list(rows[0]), rows)
    _write_csv(
        folder / RANKING,
        ["domain", "settings", "rank", "rule", *measures, "epsilon", "converged", "jobs"],
        (in_own_words(attrs.asdict(each), each.procurement) for each in sweep.ranking(rank_by)),
    )
    _write(folder / INDEX, sweep)


def _set_aside_earlier_tables(folder: Path, sweep: Sweep) -> None:
    """Renames the existing tables if they list results that the new ones would lack."""
    with suppress(InputError):
        kept = {row.file for row in sweep.rows} | {None}
        if all(row.file in kept for row in read_sweep(folder).rows):
            return
    tables = [folder / name for name in (TABLE, RANKING, INDEX)]
    for number in count(1):
        places = [path.with_stem(f"{path.stem}-earlier-{number}") for path in tables]
        if not any(place.exists() for place in places):
            break
    for path, place in zip(tables, places, strict=True):
        try:
            if path.exists():
                path.rename(place)
        except OSError as error:
            raise InputError(f"{printable(path)}: cannot be renamed: {error.strerror}") from None


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    def cell(value: object) -> object:
        is_text = isinstance(value, str) and not _NUMBER.fullmatch(value)
        return spreadsheet_text(str(value)) if is_text else value

    write_csv(path, map(cell, columns), ([cell(row.get(key)) for key in columns] for row in rows))
