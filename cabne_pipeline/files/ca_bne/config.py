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
    """The settings field that a key sets. A count may be at most `limit`, and is stored with
    `offset` added. A key without a limit holds a positive real number."""

    record: type
    field: str
    limit: int | None = None
    offset: int = 0


# Gridsize counts intervals, and AdaptiveGridsize counts points. If two keys set the same field, the
# one listed first wins. This follows CA-BNE, where only the inner loop is adaptive.
_KEYS = {
    "epsilon": _Key(Settings, "epsilon"),
    "maxiters": _Key(Settings, "max_iterations", 10**6),
    "InnerLoop.AdaptiveGridsize": _Key(Settings, "control_points", MAX_POINTS),
    "InnerLoop.Gridsize": _Key(Settings, "control_points", MAX_POINTS - 1, 1),
    "InnerLoop.MCsamples": _Key(Settings, "samples", MAX_SAMPLES),
    "InnerLoop.PatternSearch.Size": _Key(PatternSearch, "points", MAX_POINTS),
    "InnerLoop.PatternSearch.Stepsize": _Key(PatternSearch, "step"),
    "InnerLoop.PatternSearch.nSteps": _Key(PatternSearch, "budget", MAX_POINTS),
    "OuterLoop.Gridsize": _Key(Settings, "outer_points", MAX_POINTS - 1, 1),
    "OuterLoop.AdaptiveGridsize": _Key(Settings, "outer_points", MAX_POINTS),
    "OuterLoop.MCsamples": _Key(Settings, "outer_samples", MAX_SAMPLES),
    "VerificationStep.Gridsize": _Key(CertifySettings, "cells", MAX_POINTS),
    "VerificationStep.AdaptiveGridsize": _Key(CertifySettings, "cells", MAX_POINTS),
    "VerificationStep.MCsamples": _Key(CertifySettings, "samples", MAX_SAMPLES),
}
# Without its step's prefix, a key is the default for all three steps.
_DEFAULTS = {key: key.partition(".")[2] for key in _KEYS if "." in key}
_SPELLINGS = {folded(key): key for key in (*_KEYS, *_DEFAULTS.values())}
_OF_THE_AUCTION = ("hacks.paymentrule", "sampler.betadist")
_HAVE_NO_EFFECT = [
    f"{section}.PatternSearch.{key}"
    for section in ("OuterLoop", "VerificationStep")
    for key in ("Size", "Stepsize", "nSteps")
]
_WORD = re.compile(r""""[^"]*"|[^\s=:;]+""")


def read_config(path: FilePath, domain: Domain) -> Settings:
    """Turns a CA-BNE .config file into settings. A warning names the keys that are ignored.

    These keys are read, in any case:
        epsilon, maxiters: `epsilon` and `max_iterations`.
        InnerLoop.Gridsize, OuterLoop.Gridsize: `control_points` and `outer_points`, which are one
            more than these intervals. `AdaptiveGridsize` counts points; the inner loop prefers it.
        InnerLoop.MCsamples, OuterLoop.MCsamples: `samples` and `outer_samples`.
        InnerLoop.PatternSearch.Size, .Stepsize, .nSteps: a `PatternSearch` in both loops. With
            several bids, the pattern is a cross of `Size` points in all.
        VerificationStep.Gridsize, VerificationStep.MCsamples: `cells` and `samples` to certify.

    As in CA-BNE, a key without its prefix holds for all three steps, the last of a repeated key
    counts, and each cell bids as its lower corner. The file does not set the rule or the priors.
    """
    with located(path):
        given, ignored = _entries(read_text(path, MAX_BYTES))
        fields: dict[type, dict[str, Any]] = {key.record: {} for key in _KEYS.values()}
        used = {}
        for name, key in _KEYS.items():
            spelled = name if name in given else _DEFAULTS.get(name)
            if spelled in given and key.field not in fields[key.record]:
                used[name], (line, text) = spelled, given[spelled]
                with located(f"line {line}"):
                    fields[key.record][key.field] = _number(spelled, text, key)
        ignored += [(line, name) for name, (line, _) in given.items() if name not in used.values()]
        settings = fields[Settings]
        if fields[PatternSearch]:
            with located("InnerLoop.PatternSearch"):
                settings["optimizer"] = _pattern_search(domain, **fields[PatternSearch])
        if "control_points" in settings:
            is_adaptive = "InnerLoop.AdaptiveGridsize" in used
            settings["placement"] = AdaptivePoints() if is_adaptive else EvenPoints()
        verification = CertifySettings(conversion="corner", **fields[CertifySettings])
        result = Settings(**settings, certification=verification)
    _warn(path, sorted(ignored), domain)
    return result


def _pattern_search(domain: Domain, **given: Any) -> PatternSearch:
    """Translates CA-BNE's pattern search. Its step is an amount of money, not a share of the
    values' range, and with several bids its size counts all the points of a cross."""
    if "step" in given:
        given["step"] /= domain.scale
    if domain.width == 1:
        return PatternSearch(**given)
    arms = 2 * domain.width
    size = given.pop("points", arms + 1)
    if size % arms != 1 or size == 1:
        raise InputError(
            f"with {domain.width} bids the pattern is a cross, so Size must be "
            f"{arms + 1}, {2 * arms + 1} or the like, not {size}"
        )
    return PatternSearch(points=2 * (size // arms) + 1, shape="cross", **given)


def _warn(path: FilePath, ignored: list[tuple[int, str]], domain: Domain) -> None:
    listed: dict[bool, list[str]] = {False: [], True: []}
    for line, name in ignored:
        listed[folded(name).startswith(_OF_THE_AUCTION)].append(
            f"{name} (line {line}){_hint(name)}"
        )
    others, auction = map(", ".join, listed.values())
    if others:
        warnings.warn(printable(f"{path}: ignoring {others}"), stacklevel=3)
    if auction:
        text = (
            f"{path}: this file is for another auction. CA-BNE takes its payment rule or priors "
            f"from {auction}; here you get {domain.name} under the rule that you name"
        )
        warnings.warn(printable(text), stacklevel=3)


def _hint(name: str) -> str:
    known = [*_SPELLINGS.values(), *_HAVE_NO_EFFECT]
    return "" if folded(name) in map(folded, known) else suggestion(name, known)


def _words(text: str) -> Iterator[tuple[int, str]]:
    for line, content in enumerate(text.split("\n"), start=1):
        for word in _WORD.findall(re.split("#|//", content)[0]):
            yield line, word.strip("\"'")


def _entries(text: str) -> tuple[dict[str, tuple[int, str]], list[tuple[int, str]]]:
    """The line and value of each known key, and the line and name of each ignored entry."""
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
        else:  # If a key is repeated, its last value counts.
            ignored += [(given[name][0], name)] if name in given and given[name][1] != value else []
            given[name] = line, value
    if not given:
        raise InputError("none of CA-BNE's keys, such as epsilon or maxiters, is in this file")
    return given, ignored


def _number(name: str, text: str, key: _Key) -> float:
    found = parse_number(text)
    if found is None or not math.isfinite(found.value):
        raise InputError(f"{name} must be a number, not {quoted(text)}")
    # In a count, "1,000" is a thousand. In any other number, "1.000" is one.
    if found.doubtful and found.mark != ("," if key.limit else "."):
        raise InputError(f"{name} is ambiguous: {text} may or may not be a number of thousands")
    value = float(round(1000 * found.value)) if found.doubtful and key.limit else found.value
    if key.limit is None:
        return positive(name, value)
    return whole(name, int(value) if value.is_integer() else value, 1, key.limit) + key.offset
