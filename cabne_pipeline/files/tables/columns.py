"""Reads one column of numbers from a table, by its title."""

import os
import re
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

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
from cabne_pipeline.records.fields import Flags, Floats
from cabne_pipeline.values import priors


def _letters(title: str) -> str:
    return re.sub(r"[\s_.-]", "", folded(title))


# The ways in which a title is compared with a header, from the strictest on.
_SPELLINGS = (str.strip, folded, _letters, lambda title: _letters(without_unit(title)))


class Column(NamedTuple):
    """The `numbers` in a column, each with its line, and with its `labels` in another column."""

    numbers: Floats
    lines: list[int]
    labels: list[str]


def read_column(file: object, title: object, labelled_by: object = None) -> Column:
    """Reads a column of a CSV file or a workbook, without its totals, means and empty cells."""
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be a path, not {quoted(file)}")
    for each in (title, *[labelled_by] * (labelled_by is not None)):
        if isinstance(each, bool) or not isinstance(each, str | int) or not str(each).strip():
            raise InputError(f"column must be the title of a column, not {quoted(each)}")
    other = None if labelled_by is None else str(labelled_by)
    with located(file):
        column = sheets.read_file(file, partial(_column, str(title), other))
    empty = np.isnan(column.numbers)
    if empty.any():
        where = f"{file}: column {quoted(title)} is empty in {empty.sum():,} of {len(empty):,} rows"
        warnings.warn(f"{printable(where)}, which are left out", stacklevel=4)
    return _without(column, empty)


def _without(column: Column, rows: Flags) -> Column:
    lines, labels = list(compress(column.lines, ~rows)), list(compress(column.labels, ~rows))
    return Column(column.numbers[~rows], lines, labels)


def _column(name: str, other: str | None, sheet: Sheet) -> Column:
    """The numbers in the named column, without totals and means. An empty cell gives NaN."""
    separator, titles, place, remaining = _find(name, sheet)
    numbers, where = Numbers(separator, largest=np.inf), f"column {quoted(titles[place].strip())}"
    beside = None if other is None else _place_of(other, titles, place)
    lines: list[int] = []
    wanted: list[str] = []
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
        if beside is not None:
            wanted.append(folded(row[beside]))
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
    wanted = wanted and _filled_down(wanted, values, summaries, lines)
    return _without(Column(values, lines, wanted), summaries)


def _filled_down(
    labels: list[str], values: Floats, summaries: Flags, lines: list[int]
) -> list[str]:
    """A label for every row, where only the first row of a group may have one, as in merged
    cells."""
    rows = np.flatnonzero(~summaries).tolist()
    given = [labels[row] for row in rows if labels[row]]
    filled, last = list(labels), ""
    once = len(set(given)) == len(given)
    for row in rows:
        if not (labels[row] or np.isnan(values[row]) or (once and last)):
            raise InputError(
                f"line {lines[row]} does not say to which auction its bid belongs; name that on "
                "every line, or only on the first line of each auction"
            )
        filled[row] = last = labels[row] or last
    return filled


def _place_of(name: str, titles: list[str], taken: int) -> int:
    """The position of a further column in the header that `_find` has found."""
    for spelling in _SPELLINGS:
        places = [k for k, each in enumerate(titles) if spelling(each) == spelling(name)]
        if len(places) > 1 or places == [taken]:
            raise InputError(f"{quoted(name)} must be the title of just one other column")
        if places:
            return places[0]
    hint = suggestion(name, titles) or f"; there are {quoted(titles)}"
    raise InputError(f"no column is called {quoted(name)}{hint}")


def _find(name: str, sheet: Sheet) -> tuple[str, list[str], int, Iterator[Row]]:
    """Finds the header, which is the widest row with this title. An exact match is preferred to one
    that ignores case, spacing and a unit. Returns the separator, the titles, the column's position
    and the rows below."""
    tops = {each: sheet.top(each) for each in sheet.separators}
    for spelling in _SPELLINGS:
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


def _is_prose(words: list[str], later: list[str]) -> bool:
    """Whether splitting at spaces has cut up a sentence or longer titles, and not a header."""
    width = len(later) - (len(later) > len(words) and not later[-1])  # It may end in a space.
    return width != len(words) or bool(re.search(r"[,;\t|]", "".join(words)))
