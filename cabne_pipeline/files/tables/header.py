"""Finding the header of a strategy table, and what each of its columns holds."""

import re
from collections.abc import Iterator, Mapping

import attrs

from cabne_pipeline.files.tables.sheets import MAX_TITLE_ROWS, Row, Sheet
from cabne_pipeline.files.text.reading import folded, located, quoted, spreadsheet_text, suggestion
from cabne_pipeline.records.display import printable, wording
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError

_SPELLINGS = {
    "bidder": "bidder|biddername|bidderid|player|agent|name",
    "interpolation": "interpolation",
    "value": "values?|valuations?|val|v|lower",
    "upper": "upper",
    "bid": "bids?|b",
}
_COLUMN = re.compile(
    "(?:{})([0-9]{{0,3}})".format("|".join(f"(?P<{k}>{v})" for k, v in _SPELLINGS.items()))
)
# These titles mean values and bids only in a procurement. In a sale, such columns are ignored.
_OF_PROCUREMENT = re.compile(r"^(?:(?P<value>costs?)|prices?|asks?)(?=[0-9]*$)")
_PROBABILITY = re.compile(r"\W*prob(ability|abilities)?\W*")
_UNIT = re.compile(r"[(\[][^()\[\]\d]*[)\]]$")


class BidderNames:
    """Finds the bidder that a cell names: exactly, as exported, or loosely if unambiguous."""

    def __init__(self, domain: Domain) -> None:
        self.exact = {spell(name): name for spell in (printable, str) for name in domain.names}
        self.exact |= {spreadsheet_text(name): name for name in domain.names}
        self._loose: dict[str, str | None] = {}
        for spelling, name in self.exact.items():
            is_shared = self._loose.get(folded(spelling), name) != name
            self._loose[folded(spelling)] = None if is_shared else name

    def find(self, cell: str) -> str | None:
        return (
            self.exact.get(cell)
            or self.exact.get(cell.strip())
            or self._loose.get(folded(cell))
            or self._loose.get(folded(cell).rstrip("."))
        )


@attrs.frozen(kw_only=True)
class Header:
    """The positions of a table's columns. If each bidder has a bid column, `named` lists them."""

    titles: list[str]
    separator: str
    bidder: int | None
    interpolation: int | None
    values: list[int]
    uppers: list[int]
    bids: list[int]
    probability: int | None
    named: Mapping[str, int]


def find_header(
    sheet: Sheet, names: BidderNames, procurement: bool
) -> tuple[Header, Iterator[Row]]:
    """The first row that names values and bids, and the rows after it."""
    hint, says = "", wording(procurement)
    for separator in sheet.separators:
        for count, (line, titles) in enumerate(sheet.top(separator), start=1):
            if separator == " " and titles[0] == "#":  # As numpy.savetxt writes it.
                titles = titles[1:]
            meanings = [_meaning(title, procurement) for title in titles]
            kinds = {kind for kind, _ in meanings}
            named = _named_columns(titles, names) if "bidder" not in kinds else {}
            # With spaces as separators, an unknown word suggests a sentence and not a header. The
            # exception is R's header, which begins with an empty title.
            is_prose = separator == " " and "" in kinds and not named and titles[0] != ""
            if "value" in kinds and ("bid" in kinds or named) and not is_prose:
                with located(f"line {line}"):
                    return _header(titles, separator, meanings, named), sheet.below(
                        separator, count
                    )
            if not hint and kinds & {"value", "bid"} and not is_prose:
                lacking = says.bid if "value" in kinds else says.value
                hint = f"line {line}: the header {quoted(titles)} has no {lacking!r} column"
    raise sheet.no_header(
        hint
        or f"no header in the first {MAX_TITLE_ROWS} rows; begin the table with one like "
        f"'{says.value},{says.bid}' or 'bidder,value_1,value_2,bid_1,bid_2'"
    )


def without_unit(title: str) -> str:
    """A title in lower case, without a trailing unit such as "(EUR)"."""
    return _UNIT.sub("", folded(title))


def _meaning(title: str, procurement: bool) -> tuple[str, int | None]:
    """What a column holds, if anything known, and its number if it has one."""
    word = re.sub(r"[\W_]", "", without_unit(title))
    if procurement:
        word = _OF_PROCUREMENT.sub(lambda found: "value" if found["value"] else "bid", word)
    match = _COLUMN.fullmatch(word)
    if match is None:
        return "", None
    kind = next(kind for kind in _SPELLINGS if match[kind])
    digits = match.groups()[-1]
    return kind, int(digits) if digits else None


def _named_columns(titles: list[str], names: BidderNames) -> dict[str, int]:
    found = [
        (name, column)
        for column, title in enumerate(titles)
        if (name := names.find(title) or names.find(re.sub(r"(?i)^\s*bid[ _-]", "", title)))
    ]
    if len(dict(found)) < len(found):
        raise InputError(f"the header {quoted(titles)} names a bidder twice")
    # In "v1,b1" the second column is the first bid, though a bidder may be named B1. Nor can a
    # table with several values have a column for each bidder.
    alone = len(found) == 1 or sum(_meaning(title, False)[0] == "value" for title in titles) > 1
    if alone and all(re.fullmatch(r"\s*b\d+\s*", titles[column]) for _, column in found):
        return {}
    return dict(found)


def _header(
    titles: list[str],
    separator: str,
    meanings: list[tuple[str, int | None]],
    named: Mapping[str, int],
) -> Header:
    columns: dict[str, dict[int | None, int]] = {kind: {} for kind in _SPELLINGS}
    for column, (kind, index) in enumerate(meanings):
        is_known = kind and column not in named.values()
        if is_known and (other := columns[kind].setdefault(index, column)) != column:
            raise InputError(f"columns {quoted(titles[other])} and {quoted(titles[column])} clash")
    absent = [kind for kind in ("bidder", "interpolation", "upper") if not columns[kind]]
    for column, (kind, _) in enumerate(meanings):
        # Unknown columns are ignored, but ignoring a misspelt one would change the strategy.
        stem = titles[column].strip().rstrip("0123456789_ ")
        if not kind and column not in named.values() and (hint := suggestion(stem, absent)):
            raise InputError(f"unknown column {quoted(titles[column])}{hint}")
    ordered = {kind: _in_order(kind, found) for kind, found in columns.items()}
    if named and (ordered["bid"] or len(ordered["value"]) != 1):
        raise InputError("with a column for each bidder, there is one 'value' and no 'bid' column")
    if ordered["upper"] and len(ordered["upper"]) != len(ordered["value"]):
        raise InputError("cells need an 'upper' column for each 'value' column")
    return Header(
        titles=titles,
        separator=separator,
        bidder=columns["bidder"].get(None),
        interpolation=columns["interpolation"].get(None),
        values=ordered["value"],
        uppers=ordered["upper"],
        bids=ordered["bid"],
        probability=next(
            (k for k, t in enumerate(titles) if _PROBABILITY.fullmatch(folded(t))), None
        ),
        named=named,
    )


def _in_order(kind: str, found: Mapping[int | None, int]) -> list[int]:
    if set(found) <= {None}:
        return list(found.values())
    for first in (1, 0):
        indices = range(first, first + len(found))
        if set(found) == set(indices) and kind in ("value", "upper", "bid"):
            return [found[index] for index in indices]
    raise InputError(f"the {kind!r} columns are not numbered 1, 2, ... without a gap")
