"""Rows and numbers of delimited text, as spreadsheets in any locale write them."""

import csv
import math
import re
from array import array
from collections.abc import Iterator

import numpy as np

from cabne_pipeline.files.text.numbers import OTHER_MARK, parse_number
from cabne_pipeline.files.text.reading import folded, quoted
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats

MAX_LINE_LENGTH = 2**16

_LINE = re.compile(r".*\n|.+")


class Exact(str):
    """The digits of a cell that holds a number, not text. Its point is a decimal point."""


def rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the number of its line."""
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if "".join(row).strip():
                yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from None


def _lines(text: str) -> Iterator[str]:
    for count, line in enumerate(_LINE.finditer(text), start=1):
        if line.end() - line.start() > MAX_LINE_LENGTH:
            raise TooLargeError(
                f"line {count} has {line.end() - line.start():,} characters; "
                f"the limit is {MAX_LINE_LENGTH:,}"
            )
        yield line[0]


class Numbers:
    """The numbers of one file, none negative. The file as a whole decides what 1,234 means.

    If it does not, `largest`, the highest value in the auction, may rule thousands out.
    """

    def __init__(self, separator: str, largest: float) -> None:
        self._values = array("d")
        self._decimal_marks: set[str] = set()
        self._doubtful = {mark: array("q") for mark in OTHER_MARK}
        self._first_doubt: dict[str, str] = {}
        self._separator, self._is_small = separator, largest < 100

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
        if not cell.strip():
            return math.nan
        found = None if "_" in cell else parse_number(folded(cell).strip("$€£¥ "))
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
        values = np.frombuffer(self._values)
        marks = self._decimal_marks
        # Where commas separate the fields, points do not group thousands.
        if not marks and (self._is_small or (self._separator, *self._first_doubt) == (",", ".")):
            marks = set(self._first_doubt)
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


def _could_be_grouped(cell: str, value: float) -> bool:
    return value >= 1 and cell.rstrip()[-4:-3] == "."
