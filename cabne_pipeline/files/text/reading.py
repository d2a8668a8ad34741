"""Reading text files in any common encoding, and quoting users' text safely."""

import difflib
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError, TooLargeError

FilePath = str | os.PathLike[str]
MEBIBYTE = 2**20

# Unicode, and the code pages in which Windows saves text.
_ENCODINGS = [
    *("ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1", "gbk"),
    *(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)),
]
_FENCE = re.compile(r"\A\s*```\w*[ \t]*(\n.*\n)```\s*\Z", re.DOTALL)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Puts `place` in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{printable(place)}: {error}") from error.__cause__


def read_text(path: FilePath, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with \\n line ends and composed accents."""
    from charset_normalizer import from_bytes

    # At its usual threshold, charset-normalizer rejects a table of symbols as noise, even in UTF-8.
    readings = from_bytes(_read_bytes(path, limit), threshold=3, cp_isolation=_ENCODINGS)
    reading = next((r for r in readings if "utf_8" in r.could_be_from_charset), readings.best())
    if reading is None:
        raise InputError("this is not a text file, or its encoding is unknown; save it as UTF-8")
    text, encoding = str(reading), reading.encoding
    if not encoding.startswith(("ascii", "utf")) and f"coding: {encoding}" not in text[:200]:
        warnings.warn(
            f"{printable(path)}: the encoding is not UTF-8, so it was taken to be {encoding}. If "
            "names look wrong, save it as UTF-8 or begin it with a line like '# coding: cp1250'",
            stacklevel=2,
        )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds a NUL byte; this is not a text file")
    text = unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
    if not text or text.isspace():
        raise InputError("the file is empty")
    fenced = _FENCE.match(text)
    return fenced[1] if fenced else text


def _read_bytes(path: FilePath, limit: int) -> bytearray:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            # The size of a pipe is only what it holds so far, so it is read to its end.
            size, data = os.fstat(file.fileno()).st_size, bytearray()
            while max(size, len(data)) <= limit and (part := file.read(MEBIBYTE)):
                data += part
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if max(size, len(data)) > limit:
        raise TooLargeError(
            f"the file has {'at least ' * (size <= limit)}{max(size, len(data)):,} bytes; "
            f"the limit is {limit // MEBIBYTE} MiB"
        )
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(
            "this is a workbook or an archive; save it as plain text, or a table as CSV or .xlsx"
        )
    return data


def first_bytes(path: FilePath, count: int) -> bytes:
    """The start of a file, by which its format is told. It is empty if the file cannot be read, and
    also for a pipe, which must be left unread."""
    with suppress(OSError, ValueError):
        if os.path.isfile(file := os.path.expanduser(path)):
            with open(file, "rb") as stream:
                return stream.read(count)
    return b""


def folded(text: str) -> str:
    """`text` without the differences of case, width and spacing that people overlook."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint to append to a message about an unknown `word`, if a known one is close."""
    spellings = {folded(each): each for each in known}
    close = difflib.get_close_matches(folded(word[:100]), spellings, n=1, cutoff=0.75)
    return f" (did you mean {spellings[close[0]]!r}?)" if close else ""


def quoted(value: object) -> str:
    """`value` as it is cited in a message: escaped, and cut short."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def spreadsheet_text(text: str) -> str:
    """`text` as a CSV cell that no spreadsheet takes for a formula."""
    text = printable(text)
    return f"'{text}" if folded(text).startswith(("=", "+", "-", "@", "'")) else text


def unknown_bidder(name: object, known: Sequence[str]) -> InputError:
    hint = suggestion(str(name), known) or f"; there are {quoted(list(known))}"
    return InputError(f"no bidder is named {quoted(name)}{hint}")
