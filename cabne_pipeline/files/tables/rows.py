"""Which of the rows below a table's header hold data."""

import re
from collections.abc import Callable, Iterator, Sequence

from cabne_pipeline.files.tables.sheets import Row
from cabne_pipeline.files.text.numbers import parse_cell
from cabne_pipeline.files.text.reading import quoted
from cabne_pipeline.records.errors import InputError

# If the first row below the header contains none of these, it is taken to give the units.
_DATA = re.compile(r"\d|nan|inf|n/a|#|truthful", re.IGNORECASE)
# Cells that begin with # but are not comments: errors such as #DIV/0! or #N/A, and numbers as #17.
_NO_COMMENT = re.compile(r"#(\d+|\S*([!?]|/A))")


def data_rows(
    remaining: Iterator[Row],
    titles: list[str],
    separator: str,
    numeric: Sequence[int],
    is_name: Callable[[str], object] = lambda _: False,
) -> Iterator[Row]:
    """Yields the data rows, padded to the header's width; skips units, comments and headers.

    `numeric` are the columns whose numbers are wanted, and `is_name` knows the bidders' names.
    """
    width = max(column for column, title in enumerate(titles) if title.strip()) + 1
    for position, (line, row) in enumerate(remaining):
        if row == titles or (position == 0 and not _DATA.search("".join(row))):
            continue
        first, too_long = row[0].strip(), len(row) > width and "".join(row[width:]).strip()
        if first.startswith("#") and not (_NO_COMMENT.fullmatch(first) or is_name(first)):
            is_label = 0 not in numeric and not is_name(first[1:]) and not too_long
            cells = [row[k].strip() for k in numeric if k < len(row)]
            if not (is_label and any(cell[:1].isdigit() or parse_cell(cell) for cell in cells)):
                continue
            if not first[1:2].isdigit():  # A label is recognised only by a number: "#2 Mill Lane".
                raise InputError(
                    f"line {line} may be a comment, or data whose label is {quoted(first)}; "
                    "delete the line, or the # at its start"
                )
        if too_long:
            hint = "; a decimal comma needs quotes around it" * (separator == ",")
            raise InputError(f"line {line} has more cells than the header's {width}{hint}")
        if len(row) < width:
            if any(cell.startswith(separator) and cell.endswith(separator) for cell in row):
                raise InputError(f"line {line}: two stray quotes make one cell of several")
            row = row + [""] * (width - len(row))
        yield line, row
