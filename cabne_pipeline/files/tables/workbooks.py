"""Excel workbooks (.xlsx), by openpyxl."""

import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from itertools import chain
from typing import Any

from cabne_pipeline.files.text.cells import NOT_CALCULATED
from cabne_pipeline.files.text.output import atomic_file
from cabne_pipeline.files.text.reading import MEBIBYTE, FilePath, first_bytes, folded, quoted
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError, TooLargeError

MAX_ROWS = 2**20
# A program that cannot evaluate formulas stores 0 for each, and sets this flag to have them
# calculated when the workbook is opened.
_ASKS_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
Cells = Callable[[], Iterator[Sequence[Any]]]


def split_sheet(path: FilePath) -> tuple[str, str | None]:
    """Splits `book.xlsx#sheet` into the file and the sheet's name, which is None if absent."""
    text = os.fspath(path)
    file, mark, sheet = text.partition(".xlsx#")
    if not mark or os.path.exists(os.path.expanduser(text)):
        return text, None
    return f"{file}.xlsx", sheet


def is_workbook(path: str) -> bool:
    """Whether a file's content, whatever its name, is a workbook's."""
    return first_bytes(path, 4) == b"PK\3\4"


@contextmanager
def _faults() -> Iterator[None]:
    """Turns whatever the zip or XML parser raises on a damaged file into an InputError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"this is no .xlsx workbook, or a damaged one ({printable(error)[:100]}); "
            "save it again as .xlsx or CSV"
        ) from None


@contextmanager
def opened(path: str, sheet: str | None, limit: int) -> Iterator[dict[str, Cells]]:
    """Opens the named sheet, or all visible ones. The unpacked file may take `limit` bytes."""
    from openpyxl import load_workbook

    with ExitStack() as stack:
        with _faults():
            file = stack.enter_context(open(os.path.expanduser(path), "rb"))
            archive = zipfile.ZipFile(file)
            if (size := sum(each.file_size for each in archive.infolist())) > limit:
                raise TooLargeError(
                    f"the workbook unpacks to {size:,} bytes; the limit is {limit // MEBIBYTE} MiB"
                )
            # Read the flag from the XML, since openpyxl reports it as set even if it is absent.
            parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            stale = any(_ASKS_TO_CALCULATE.search(archive.read(name)) for name in parts)
            results, formulas = (
                stack.enter_context(closing(load_workbook(file, read_only=True, data_only=each)))
                for each in (True, False)
            )
        titles = [each.title for each in results.worksheets]
        if sheet is None:
            chosen = [title for title in titles if results[title].sheet_state == "visible"]
        elif not (chosen := [title for title in titles if folded(title) == folded(sheet)]):
            raise InputError(f"no sheet is named {quoted(sheet)}; there are {quoted(titles)}")
        yield {title: partial(_cells, results[title], formulas[title], stale) for title in chosen}


def _cells(results: Any, formulas: Any, stale: bool) -> Iterator[Sequence[Any]]:
    """Yields each row's values, marking formulas that were never calculated. In a `stale` workbook,
    a formula's 0 counts as a result only if another formula in its column has a non-zero one."""

    @cache
    def calculated() -> set[int]:
        rows = _pairs(results, formulas)
        return {
            k for row in rows for k, (cell, formula) in enumerate(row) if formula and cell.value
        }

    def lacks_result(column: int, cell: Any) -> bool:
        if cell.value is None:
            return bool(cell.data_type == "n")
        return stale and cell.value == 0 and column not in calculated()

    for row in _pairs(results, formulas):
        yield [
            NOT_CALCULATED if formula and lacks_result(column, cell) else cell.value
            for column, (cell, formula) in enumerate(row)
        ]


def _pairs(results: Any, formulas: Any) -> Iterator[list[tuple[Any, bool]]]:
    """For each row: its cells with their stored values, and whether each holds a formula."""
    # Some programs record a wrong size, which would cut the table short.
    results.reset_dimensions()
    formulas.reset_dimensions()
    pairs = zip(results.iter_rows(), formulas.iter_rows(), strict=True)
    while True:
        with _faults():
            pair = next(pairs, None)
        if pair is None:
            return
        yield [(cell, typed.data_type == "f") for cell, typed in zip(*pair, strict=True)]


def write_workbook(
    path: FilePath, header: Iterable[str], rows: Iterable[Iterable[object]], count: int
) -> None:
    """Writes a header and `count` rows. Text never becomes a formula; numbers keep all digits."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if count >= MAX_ROWS:
        raise TooLargeError(
            f"{printable(path)}: the table has {count:,} rows, and a workbook holds "
            f"{MAX_ROWS - 1:,}; write a .csv file"
        )

    def cell(value: object) -> object:
        if value is None:
            return None
        made = WriteOnlyCell(sheet, printable(value))
        made.data_type = "s" if isinstance(value, str) else "n"
        return made

    with atomic_file(path) as file:
        book = Workbook(write_only=True)
        sheet = book.create_sheet("table")
        for row in chain([header], rows):
            sheet.append([cell(value) for value in row])
        book.save(file)
