"""Domains from TOML files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

from cabne_pipeline.files.text.documents import checked_keys, lowercase_keys, read_toml
from cabne_pipeline.files.text.numbers import typed
from cabne_pipeline.files.text.reading import FilePath, folded, located, quoted
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import choice, number
from cabne_pipeline.records.prior import GaussianCopula, Mixture, Prior
from cabne_pipeline.records.utility import CARA, CRRA
from cabne_pipeline.values.priors import parameter_spellings, prior

MAX_BIDDERS = 1000
MAX_BUNDLES = 256

_UTILITIES = {"linear": None, "crra": CRRA, "cara": CARA}
_CORRELATIONS = {"independent": None, "mixture": Mixture, "gaussian-copula": GaussianCopula}


def read_domain(path: FilePath) -> Domain:
    with located(path):
        table = checked_keys(read_toml(path), ["bidder"], ["name", "correlation", "symmetric"])
        entries = _list(table["bidder"], "[[bidder]] tables", MAX_BIDDERS)
        bidders = [_bidder(entry, position) for position, entry in enumerate(entries, start=1)]
        with located("correlation"):
            correlation = _record(table.get("correlation", "independent"), _CORRELATIONS)
        with located("symmetric"):
            symmetric = _groups(table.get("symmetric", []), MAX_BIDDERS)
        with located("name"):
            name = _name(table.get("name", Path(path).stem))
        domain = Domain(bidders, name=name, correlation=correlation, symmetric=symmetric)
        _check_spelling(domain.goods)
        return domain


def _bidder(entry: object, position: int) -> Bidder:
    name = entry.get("name") if isinstance(entry, dict) else None
    with located(f"bidder {quoted(name or position)}"):
        table = checked_keys(
            entry, ["name", "bundles", "values"], ["extra_bundles", "free_disposal", "utility"]
        )
        readers: dict[str, Callable[[Any], Any]] = {
            "name": _name,
            "bundles": _groups,
            "extra_bundles": _groups,
            "values": _values,
            "utility": lambda value: _record(value, _UTILITIES),
            "free_disposal": _scalars,
        }
        fields: dict[str, Any] = {}
        for key, value in table.items():
            with located(key):
                fields[key] = readers[key](value)
        if not isinstance(fields.get("free_disposal", False), bool):
            raise InputError("free_disposal must be true or false")
    return Bidder(**fields)


def _list(value: object, wanted: str, limit: int) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"expected {wanted}, not {quoted(value)}")
    if len(value) > limit:
        raise TooLargeError(f"{len(value):,} entries in {wanted}; the limit is {limit:,}")
    return value


def _name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise InputError(f"expected a name, not {quoted(value)}")
    return str(value).strip()


def _groups(value: object, limit: int = MAX_BUNDLES) -> list[list[str]]:
    wanted = 'a list of lists of names, like [["A"], ["A", "B"]]'
    return [
        [_name(name) for name in _list(group, wanted, MAX_BIDDERS)]
        for group in _list(value, wanted, limit)
    ]


def _check_spelling(goods: tuple[str, ...]) -> None:
    """A slip of the shift key would otherwise add a good, and change the auction in silence."""
    seen: dict[str, str] = {}
    for good in goods:
        if seen.setdefault(folded(good), good) != good:
            raise InputError(
                f"goods {quoted(seen[folded(good)])} and {quoted(good)} differ only in case or "
                "spacing; spell them alike, or give them different names"
            )


def _scalars(value: Any) -> Any:
    """Numbers and truth values, even if they stand in quotes."""
    if isinstance(value, list):
        return [_scalars(each) for each in value]
    return typed(value) if isinstance(value, str) else value


def _keyword(value: object) -> str:
    return folded(_name(value)).rstrip(".")


def _values(value: object) -> Prior | list[Prior]:
    if not isinstance(value, list):
        return _prior(value)
    priors = []
    for position, entry in enumerate(_list(value, "a list of tables", MAX_BUNDLES), start=1):
        with located(f"entry {position}"):
            priors.append(_prior(entry))
    return priors


def _prior(entry: object) -> Prior:
    """Keys may be typed in any case, except where a family's own parameter has capitals."""
    given = entry if isinstance(entry, dict) else lowercase_keys(entry)
    named = lowercase_keys({k: v for k, v in given.items() if folded(k) == "distribution"})
    name = _keyword(named.get("distribution", "uniform"))
    if name in ("truncated normal", "truncated_normal"):
        name = "truncated-normal"
    capitals = parameter_spellings(name)
    table = lowercase_keys({key: value for key, value in given.items() if key not in capitals})
    table |= {key: given[key] for key in capitals if key in given}
    table.pop("distribution", None)
    return prior(name, **{key: _scalars(value) for key, value in table.items()})


def _record(entry: object, kinds: dict[str, Any]) -> Any:
    """The record that `{ type = "...", ... }` describes; a bare word is a type without fields."""
    table = lowercase_keys({"type": entry} if isinstance(entry, str) else entry)
    if "type" not in table:
        raise InputError(f"key 'type' is missing; it is one of {', '.join(kinds)}")
    kind = kinds[choice("type", _keyword(table.pop("type")).replace("_", "-"), kinds)]
    table = checked_keys(table, attrs.fields_dict(kind) if kind else ())
    readers = {"bidders": _bidder_names, "matrix": _matrix}
    return kind and kind(**{key: readers.get(key, _scalars)(item) for key, item in table.items()})


def _bidder_names(value: object) -> list[str]:
    return [_name(name) for name in _list(value, "a list of bidders' names", MAX_BIDDERS)]


def _matrix(value: object) -> list[list[float]]:
    rows = [
        _list(row, "a matrix row", MAX_BIDDERS) for row in _list(value, "a matrix", MAX_BIDDERS)
    ]
    if any(len(row) != len(rows) for row in rows):
        raise InputError("the matrix must be square")
    return [[number("an entry of the matrix", _scalars(each)) for each in row] for row in rows]
