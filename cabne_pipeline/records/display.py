"""Numbers and users' text as they are shown, in a terminal or a notebook."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from html import escape
from typing import NamedTuple

MEASURE_NAMES = {
    "efficiency": "efficiency",
    "revenue": "revenue",
    "revenue_ratio": "revenue / VCG's",
    "incentives": "incentives",
}


# What a report gives besides those measures, which are the columns of a ranking.
TRADE_NAMES = {"welfare": "welfare", "no_trade_probability": "probability of no sale"}


def bundle_text(bundle: Sequence[str]) -> str:
    """A bundle as text, such as "2×A+B". A good named several times stands for as many units."""
    counts = {good: bundle.count(good) for good in bundle}
    return "+".join(f"{count}×" * (count > 1) + good for good, count in counts.items())


class Wording(NamedTuple):
    """What things are called in a sale, or in a procurement."""

    value: str
    bid: str
    bid_on: str
    bidding: str
    measures: dict[str, str]
    trade: dict[str, str]


def wording(procurement: bool) -> Wording:
    """The words for values, bids and revenue in a sale or in a procurement."""
    if not procurement:
        return Wording("value", "bid", "bid on", "bidding", MEASURE_NAMES, TRADE_NAMES)
    spent = {"revenue": "buyer's cost", "revenue_ratio": "buyer's cost / VCG's"}
    trade = TRADE_NAMES | {"no_trade_probability": "probability of no purchase"}
    return Wording("cost", "price", "price of", "asking", MEASURE_NAMES | spent, trade)


def rounded_up(epsilon: float, digits: int = 4) -> str:
    """ε as text, rounded up to a few digits so that the printed figure is never too small."""
    ceiling = Context(digits, ROUND_CEILING).plus(Decimal(repr(float(epsilon))))
    return f"{float(ceiling):.{digits}g}"


def printable(text: object) -> str:
    """The text as one line, with control characters escaped so that a terminal obeys none."""
    return "".join(
        each if each.isprintable() or unicodedata.category(each) == "Zs" else ascii(each)[1:-1]
        for each in str(text)
    )


def as_text(title: str, rows: list[tuple[str, str]]) -> str:
    """A title and labelled rows as aligned plain text."""
    width = max(len(label) for label, _ in rows)
    lines = [title, *(f"  {label:<{width}}  {text}" for label, text in rows)]
    return "\n".join(map(printable, lines))


def as_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A header and rows as plain text in aligned columns."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in lines)


def as_html(title: str, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    """An HTML table in which the first cell of each row is its label."""

    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag} {left}>{escape(printable(text))}</{tag}>" for text in texts)

    left = 'style="text-align:left"'
    lines = [cells("th", header), *(cells("th", row[:1]) + cells("td", row[1:]) for row in rows)]
    body = cells("caption", [title]) + "".join(f"<tr>{line}</tr>" for line in lines if line)
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


def with_error(value: float | None, error: float) -> str:
    """The text "value ± error", rounded to the first significant digit of the error."""
    if value is None:
        return "undefined"
    if error <= 1e-10 * abs(value):
        return f"{value:.6g}"
    digits = -math.floor(math.log10(error))
    value, shown = round(value, digits) + 0.0, round(error, digits)
    if digits > 8:
        return f"{value:.6g} ± {error:.0e}"
    return f"{value:.{max(digits, 0)}f} ± {shown:.{max(digits, 0)}f}"
