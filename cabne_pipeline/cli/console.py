"""What the commands print with. Results go to standard output, the rest to standard error."""

import codecs
import json
import math
import re
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console, RenderableType
from rich.table import Table

from cabne_pipeline.records.display import printable

TARGET_MISSED = 1
BAD_INPUT = 2
CRASHED = 70
INTERRUPTED = 130
# The name of the encoding error handler that spells out symbols which a terminal lacks.
SPELL_OUT = "cabne-spell-out"
_SPELLINGS = {
    "ε": "epsilon", "α": "alpha", "γ": "gamma", "±": "+/-", "×": "x",
    "−": "-", "≤": "<=", "≥": ">=", "…": "...",
}  # fmt: skip
_WIDTH = 80

VerboseOption = Annotated[
    bool, typer.Option("--verbose", "-v", help="Add the tables of bidders and settings.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead.")]

# Without markup, users' names stay text. Each console looks up its stream when it prints.
output = Console(markup=False, emoji=False, highlight=False)
messages = Console(markup=False, emoji=False, highlight=False, stderr=True)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(each) or ascii(each)[1:-1] for each in lacking), error.end


codecs.register_error(SPELL_OUT, _spelled_out)


def _fit(text: object) -> str:
    """The text as the terminal will show it, with symbols spelled out, so its width is known."""
    return printable(text).encode(output.encoding, SPELL_OUT).decode(output.encoding)


def _wrapped(text: str) -> str:
    # NUL stands for a space at which no line may end; printable text has none.
    bound = re.sub(r" ([=±]|\+/-) ", lambda found: f"\0{found[1]}\0", _fit(text))
    lines = textwrap.wrap(bound, min(output.width, _WIDTH), break_on_hyphens=False)
    return "\n".join(lines).replace("\0", " ")


def show(*items: RenderableType) -> None:
    """Prints tables and paragraphs to standard output."""
    for item in items:
        if isinstance(item, str):
            output.print(_wrapped(item), soft_wrap=True)
        else:
            output.print(item)


def tell(message: object) -> None:
    """Prints one line to standard error."""
    messages.print(printable(message), soft_wrap=True)


def table(title: str, headers: Sequence[str], rows: Iterable[Iterable[object]]) -> Table:
    """A table of plain text. In a narrow terminal its cells wrap; they are never cut short."""
    made = Table(
        title=_fit(title) or None,
        title_justify="left",
        title_style="bold",
        box=box.SIMPLE_HEAD,
        show_header=any(headers),
        show_edge=False,
        pad_edge=False,
        min_width=min(len(title), output.width),
    )
    for header in headers:
        made.add_column(_fit(header), overflow="fold")
    for row in rows:
        made.add_row(*(f"{c:.6g}" if isinstance(c, float) else _fit(c) for c in row))
    return made


def print_json(document: Mapping[str, Any]) -> None:
    """Prints strict JSON, in which a number that is not finite is null."""
    sys.stdout.write(json.dumps(_plain(document), indent=2, allow_nan=False) + "\n")


def _plain(item: Any) -> Any:
    if hasattr(item, "tolist"):
        item = item.tolist()
    if isinstance(item, Mapping):
        return {key: _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
