"""Numbers and users' text as they are shown, in a terminal or a notebook."""

import unicodedata
from decimal import ROUND_CEILING, Context, Decimal
from html import escape


def rounded_up(epsilon: float, digits: int = 4) -> str:
    """A few digits that never claim less than `epsilon`."""
    ceiling = Context(digits, ROUND_CEILING).plus(Decimal(repr(float(epsilon))))
    return f"{float(ceiling):.{digits}g}"


def printable(text: object) -> str:
    """One line in which control characters are spelled out, so that a terminal obeys none."""
    return "".join(
        each if each.isprintable() or unicodedata.category(each) == "Zs" else ascii(each)[1:-1]
        for each in str(text)
    )


def as_text(title: str, rows: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows)
    lines = [title, *(f"  {label:<{width}}  {text}" for label, text in rows)]
    return "\n".join(map(printable, lines))


def as_html(title: str, rows: list[tuple[str, str]]) -> str:
    cell = 'style="text-align:left"'
    lines = (f"<tr><th {cell}>{escape(a)}</th><td {cell}>{escape(b)}</td></tr>" for a, b in rows)
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    table = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{table}<caption {cell}>{escape(title)}</caption>{''.join(lines)}</table>"
