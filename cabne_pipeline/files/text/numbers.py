"""The one parser of numbers, as people and spreadsheets in any locale write them."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

from cabne_pipeline.files.text.reading import folded

OTHER_MARK = {".": ",", ",": "."}
_DOUBTFUL = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class Number(NamedTuple):
    """A parsed number, and the decimal `mark` that its text shows or implies. The number is
    `doubtful` if, as in 1,234, the mark might group thousands instead."""

    value: float
    mark: str
    doubtful: bool


def parse_number(text: str) -> Number | None:
    """Parses a number with a decimal point or comma, or returns None if the text is no number."""
    text, mark = folded(text).replace("−", "-"), ""
    doubtful = bool(_DOUBTFUL.fullmatch(text))
    if not doubtful and (grouped := _GROUPED.fullmatch(text)):
        text, mark = text.replace(grouped[1], ""), OTHER_MARK.get(grouped[1], "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return Number(value, next((each for each in ".," if each in text), mark), doubtful)


def typed(text: str) -> Any:
    """Converts a setting's text to a number or truth value. With a decimal comma it stays text."""
    found = parse_number(text)
    if found is None or found.mark == ",":
        return {"true": True, "false": False}.get(folded(text), text)
    with suppress(ValueError):
        return int(text)
    return found.value


def parse_cell(text: str) -> Number | None:
    """The number in a table's cell, which may have a currency sign."""
    return None if "_" in text else parse_number(folded(text).strip("$€£¥ "))
