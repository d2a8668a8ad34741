"""Strategies from tables."""

from array import array
from functools import lru_cache

import attrs
import numpy as np

from cabne_pipeline.files.tables.header import BidderNames, Header, find_header
from cabne_pipeline.files.tables.points import Points, mixed_from, repeats_values, strategy_from
from cabne_pipeline.files.tables.rows import data_rows
from cabne_pipeline.files.tables.sheets import Sheet
from cabne_pipeline.files.tables.summaries import is_summary_label
from cabne_pipeline.files.text.cells import Numbers
from cabne_pipeline.files.text.reading import (
    folded,
    located,
    quoted,
    unknown_bidder,
)
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Flags, Floats, Indices
from cabne_pipeline.records.strategy import Strategy

_INTERPOLATIONS = {
    **{word: word for word in ("", "linear", "simplex", "constant", "mixed", "truthful")},
    "multilinear": "linear",
    "piecewise linear": "linear",
    "piecewise constant": "constant",
    "step": "constant",
}


@attrs.frozen(eq=False)
class _Body:
    """The rows of a table. `groups` numbers the pairs of bidder and interpolation.

    `probabilities` are parsed only when needed, since for a pure strategy they may hold anything.
    """

    header: Header
    groups: dict[tuple[str | None, str], int]
    group: Indices
    lines: Indices
    columns: dict[int, Floats]
    probabilities: list[str]


def read_table(
    sheet: Sheet, domain: Domain, bidders: list[Bidder], interpolation: str
) -> dict[str, Strategy]:
    """Reads the strategies of `bidders` from a table. A table that names nobody applies to all."""
    body = _read_body(sheet, domain)
    default = "constant" if body.header.uppers else interpolation
    strategies: dict[str, Strategy] = {}
    for bidder in bidders:
        kinds = {kind: k for (name, kind), k in body.groups.items() if name in (None, bidder.name)}
        if kinds and bidder.name in (body.header.named or [bidder.name]):
            with located(f"bidder {bidder.name!r}"):
                stated = [kind for kind in kinds if kind] or [default]
                if len(stated) > 1:
                    line = body.lines[np.argmax(body.group == kinds[stated[1]])]
                    raise InputError(f"line {line} says {stated[1]}, but earlier ones {stated[0]}")
                chosen = np.isin(body.group, list(kinds.values()))
                points = _points(body, chosen, bidder, stated[0])
                if stated[0] == "mixed" or (body.probabilities and repeats_values(points)):
                    chances = _probabilities(body, points.lines)
                    strategies[bidder.name] = mixed_from(points, chances, bidder, domain.scale)
                else:
                    strategies[bidder.name] = strategy_from(points, stated[0], bidder, domain.scale)
    return strategies


def _read_body(sheet: Sheet, domain: Domain) -> _Body:
    names = BidderNames(domain)
    header, remaining = find_header(sheet, names, domain.procurement)
    wanted = [*header.values, *header.uppers, *header.bids, *header.named.values()]
    titled = [(column, f"column {quoted(header.titles[column].strip())}") for column in wanted]
    numbers = Numbers(header.separator, max(max(*b.high, *b.top_bids) for b in domain.bidders))
    lines, group = array("q"), array("q")
    groups: dict[tuple[str | None, str], int] = {}
    known: dict[tuple[str, str], int] = {}
    probabilities = []
    is_summary = lru_cache(maxsize=1024)(
        lambda cell: is_summary_label(cell) and not names.find(cell)
    )
    for line, row in data_rows(remaining, header.titles, header.separator, wanted, names.find):
        if row[0].lstrip()[:1].isalpha() and is_summary(row[0]):
            continue
        labels = (
            "" if header.bidder is None else row[header.bidder],
            "" if header.interpolation is None else row[header.interpolation],
        )
        if labels not in known:
            with located(f"line {line}"):
                name = None if header.bidder is None else names.find(labels[0])
                if name is None and header.bidder is not None:
                    raise unknown_bidder(labels[0], domain.names)
                known[labels] = groups.setdefault((name, _interpolation(labels[1])), len(groups))
        lines.append(line)
        if header.probability is not None:
            probabilities.append(row[header.probability])
        group.append(known[labels])
        for column, title in titled:
            numbers.add(row[column], line, title)
    if not lines:
        raise InputError("the table has a header but no rows")
    columns = dict(zip(wanted, numbers.finish().reshape(len(lines), -1).T, strict=True))
    return _Body(header, groups, np.asarray(group), np.asarray(lines), columns, probabilities)


def _probabilities(body: _Body, lines: Indices) -> Floats:
    if body.header.probability is None:
        raise InputError("a mixed strategy needs a 'probability' column")
    numbers, column = Numbers(body.header.separator, 1.0), "column 'probability'"
    for line, row in zip(lines, np.searchsorted(body.lines, lines), strict=True):
        if not body.probabilities[row].strip():
            raise InputError(f"line {line}, {column} is empty")
        numbers.add(body.probabilities[row], line, column)
    return numbers.finish()


def _interpolation(cell: str) -> str:
    if folded(cell) == "sampled":
        raise InputError(
            "these rows are only samples of a parametric strategy; use the saved result instead"
        )
    word = folded(cell.replace("-", " ").replace("_", " ")).rstrip(".")
    if word not in _INTERPOLATIONS:
        raise InputError(
            "the interpolation must be linear, constant, simplex, mixed or truthful, "
            f"not {quoted(cell)}"
        )
    return _INTERPOLATIONS[word]


def _points(body: _Body, chosen: Flags, bidder: Bidder, interpolation: str) -> Points:
    header = body.header
    bid_columns = [header.named[bidder.name]] if header.named else header.bids
    if header.named:  # A bidder's own column is blank at values that the bidder cannot have.
        chosen = chosen & ~np.isnan(body.columns[bid_columns[0]])
        if not chosen.any():
            raise InputError("his column is empty")
    lines = body.lines[chosen]

    def block(kind: str, columns: list[int], count: int) -> Floats | None:
        """The first `count` of `columns`, which must be exactly the filled ones. Returns None if
        they are all empty and that is allowed."""
        cells = [body.columns[column][chosen] for column in columns]
        may_be_empty = kind == "upper" or interpolation == "truthful"
        if may_be_empty and all(np.isnan(each).all() for each in cells):
            return None
        if len(columns) < count:
            raise InputError(f"he needs {count} {kind!r} columns, but there are {len(columns)}")
        for place, (column, each) in enumerate(zip(columns, cells, strict=True)):
            for row in np.flatnonzero(np.isnan(each) == (place < count))[:1]:
                fault = "is empty" if place < count else f"is filled, but he has only {count}"
                title = quoted(header.titles[column].strip())
                raise InputError(f"line {lines[row]}, column {title} {fault}")
        return np.stack(cells[:count], axis=1)

    values = block("value", header.values, len(bidder.values))
    bids = block("bid", bid_columns, bidder.shape[1])
    if values is None or bids is None:
        lines, values = lines[:0], np.empty((0, len(bidder.values)))
        if bids is not None:
            raise InputError("a truthful row has bids but no values")
        return Points(lines, values, np.empty((0, bidder.shape[1])))
    return Points(lines, values, bids, block("upper", header.uppers, len(bidder.values)))
