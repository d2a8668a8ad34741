"""Priors whose observed values are a column of a file."""

import os
import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from cabne_pipeline.files.tables import sheets
from cabne_pipeline.files.tables.header import without_unit
from cabne_pipeline.files.tables.rows import data_rows
from cabne_pipeline.files.tables.sheets import MAX_TITLE_ROWS, Row, Sheet
from cabne_pipeline.files.tables.summaries import as_label, find_summaries, is_summary_label
from cabne_pipeline.files.text.cells import Numbers
from cabne_pipeline.files.text.reading import folded, located, quoted, suggestion
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.values import priors

_KEYS = {"file", "column"}


def prior(distribution: Any = "uniform", **parameters: Any) -> Prior:
    """A prior by name, or from a frozen scipy.stats distribution.

    Names: uniform(low, high), power(alpha, low, high), beta(a, b, low, high),
    truncated-normal(mean, std, low, high), sample(values, interpolate), discrete(values, weights),
    uniform-product(high), or a name in scipy.stats with that family's parameters. `low` and `high`
    cut any distribution of scipy.stats; an unbounded one is cut far out without them.

    In place of `values`, a sample takes the `file` and `column` of a CSV file or a workbook.
    """
    if isinstance(distribution, str) and distribution == "sample" and parameters.keys() & _KEYS:
        if "values" in parameters or not parameters.keys() >= _KEYS:
            raise InputError("a sample takes either values, or both a file and a column")
        parameters["values"] = _read_column(parameters.pop("file"), parameters.pop("column"))
    return priors.prior(distribution, **parameters)


def _read_column(file: object, column: object) -> Floats:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be a path, not {quoted(file)}")
    if isinstance(column, bool) or not isinstance(column, str | int) or not str(column).strip():
        raise InputError(f"column must be the title of a column, not {quoted(column)}")
    with located(file):
        values = sheets.read_file(file, partial(_column, str(column)))
    if blank := int(np.isnan(values).sum()):
        warnings.warn(
            printable(
                f"{file}: column {quoted(column)} is empty in {blank:,} of {len(values):,} rows"
            )
            + ", which are left out",
            stacklevel=3,
        )
    return values[~np.isnan(values)]


def _column(name: str, sheet: Sheet) -> Floats:
    """The numbers in the named column, without totals and means. An empty cell gives NaN."""
    separator, titles, place, remaining = _find(name, sheet)
    numbers, where = Numbers(separator, largest=np.inf), f"column {quoted(titles[place].strip())}"
    lines: list[int] = []
    labels: dict[int, list[str]] = {k: [] for k in range(len(titles)) if k != place}
    for line, row in data_rows(remaining, titles, separator, [place]):
        if len(lines) == priors.MAX_OBSERVATIONS:
            raise TooLargeError(f"more rows than the limit of {priors.MAX_OBSERVATIONS:,}")
        try:
            numbers.add(row[place], line, where)
        except InputError:  # A total need not hold a number, since it is left out anyway.
            if not is_summary_label(next(filter(str.strip, row))):
                raise
            continue
        lines.append(line)
        for column, cells in labels.items():
            cells.append(as_label(row[column] if column < len(row) else "", column <= 1))
    values = numbers.finish()
    if np.isnan(values).all():
        raise InputError(f"{where} has no numbers")
    summaries = find_summaries(values, list(labels.values()), lines)
    for row in np.flatnonzero(summaries)[:1]:
        label = next(filter(str.strip, (cells[row] for cells in labels.values())), "")
        more = f", and so are {summaries.sum() - 1:,} more" * int(summaries.sum() > 1)
        which = f"the row {quoted(label)}" if label else "a row without a label"
        warnings.warn(printable(f"{which} is a summary, and is left out{more}"), stacklevel=1)
    return values[~summaries]


def _find(name: str, sheet: Sheet) -> tuple[str, list[str], int, Iterator[Row]]:
    """Finds the header, which is the widest row with this title. An exact match is preferred to one
    that ignores case, spacing and a unit. Returns the separator, the titles, the column's position
    and the rows below."""
    tops = {each: sheet.top(each) for each in sheet.separators}
    for spelling in (str.strip, folded, _letters, lambda title: _letters(without_unit(title))):
        found = [
            (separator, count, line, titles, places)
            for separator, top in tops.items()
            for count, (line, titles) in enumerate(top, start=1)
            if (places := [k for k, each in enumerate(titles) if spelling(each) == spelling(name)])
            and spelling(name)
            and not (separator == " " and _is_prose(titles, top[-1][1]))
        ]
        if found:  # In a lone column, a comma is part of a number.
            separator, count, line, titles, places = max(
                found, key=lambda each: (len(each[3]), each[0] == "\t")
            )
            if len(places) > 1:
                raise InputError(f"line {line}: two columns are called {quoted(name)}")
            return separator, titles, places[0], sheet.below(separator, count)
    seen = [title for top in tops.values() for _, titles in top for title in titles]
    raise sheet.no_header(
        f"no column is called {quoted(name)} in the first {MAX_TITLE_ROWS} rows"
        + (suggestion(name, seen) or f"; the table begins with {quoted(seen[:6])}")
    )


def _letters(title: str) -> str:
    return re.sub(r"[\s_.-]", "", folded(title))


def _is_prose(words: list[str], later: list[str]) -> bool:
    """Whether splitting at spaces has cut up a sentence or longer titles, and not a header."""
    width = len(later) - (len(later) > len(words) and not later[-1])  # It may end in a space.
    return width != len(words) or bool(re.search(r"[,;\t|]", "".join(words)))
