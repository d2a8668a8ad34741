"""Writing files so that neither a failure nor a second command destroys a result."""

import csv
import io
import os
import secrets
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from cabne_pipeline.files.text.reading import FilePath
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError


@contextmanager
def _draft_of(path: FilePath) -> Iterator[tuple[Path, Path]]:
    """Yields the resolved `path`, and a temporary path beside it that is deleted afterwards."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    draft = target.parent / f".cabne-{secrets.token_hex(8)}.tmp"
    try:
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise IsADirectoryError(0, "it is a folder")
        if not target.parent.is_dir():
            raise FileNotFoundError(0, "its folder does not exist")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise PermissionError(0, "it is read-only, or not a regular file")
        try:
            yield target, draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{printable(path)}: cannot be written: {reason}") from None


def check_writable(path: FilePath) -> None:
    """Raises InputError if `path` cannot be written, so that a command fails before its work."""
    with _draft_of(path) as (_, draft):
        draft.touch(exist_ok=False)


@contextmanager
def claimed(path: FilePath, wait: bool = False) -> Iterator[None]:
    """Locks `path` against other commands, which would otherwise overwrite the result.

    The operating system releases the lock if this process is killed.
    """
    from filelock import FileLock, Timeout

    with _draft_of(path) as (target, _):
        mark = target.with_name(f".cabne-{zlib.crc32(os.fsencode(target.name)):08x}.lock")
        lock = FileLock(mark, timeout=-1 if wait else 0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{printable(path)}: another command is about to write this file; wait for it to "
                "end, or choose another name"
            ) from None
    try:
        yield
    finally:
        with suppress(OSError):
            mark.unlink()
        lock.release()


@contextmanager
def atomic_file(path: FilePath) -> Iterator[BinaryIO]:
    """A file that replaces `path` once it is complete; until then the old one stays whole."""
    with _draft_of(path) as (target, draft):
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def write_text(path: FilePath, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode())


def write_csv(path: FilePath, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    separator = "\t" if Path(path).suffix.lower() in (".tsv", ".tab") else ","
    with atomic_file(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        csv.writer(text, delimiter=separator, lineterminator="\n").writerows(chain([header], rows))
        text.detach()
