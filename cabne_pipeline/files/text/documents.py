"""Parses JSON and TOML into plain data, with limits on size and nesting."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from cabne_pipeline.files.text.reading import (
    MEBIBYTE,
    FilePath,
    folded,
    quoted,
    read_text,
    suggestion,
)
from cabne_pipeline.records.errors import InputError, TooLargeError

MAX_TOML_BYTES = 32 * MEBIBYTE
MAX_DEPTH = 32

_TOO_DEEP = f"the nesting is deeper than the limit of {MAX_DEPTH} levels"
# The TOML parser takes quadratic time over a dotted key, so a deep one is refused beforehand.
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*){{{MAX_DEPTH}}}""")
_JSON_COMMENT = re.compile(r"\A(?:[ \t]*//.*|\s)++")


def read_toml(path: FilePath) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES).replace("\N{NO-BREAK SPACE}", " ")
    if _DEEP_KEY.search(text):
        raise TooLargeError(_TOO_DEEP)
    document: dict[str, Any] = _parse(tomllib.loads, text, "TOML")
    return document


def parse_json(text: str) -> Any:
    text = _JSON_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    return _parse(json.JSONDecoder(object_pairs_hook=_unique_keys).decode, text, "JSON")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"key {quoted(twice)} appears twice in one object")
    return table


def _parse(parser: Callable[[str], Any], text: str, language: str) -> Any:
    try:
        document = parser(text)
    except RecursionError:
        raise TooLargeError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"not valid {language}: {error}") from None
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_DEPTH):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in inner for item in items if isinstance(item, (dict, list))]
    if level:
        raise TooLargeError(_TOO_DEEP)
    return document


def lowercase_keys(table: object) -> dict[str, Any]:
    """The table with its keys in lower case, and with underscores in place of hyphens."""
    if not isinstance(table, dict):
        raise InputError(f"expected a table of keys and values, not {quoted(table)}")
    return _unique_keys([(folded(key).replace("-", "_"), value) for key, value in table.items()])


def checked_keys(
    table: object, required: Iterable[str], optional: Iterable[str] = ()
) -> dict[str, Any]:
    """`table` with lowercase keys. All `required` keys must be there; others must be `optional`."""
    entries, needed = lowercase_keys(table), list(required)
    known = list(dict.fromkeys([*needed, *optional]))
    for key in entries:
        if key not in known:
            hint = suggestion(key, known) or f"; the keys are {', '.join(known)}"
            raise InputError(f"unknown key {quoted(key)}{hint}")
    for key in needed:
        if key not in entries:
            raise InputError(f"key {key!r} is missing")
    return entries
