"""Rows of cells from any table: delimited text, a workbook, a frame or an array."""

import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cabne_pipeline.files.tables import workbooks
from cabne_pipeline.files.text.cells import Exact, StrayQuoteError, rows
from cabne_pipeline.files.text.reading import MEBIBYTE, FilePath, located, quoted, read_text
from cabne_pipeline.records.errors import InputError, TooLargeError

MAX_BYTES = 1024 * MEBIBYTE
MAX_ROWS = 10_000_000
MAX_TITLE_ROWS = 100

_SEPARATORS = (",", ";", "\t", "|", " ")
Row = tuple[int, list[str]]
T = TypeVar("T")


class NoHeaderError(InputError):
    """The sheet does not have the header of the table that is wanted."""


class Sheet(NamedTuple):
    """A table from any source. `rows(separator)` yields the non-empty rows with their numbers, and
    `separators` lists the separators to try."""

    rows: Callable[[str], Iterator[Row]]
    separators: Sequence[str] = ("\t",)
    text: str = ""

    def top(self, separator: str) -> list[Row]:
        """The first rows, among which the header is sought. A stray quote is no error yet, because
        a quote may look stray merely because this separator is not the file's."""
        found = []
        with suppress(StrayQuoteError):
            for row in islice(self.rows(separator), MAX_TITLE_ROWS):
                found.append(row)
        return found

    def below(self, separator: str, count: int) -> Iterator[Row]:
        return islice(self.rows(separator), count, None)

    def no_header(self, message: str) -> InputError:
        """The error for a missing header. If a stray quote hid the header, raises that instead."""
        list(islice(self.rows(self.separators[0]), MAX_TITLE_ROWS))
        return NoHeaderError(message)


def read_file(path: FilePath, read: Callable[[Sheet], T]) -> T:
    """Applies `read` to a text file, or to the one workbook sheet that has the right header."""
    file, name = workbooks.split_sheet(path)
    if not workbooks.is_workbook(file):
        if name is not None and os.path.exists(file):
            raise InputError(f"this is no workbook, so it has no sheet {quoted(name)}")
        text = read_text(file, MAX_BYTES)
        _check_length(text.count("\n"))
        return read(Sheet(partial(rows, text), _SEPARATORS, text))
    found, lacking = {}, []
    with workbooks.opened(file, name, MAX_BYTES) as sheets:
        for title, cells in sheets.items():
            try:
                with located(f"sheet {quoted(title)}"), _in_rows():
                    found[title] = read(Sheet(partial(_as_text, cells, 1)))
            except NoHeaderError as error:
                lacking.append(error)
    if len(found) > 1:
        raise InputError(
            f"the sheets {quoted(list(found))} all have such a table; "
            f"name one after the file, as in book.xlsx#{next(iter(found))}"
        )
    if not found:
        raise lacking[0] if lacking else InputError("the workbook has no visible sheet")
    return next(iter(found.values()))


def is_in_memory(source: object) -> bool:
    """Whether this is a frame, series, array or list of rows. It does not import pandas."""
    return isinstance(source, np.ndarray | list | tuple) or hasattr(source, "reset_index")


def read_memory(source: Any, read: Callable[[Sheet], T], titles: Sequence[str]) -> T:
    """Applies `read` to a frame, an array or a list of rows. Unnamed columns get these `titles`."""
    if getattr(source, "ndim", 1) == 0 or not len(source):
        raise InputError("the table has no rows")
    _check_length(len(source))
    header, body = _titled(source, titles)
    with located("the table (its first row is row 1)"), _in_rows():
        return read(Sheet(partial(_as_text, lambda: chain([header], body()), 0)))


def _titled(source: Any, titles: Sequence[str]) -> tuple[Sequence[Any], Callable[[], Any]]:
    if hasattr(source, "reset_index"):
        is_series = source.ndim == 1  # Its index holds the values.
        is_named = any(name is not None for name in source.index.names)
        kept = is_series or (is_named and not set(source.index.names) & set(source.columns))
        frame = source.rename(titles[-1]) if is_series else source
        frame = frame.reset_index() if kept else frame
        frame = frame.astype(object).where(frame.notna(), None)
        if not is_series and any(isinstance(title, str) for title in frame.columns):
            return list(frame.columns), partial(frame.itertuples, index=False, name=None)
        source = frame.to_numpy()
    if isinstance(source, np.ndarray) and source.dtype.names:
        return source.dtype.names, source.ravel().tolist
    if all(isinstance(row, Mapping) for row in source):
        keys = list(dict.fromkeys(key for row in source for key in row))
        return keys, lambda: ([row.get(key) for key in keys] for row in source)
    for number, row in enumerate(source, start=1):
        is_row = isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim == 1)
        if not is_row or len(row) != len(titles):
            raise InputError(
                f"a table without a header needs rows of {', '.join(titles)}; "
                f"row {number} is {quoted(row)}"
            )
    return titles, lambda: source


def _check_length(count: int) -> None:
    if count > MAX_ROWS:
        raise TooLargeError(f"the table has {count:,} rows; the limit is {MAX_ROWS:,}")


def _as_text(cells: Callable[[], Iterable[Sequence[Any]]], first: int, _: str) -> Iterator[Row]:
    for number, row in enumerate(cells(), start=first):
        texts = [_text(cell) for cell in row]
        if "".join(texts).strip():
            yield number, texts


def _text(cell: object) -> str:
    if isinstance(cell, bool) or not isinstance(cell, numbers.Real):
        return "" if cell is None else str(cell)
    return "" if cell != cell else Exact(cell if isinstance(cell, int) else float(cell))


@contextmanager
def _in_rows() -> Iterator[None]:
    """Makes error messages say "row" in place of "line", for tables that are not text files."""
    try:
        yield
    except InputError as error:
        raise type(error)(re.sub(r"\bline(?=s? \d)", "row", str(error))) from None
