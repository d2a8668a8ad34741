"""Bytes as text, in whichever encoding they were saved."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from cabne_pipeline.records.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(rb"\A(?:.*\n)?#.*?coding[:=][ \t]*([\w-]+)")
_WESTERN = "cp1252"
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874)),
    *("cp932", "gbk", "cp949", "cp950", "mac-roman", "cp850"),
)
# The bytes of ordinary words in scripts other than Latin, the narrowest pattern first.
_WORDS = {
    "cp1251": rb"[\xa8\xc0-\xdf]?[\xb8\xe0-\xff]{2,}+(?![\x80-\xff])",
    "cp949": rb"(?:[\xb0-\xc8][\xa1-\xfe])++",
    "gbk": rb"(?:[\xa1-\xd7][\xa1-\xfe])++",
    "cp932": rb"(?:[\x81-\x9f\xe0-\xea][\x40-\x7e\x80-\xfc]){2,}+",
}
# Bytes that are not UTF-8 come out of "surrogateescape" as these code points.
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode(_WESTERN, "ignore") or chr(byte) for byte in range(128, 256)
}


class Decoded(NamedTuple):
    """`guess` is the code page, if nothing in the file confirms it."""

    text: str
    guess: str | None = None


def decode(data: bytes, expected: Iterable[str]) -> Decoded:
    """Words that are `expected` in the text tell one legacy code page from another."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding is None:
        with suppress(UnicodeDecodeError):
            return Decoded(data.decode("utf-8-sig"))
        declared = _DECLARATION.match(data[:1000])
        encoding = declared[1].decode() if declared else None
    if encoding is None:
        return _legacy(data, [word for word in expected if not word.isascii()])
    try:
        return Decoded(data.decode(encoding))
    except (LookupError, ValueError):
        raise InputError(f"the file is marked as {encoding}, but cannot be read as that") from None


def _legacy(data: bytes, expected: list[str]) -> Decoded:
    found = {
        page: sum(word.encode(page, "xmlcharrefreplace") in data for word in expected)
        for page in _CODE_PAGES
    }
    page = max(found, key=found.__getitem__)
    guess = None
    if not found[page]:
        page = guess = _likely_page(data)
    if page != _WESTERN:
        return Decoded(data.decode(page, "replace"), guess)
    # This also serves a UTF-8 file that a legacy editor has added a few letters to.
    return Decoded(data.decode("utf-8-sig", "surrogateescape").translate(_STRAY_BYTES), guess)


def _likely_page(data: bytes) -> str:
    """Accented Latin letters stand among plain ones; other scripts make words of their own."""
    for page, word in _WORDS.items():
        if re.fullmatch(rb"(?:[\0-\x7f]*+(?<![A-Za-z])(?:%s))++[\0-\x7f]*" % word, data):
            return page
    return _WESTERN
