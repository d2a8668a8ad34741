"""CA-BNE's .config files as settings."""

import math
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from cabne_pipeline.files.text.numbers import parse_number
from cabne_pipeline.files.text.reading import (
    MEBIBYTE,
    FilePath,
    folded,
    located,
    quoted,
    read_text,
    suggestion,
)
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import positive, whole
from cabne_pipeline.records.settings import MAX_POINTS, MAX_SAMPLES, CertifySettings, Settings
from cabne_pipeline.search.best_response.optimizers import PatternSearch
from cabne_pipeline.strategies.placement import AdaptivePoints, EvenPoints

MAX_BYTES = MEBIBYTE


class _Key(NamedTuple):
    """Where a key's number goes. A count is `offset` more there, and at most `limit`."""

    record: type
    field: str
    limit: int | None = None
    offset: int = 0


# A grid's size counts intervals, and an adaptive one's counts points. Those come first, and win.
_KEYS = {
    "epsilon": _Key(Settings, "epsilon"),
    "maxiters": _Key(Settings, "max_iterations", 10**6),
    "InnerLoop.AdaptiveGridsize": _Key(Settings, "control_points", MAX_POINTS),
    "InnerLoop.Gridsize": _Key(Settings, "control_points", MAX_POINTS - 1, 1),
    "InnerLoop.MCsamples": _Key(Settings, "samples", MAX_SAMPLES),
    "InnerLoop.PatternSearch.Size": _Key(PatternSearch, "points", MAX_POINTS),
    "InnerLoop.PatternSearch.Stepsize": _Key(PatternSearch, "step"),
    "InnerLoop.PatternSearch.nSteps": _Key(PatternSearch, "budget", MAX_POINTS),
    "OuterLoop.AdaptiveGridsize": _Key(Settings, "outer_points", MAX_POINTS),
    "OuterLoop.Gridsize": _Key(Settings, "outer_points", MAX_POINTS - 1, 1),
    "OuterLoop.MCsamples": _Key(Settings, "outer_samples", MAX_SAMPLES),
    "VerificationStep.Gridsize": _Key(CertifySettings, "cells", MAX_POINTS),
    "VerificationStep.AdaptiveGridsize": _Key(CertifySettings, "cells", MAX_POINTS),
    "VerificationStep.MCsamples": _Key(CertifySettings, "samples", MAX_SAMPLES),
}
_SPELLINGS = {folded(key): key for key in _KEYS}
_HAVE_NO_EFFECT = [
    f"{section}.PatternSearch.{key}"
    for section in ("OuterLoop", "VerificationStep")
    for key in ("Size", "Stepsize", "nSteps")
]
_WORD = re.compile(r""""[^"]*"|[^\s=:;]+""")


def read_config(path: FilePath, domain: Domain) -> Settings:
    """The settings of a CA-BNE .config file. A warning names the keys that are ignored."""
    with located(path):
        given, ignored = _entries(read_text(path, MAX_BYTES))
        fields: dict[type, dict[str, Any]] = {key.record: {} for key in _KEYS.values()}
        for name, key in _KEYS.items():
            if name in given and key.field in fields[key.record]:
                ignored.append((given[name][0], name))
            elif name in given:
                line, text = given[name]
                with located(f"line {line}"):
                    fields[key.record][key.field] = _number(name, text, key)
        settings, pattern = fields[Settings], fields[PatternSearch]
        if "step" in pattern:
            pattern["step"] /= domain.scale
        if pattern:
            with located("InnerLoop.PatternSearch"):
                settings["optimizer"] = PatternSearch(**pattern)
        if "control_points" in settings:
            is_adaptive = "InnerLoop.AdaptiveGridsize" in given
            settings["placement"] = AdaptivePoints() if is_adaptive else EvenPoints()
        result = Settings(**settings, certification=CertifySettings(**fields[CertifySettings]))
    if ignored:
        listed = ", ".join(f"{name} (line {line}){_hint(name)}" for line, name in sorted(ignored))
        warnings.warn(printable(f"{path}: ignoring {listed}"), stacklevel=2)
    return result


def _hint(name: str) -> str:
    is_known = folded(name) in map(folded, [*_KEYS, *_HAVE_NO_EFFECT])
    return "" if is_known else suggestion(name, [*_KEYS, *_HAVE_NO_EFFECT])


def _words(text: str) -> Iterator[tuple[int, str]]:
    for line, content in enumerate(text.split("\n"), start=1):
        for word in _WORD.findall(re.split("#|//", content)[0]):
            yield line, word.strip("\"'")


def _entries(text: str) -> tuple[dict[str, tuple[int, str]], list[tuple[int, str]]]:
    """The line and value of each key that is used, and the line and name of the others."""
    given: dict[str, tuple[int, str]] = {}
    ignored = []
    words = list(_words(text))[::-1]
    while words:
        line, word = words.pop()
        if parse_number(word):
            raise InputError(f"line {line}: expected a key, not the number {quoted(word)}")
        has_value = words and folded(words[-1][1]) not in _SPELLINGS
        # A value on a later line must be a number, or a stray word would swallow the next key.
        if has_value and words[-1][0] > line:
            has_value = bool(parse_number(words[-1][1]))
        value = words.pop()[1] if has_value else None
        name = _SPELLINGS.get(folded(word))
        if name is None:
            ignored.append((line, word))
        elif value is None:
            raise InputError(f"line {line}: {name} has no value")
        elif given.setdefault(name, (line, value))[1] != value:
            raise InputError(f"lines {given[name][0]} and {line} give {name} different values")
    if not given:
        raise InputError("none of CA-BNE's keys, such as epsilon or maxiters, is in this file")
    return given, ignored


def _number(name: str, text: str, key: _Key) -> float:
    found = parse_number(text)
    if found is None or not math.isfinite(found.value):
        raise InputError(f"{name} must be a number, not {quoted(text)}")
    # A count has commas between its thousands, and any other number a decimal point.
    if found.doubtful and found.mark != ("," if key.limit else "."):
        raise InputError(f"{name} is ambiguous: {text} may or may not be a number of thousands")
    value = float(round(1000 * found.value)) if found.doubtful and key.limit else found.value
    if key.limit is None:
        return positive(name, value)
    return whole(name, int(value) if value.is_integer() else value, 1, key.limit) + key.offset
