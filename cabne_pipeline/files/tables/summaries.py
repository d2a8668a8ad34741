"""Telling totals and means from the observations that they sum up.

A row is a summary if both its label and its number say so. An ordinary row that happens to equal
a sum is data, and so is a firm that is called Total Energies. What is left in doubt is an error.
"""

import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cabne_pipeline.files.text.reading import folded
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Flags, Floats

# What spreadsheets and their users call a sum and a mean, in the widely used languages.
_SUM = (
    r"(grand |sub[ -]?|sous[ -]|eind)?tota(l|le|ls|al|lt|ux)|sum|suma|summa|somma|somme|"
    r"(gesamt|zwischen|end|teil)?(summe|ergebnis)|(ins)?gesamt|razem|celkem|yhteensä|i alt|"
    r"toplam|összesen|итого?|всего|σύνολο|[合小総总][計计]|[합소총]계|σ|∑"
)
_MEAN = r"average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|平均"
_PLAIN = re.compile(rf"{_SUM}|{_MEAN}|median")
_HAS_SUM, _HAS_MEAN = (re.compile(rf"\b({words})\b|^all$") for words in (_SUM, _MEAN))
_SUBTOTAL = re.compile(r"(\S+ ){1,2}(sub)?total")
# These labels may also be names, so they mark a summary only at the foot of the table, and only if
# the row's number equals the statistic.
_AT_THE_FOOT: dict[str, Callable[[Floats], Any]] = {
    "max(imum)?": np.max,
    "min(imum)?": np.min,
    "count|anzahl": np.size,
    "m[eé]dia": np.mean,
    r"st(d|andard)?\.? ?dev(iation)?|sd": lambda data: np.std(data, ddof=min(len(data) - 1, 1)),
}
# A last row that equals a sum, but has no summary's label, is in doubt only if it exceeds this
# multiple of every other observation.
_OUTLIER = 5


def _word(label: str) -> str:
    return folded(label).strip(":.* ")


def is_summary_label(label: str) -> bool:
    """Whether the label is just a word such as "Total" or "Mean"."""
    return bool(_PLAIN.fullmatch(_word(label)))


def as_label(cell: str, leading: bool) -> str:
    """Shrinks a cell to what `find_summaries` needs, so that a wide table fits in memory. Numbers
    and dates all become "0", except in a `leading` column."""
    return sys.intern(str(cell)) if leading or " " in cell or not cell[:1].isdigit() else "0"


def find_summaries(values: Floats, labels: Sequence[list[str]], lines: Sequence[int]) -> Flags:
    """Flags the values that summarise other rows. `labels` holds the table's other columns."""

    def refuse(rows: Flags, why: str) -> None:
        for row in np.flatnonzero(rows)[:1]:
            raise InputError(
                f"line {lines[row]} may be data or a summary of other rows: {why}. Delete it if it "
                "is a summary, and otherwise give it another label, such as a number"
            )

    named, plain, worded = _by_label(labels, len(values))
    found = named | _agreeing(values, named, worded)
    for column, cells in enumerate(labels):  # Sums may be the only rows that leave a column blank.
        blank = np.array([not cell.strip() for cell in cells]) & ~found & ~np.isnan(values)
        # Outside the first column, a single blank cell is no evidence of a sum.
        if blank.sum() > (column > 0):
            sums, sizes = _as_sums(values, found | blank, found | blank)
            if sums[blank].all() and sizes[blank].max() > 1:
                if not (found | blank)[np.flatnonzero(blank)[-1] :].all():
                    refuse(blank, "it has no label, and equals the sum of the rows next to it")
                found |= blank
    found |= _statistics_at_the_foot(values, labels, found)
    agrees = _as_sums(values, found, found)[0] | _as_means(values, found) | np.isnan(values)
    # A plain total at the foot may be out of date, or leave hidden rows out.
    at_the_foot = np.logical_and.accumulate(found[::-1])[::-1]
    refuse(named & ~agrees & ~(plain & at_the_foot), "its label says so, but its number does not")
    last = np.arange(len(values)) == len(values) - 1
    far_above = values[-1] > _OUTLIER * np.nanmax(values[~found & ~last], initial=0)
    if far_above and not found[-1] and not _is_numbered(labels):
        refuse(last & _as_sums(values, found, found | last)[0], "it is the sum of the rows above")
    return found


def _by_label(labels: Sequence[list[str]], count: int) -> tuple[Flags, Flags, dict[str, list[int]]]:
    """Classifies rows by label. Returns the rows whose first label marks a summary, as "North
    Total" does; the subset that say just "Total" or the like; and, grouped by label, the rows whose
    label might mark a summary."""
    named, plain, labelled = np.zeros((3, count), np.bool_)
    worded: dict[str, list[int]] = {}
    for cells in labels:
        words = {cell: _word(cell) for cell in set(cells)}
        words = {
            cell: word
            for cell, word in words.items()
            if _HAS_SUM.search(word) or _HAS_MEAN.search(word) or word == "median"
        }
        uses = Counter(cell for cell in cells if cell in words)
        for row, cell in enumerate(cells) if words else ():
            if (word := words.get(cell)) is None:
                continue
            is_grade = uses[cell] > 1 and _HAS_MEAN.search(word)  # "Average" may be a lot's grade.
            if (_PLAIN.fullmatch(word) or _SUBTOTAL.fullmatch(word)) and not (
                labelled[row] or is_grade
            ):
                named[row], plain[row] = True, is_summary_label(cell)
            else:
                worded.setdefault(re.sub(r"\d", "", word), []).append(row)
        labelled |= [bool(cell.strip()) for cell in cells]
    return named, plain, worded


def _agreeing(values: Floats, named: Flags, worded: dict[str, list[int]]) -> Flags:
    """Flags the rows with a label such as "Total North", if all their numbers are summaries too."""
    suspects, found = named.copy(), np.zeros(len(values), np.bool_)
    suspects[[row for rows in worded.values() for row in rows]] = True
    sums = _as_sums(values, named, suspects)[0] | _as_sums(values, suspects, suspects)[0]
    means = _as_means(values, suspects)
    for word, rows in worded.items():
        found[rows] |= bool(_HAS_SUM.search(word) and sums[rows].all())
        found[rows] |= bool(_HAS_MEAN.search(word) and means[rows].all())
    return found


def _statistics_at_the_foot(values: Floats, labels: Sequence[list[str]], known: Flags) -> Flags:
    statistics, foot = {}, len(values)
    for row in reversed(range(len(values))):
        for words, statistic in _AT_THE_FOOT.items():
            if any(re.fullmatch(words, _word(cells[row])) for cells in labels):
                statistics[row] = statistic
        if not (known[row] or row in statistics):
            break
        foot = row
    data, found = values[:foot][~(known | np.isnan(values))[:foot]], np.zeros_like(known)
    for row, statistic in statistics.items() if len(data) else ():
        found[row] = abs(statistic(data) - values[row]) <= _rounding(values[[row]])[0]
    return found


def _rounding(values: Floats) -> Floats:
    """How far rounding may have moved a summary: two units of its last digit, but at most 1%."""
    digit = np.zeros(len(values))
    for decimals in reversed(range(9)):
        digit[np.round(values, decimals) == values] = 10.0**-decimals
    return np.asarray(np.minimum(2 * digit, values / 100) + 1e-9 * values)


def _running(values: Floats, left_out: Flags) -> tuple[Floats, Floats]:
    """The sum and the number of the data before each row, and before the end."""
    is_data = ~left_out & ~np.isnan(values)
    sums, counts = np.pad(
        np.cumsum([np.where(is_data, values, 0), is_data], axis=1), [(0, 0), (1, 0)]
    )
    return sums, counts


def _as_sums(values: Floats, left_out: Flags, breaks: Flags) -> tuple[Flags, Floats]:
    """Whether each row is the sum of the data above or below it, as far as one of the `breaks` or
    an end of the table. Also returns the number of rows in that sum."""
    sums, counts = _running(values, left_out)
    rows, slack = np.arange(len(values)), _rounding(values)
    edges = np.flatnonzero(np.append(breaks, True) | np.append(True, breaks))
    sizes = np.zeros(len(values))
    for start, sign in ((rows, -1), (rows + 1, 1)):
        wanted = sums[start] + sign * values
        edge = edges[np.searchsorted(sums[edges], wanted - slack).clip(max=len(edges) - 1)]
        fits = np.abs(sums[edge] - wanted) <= slack
        sizes = np.maximum(sizes, fits * sign * (counts[edge] - counts[start]))
    return sizes > 0, sizes


def _as_means(values: Floats, summaries: Flags) -> Flags:
    """Whether each row is the mean of all the data, or of the data since the previous summary."""
    sums, counts = _running(values, summaries)
    edges = np.append(0, np.flatnonzero(summaries))
    edge = edges[(np.searchsorted(counts[edges], counts[:-1]) - 1).clip(min=0)]
    block = (sums[:-1] - sums[edge]) / np.maximum(counts[:-1] - counts[edge], 1)
    misses = np.minimum(np.abs(block - values), np.abs(sums[-1] / max(counts[-1], 1) - values))
    return np.asarray(misses <= _rounding(values))


def _is_numbered(labels: Sequence[list[str]]) -> bool:
    """Whether the last row's first label is a letter, or a number that is not itself a sum."""
    if not labels:
        return False
    *earlier, last = (cell.strip() for cell in labels[0])
    if all(each.isdecimal() for each in (*earlier, last)):
        return int(last) != sum(map(int, earlier))
    return len(last) == 1 or any(map(str.isdigit, last))
