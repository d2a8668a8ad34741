"""Rows and numbers of delimited text, as spreadsheets in any locale write them."""

import csv
import math
import re
from array import array
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from cabne_pipeline.files.text.numbers import OTHER_MARK, parse_cell
from cabne_pipeline.files.text.reading import quoted
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats

MAX_LINE_LENGTH = 2**16
# Marks a workbook's cell whose formula has no result, so that it is not mistaken for a blank.
NOT_CALCULATED = "#FORMULA-NOT-CALCULATED!"

_Reader = Callable[..., Iterator[list[str]]]
_LINE = re.compile(r".*\n|.+")


class Exact(str):
    """The text of a cell that was stored as a number, so its point is a decimal point."""


class StrayQuoteError(InputError):
    """A quote opens a cell that takes in the rows below it."""


def rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the number of its first line."""
    held: list[str] = []

    def lines() -> Iterator[str]:
        for line in _lines(text):
            held.append(line)
            yield line

    # R writes a quote within a cell with a backslash.
    escape = "\\" if separator == " " and '\\"' in text else None
    read = partial(csv.reader, delimiter=separator, skipinitialspace=True, escapechar=escape)
    line, unnamed = 1, [""] * _has_row_names(text, separator, read)
    try:
        for row in read(lines()):
            if len(held) > 1 or (row and row[-1].endswith("\n")):
                _check_quotes(held, separator, read)
            if "".join(row).strip():
                yield line, unnamed + row if line == 1 else row
            line += len(held)
            held.clear()
    except csv.Error:
        raise StrayQuoteError(
            f"line {line}: a stray quote joins this row with the ones below it; delete the quote, "
            'or write it as """"'
        ) from None


def _check_quotes(lines: list[str], separator: str, read: _Reader) -> None:
    """Raises csv.Error if a quoted cell that spans several lines has swallowed rows of the table,
    as happens between two ditto marks. Such rows have full width and numbers in the same column."""
    width = len(next(read(lines, strict=True)))
    cells = [[cell.strip() for cell in line.split(separator)] for line in lines]
    whole = (row for row in cells if len(row) >= width)
    numeric = [k for row in whole for k, cell in enumerate(row) if parse_cell(cell.strip('"'))]
    if len(set(numeric)) < len(numeric) or ('"' in cells[0] and '"' in cells[-1]):
        raise csv.Error


def _has_row_names(text: str, separator: str, read: _Reader) -> bool:
    """Whether the rows begin with names that have no title, as R's write.table writes them. Such
    names are either quoted like the titles, or are row numbers."""
    top = [line.rstrip("\n") for line in islice(_lines(text), 6)]
    titles, *body = (next(read([line]), []) for line in top)
    one_wider = all(len(row) == len(titles) + 1 for row in body)
    if not (body and one_wider) or any(line.rstrip(" ").endswith(separator) for line in top):
        return False
    if top[0].strip() == separator.join(f'"{title}"' for title in titles):
        return all(line.startswith('"') for line in top)
    names = [row[0] for row in body]
    counted = len(names) > 1 and names == [str(k + 1) for k in range(len(names))]
    if separator == " " and len(titles) > 1:  # A filtered frame's row numbers have gaps.
        return all(map(str.isdecimal, names)) and all(row[-1] for row in body)
    if counted and separator == " " and all(map(parse_cell, top[1:])):
        raise InputError(
            f"line 2: {quoted(top[1])} may be one number, or a row's name and its number; write "
            "the table without row names, or the number without a space"
        )
    return counted and separator != ","  # Between commas, a decimal comma would look the same.


def _lines(text: str) -> Iterator[str]:
    for count, line in enumerate(_LINE.finditer(text), start=1):
        if line.end() - line.start() > MAX_LINE_LENGTH:
            raise TooLargeError(
                f"line {count} has {line.end() - line.start():,} characters; "
                f"the limit is {MAX_LINE_LENGTH:,}"
            )
        yield line[0] if line[0].endswith("\n") else f"{line[0]}\n"


class Numbers:
    """Collects a file's non-negative numbers, and decides from all of them what "1,234" means.

    If they leave that open, `largest`, the highest value in the auction, may rule out thousands.
    """

    def __init__(self, separator: str, largest: float) -> None:
        self._values = array("d")
        self._decimal_marks: set[str] = set()
        self._doubtful = {mark: array("q") for mark in OTHER_MARK}
        self._first_doubt: dict[str, str] = {}
        self._separator, self._largest = separator, largest

    def add(self, cell: str, line: int, column: str) -> None:
        """Appends the number in `cell`, or NaN if it is blank."""
        try:  # A million plain numbers should not each go through the parser.
            value = float(cell)
        except ValueError:
            value = math.nan
        plain = isinstance(cell, Exact) or not ("_" in cell or _could_be_grouped(cell, value))
        if not (plain and 0 <= value < math.inf):
            value = self._with_care(cell, f"line {line}, {column}")
        elif "." in cell and not isinstance(cell, Exact):
            self._decimal_marks.add(".")
        self._values.append(value)

    def _with_care(self, cell: str, place: str) -> float:
        if cell.strip() in ("", "NA"):  # R writes an empty cell as NA.
            return math.nan
        if cell == NOT_CALCULATED:
            raise InputError(
                f"{place}: this is not a number, but a formula that was never calculated; open the "
                "workbook in a spreadsheet program, recalculate it and save it"
            )
        found = parse_cell(cell)
        if found is None or not math.isfinite(found.value):
            raise InputError(f"{place}: {quoted(cell)} is not a finite number")
        if found.value < 0:
            raise InputError(f"{place}: {quoted(cell)} is negative")
        if found.doubtful:
            self._doubtful[found.mark].append(len(self._values))
            self._first_doubt.setdefault(found.mark, f"{place}: {quoted(cell)}")
        else:
            self._decimal_marks.update(found.mark)
        return found.value

    def finish(self) -> Floats:
        """Returns all the numbers, or raises InputError if a decimal mark remains ambiguous."""
        values = np.frombuffer(self._values)
        marks = self._decimal_marks
        # Where commas separate the fields, points do not group thousands.
        if not marks and (
            self._largest < 100 or (self._separator, *self._first_doubt) == (",", ".")
        ):
            marks = set(self._first_doubt)
        elif not marks and len(self._first_doubt) == 1:
            marks = {OTHER_MARK[mark] for mark in self._first_doubt if self._beside_hundreds(mark)}
        for mark, place in self._first_doubt.items():
            if len(marks) != 1:
                raise InputError(
                    f"{place} is ambiguous: its {mark!r} may be a decimal mark or group "
                    "thousands; use one decimal mark throughout, and add a digit or drop the mark"
                )
            if mark not in marks:
                places = np.frombuffer(self._doubtful[mark], np.int64)
                values[places] = np.round(values[places] * 1000)
        return values

    def _beside_hundreds(self, mark: str) -> bool:
        """Whether the mark groups thousands, as in 1,250 beside 900. The largest unambiguous number
        must be in the hundreds. Also, some doubtful number, read as thousands, must be less than
        ten times as large, or be round like 45,000."""
        values, places = np.frombuffer(self._values), np.frombuffer(self._doubtful[mark], np.int64)
        whole, grouped = np.nanmax(np.delete(values, places), initial=0), 1000 * values[places]
        # Semicolons separate the fields where the comma is the decimal mark.
        usual = (mark == ".") == (self._separator == ";")
        likelier = grouped.min() < 10 * whole or (grouped.round() % 100 == 0).any()
        return bool(usual and 100 <= whole < 1000 and likelier and grouped.max() <= self._largest)


def _could_be_grouped(cell: str, value: float) -> bool:
    return value >= 1 and cell.rstrip()[-4:-3] == "."
