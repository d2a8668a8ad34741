"""The .strats files in which CA-BNE stores a profile of LLLLGG."""

import re

import numpy as np

from cabne_pipeline.files.tables.points import steps
from cabne_pipeline.files.text.cells import Numbers, rows
from cabne_pipeline.files.text.reading import (
    MEBIBYTE,
    FilePath,
    folded,
    quoted,
    read_text,
    suggestion,
)
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import PiecewiseLinear, Strategy

MAX_BYTES = 128 * MEBIBYTE
_TITLES = ("Left", "Right", "Global")


def read_strats(path: FilePath, domain: Domain, constant: bool) -> dict[str, Strategy]:
    """Reads an LLLLGG profile. Each local bidder's two bids come from the tables Left and Right,
    and each global bidder's from the table Global and its transpose.

    With `constant`, each cell makes the bid of its lower corner, as in CA-BNE's verification.
    """
    left, right, first = _tables(read_text(path, MAX_BYTES))
    if left.shape != right.shape:
        raise InputError(f"Left has {len(left)} rows, but Right has {len(right)}")
    locals_, globals_ = (
        [each for each in domain.bidders if each.high.tolist() == [top, top]] for top in (1, 2)
    )
    sizes = len(locals_), len(globals_), len(domain.bidders), domain.width
    if sizes != (4, 2, 6, 2) or not domain.xor_sale:
        raise InputError(f"a .strats file is a profile of llllgg, not of {quoted(domain.name)}")
    strategies = {each.name: _strategy(first, first.T, each, constant) for each in globals_}
    for each in locals_:
        tables = (left, right) if _is_in_order(each, globals_) else (right.T, left.T)
        strategies[each.name] = _strategy(*tables, each, constant)
    return strategies


def _is_in_order(local: Bidder, globals_: list[Bidder]) -> bool:
    """Whether a local bidder's bundles are in the paper's order, which a domain file may reverse:
    the first lies within a bundle of both global bidders, the second within a bundle of one."""
    counts = [
        sum(set(own) <= set(bundle) for each in globals_ for bundle in each.bundles)
        for own in local.bundles
    ]
    if sorted(counts) != [1, 2]:
        raise InputError(f"the bundles of {local.name!r} are not those of a local bidder in llllgg")
    return counts == [2, 1]


def _strategy(first: Floats, second: Floats, bidder: Bidder, constant: bool) -> Strategy:
    axes, bids = [np.linspace(0, bidder.high[0], len(first))] * 2, np.stack([first, second], -1)
    return steps(axes, bids, bidder, 0.0) if constant else PiecewiseLinear(axes, bids, "simplex")


def _separator(text: str) -> str:
    """The field separator, judged from the last rows. A comma within quotes is a decimal comma."""
    bare = re.sub(r'"[^"\n]*"', "0", text[text.rfind("\n", 0, max(len(text) - 10_000, 0)) + 1 :])
    return next((mark for mark in "\t;" if re.search(rf"\d *{mark} *\d", bare)), ",")


def _tables(text: str) -> list[Floats]:
    separator = _separator(text)
    numbers = Numbers(separator, largest=2)
    widths: dict[str, dict[int, int]] = {}  # For each table, the length of the row on each line.
    title = None
    for line, row in rows(text, separator):
        filled = [column for column, cell in enumerate(row) if cell.strip()]
        cells = row[filled[0] : filled[-1] + 1]
        word = folded(cells[0]).rstrip(".:").capitalize()
        if word in _TITLES:
            if word in widths:
                raise InputError(f"line {line}: a second table named {word}")
            title, widths[word] = word, {}
        elif len(cells) == 1 and (hint := suggestion(word, set(_TITLES) - set(widths))):
            raise InputError(f"line {line}: unknown title {quoted(cells[0])}{hint}")
        elif (
            title
            and len(cells) > 1
            and word not in ("Iteration", "Total")
            and not word.startswith("# ")
        ):
            if len(filled) < len(cells):
                raise InputError(f"line {line}: a cell is empty")
            widths[title][line] = len(cells)
            for column, cell in enumerate(cells, start=filled[0] + 1):
                numbers.add(cell, line, f"column {column}")
    # Missing titles are reported first, since their rows end up in the table above.
    for title in sorted(_TITLES, key=widths.__contains__):
        _check_square(title, widths.get(title, {}))
    stops = np.cumsum([len(lengths) ** 2 for lengths in widths.values()])
    flat = dict(zip(widths, np.split(numbers.finish(), stops[:-1]), strict=True))
    return [flat[title].reshape(len(widths[title]), -1) for title in _TITLES]


def _check_square(title: str, lengths: dict[int, int]) -> None:
    if len(lengths) < 2:
        raise InputError(f"a table of two or more rows under the title {title} is missing")
    for line, length in lengths.items():
        if length != len(lengths):
            raise InputError(
                f"line {line} has {length} cells, but {title} has {len(lengths)} rows "
                "and must be square"
            )
