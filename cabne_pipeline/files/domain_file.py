"""Domains from TOML files."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

from cabne_pipeline.auctions.domains import alike_bidders
from cabne_pipeline.auctions.packages import package_bidder
from cabne_pipeline.files.observations import PastBids, prior, read_past_bids
from cabne_pipeline.files.text.documents import checked_keys, lowercase_keys, read_toml
from cabne_pipeline.files.text.numbers import typed
from cabne_pipeline.files.text.reading import FilePath, folded, located, quoted
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import choice, flag, number
from cabne_pipeline.records.prior import GaussianCopula, Mixture, Prior
from cabne_pipeline.records.utility import CARA, CRRA, ROI
from cabne_pipeline.values.priors import observed, parameter_spellings

MAX_BIDDERS = 1000
MAX_BUNDLES = 256

_DOMAIN_KEYS = ["name", "bidder", "past_bids", "correlation", "symmetric"]
_DOMAIN_KEYS += ["units", "procurement", "cap"]
_UTILITIES = {"linear": None, "crra": CRRA, "cara": CARA, "roi": ROI}
_FLAGS = ("free_disposal", "sorted_values", "sorted_bids", "seller")
# In a procurement, these keys may be used in place of a bidder's usual ones.
_COST_KEYS = {"costs": "values", "bundle_costs": "worth", "cost_names": "value_names"}
_CORRELATIONS = {"independent": None, "mixture": Mixture, "gaussian-copula": GaussianCopula}


def read_domain(path: FilePath) -> Domain:
    """Reads the domain that a TOML file describes."""
    with located(path):
        document = lowercase_keys(read_toml(path))
        for key in document.keys() & {"rule", "mechanism", "reserve"}:
            raise InputError(
                f"{key!r} is no part of a domain; give it with the rule, as in "
                "--rule first-price:reserve=3"
            )
        table = checked_keys(document, [] if "past_bids" in document else ["bidder"], _DOMAIN_KEYS)
        terms = _read(table, {"units": _units, "procurement": _scalars, "cap": _scalars})
        procurement = flag("procurement", terms.get("procurement", False))
        bidders = _bidders(table, procurement, Path(path).parent)
        with located("correlation"):
            correlation = _record(table.get("correlation", "independent"), _CORRELATIONS)
        with located("symmetric"):
            symmetric = _groups(table.get("symmetric", []), MAX_BIDDERS)
        with located("name"):
            name = _name(table.get("name", Path(path).stem))
        domain = Domain(bidders, name=name, correlation=correlation, symmetric=symmetric, **terms)
        _check_spelling(domain.goods)
        return domain


def _bidders(table: dict[str, Any], procurement: bool, folder: Path) -> list[Bidder]:
    """The listed bidders. With past bids, the list may be left out, and so may anyone's values."""
    past = None
    if "past_bids" in table:
        with located("past_bids"):
            given = checked_keys(table["past_bids"], ["file", "column", "tender"])
            file = given.pop("file")
            file = folder / os.path.expanduser(file.strip()) if isinstance(file, str) else file
            past = read_past_bids(file, **given, procurement=procurement)
        if "bidder" not in table:
            return alike_bidders(past.bidders, [["item"]], past.prior)
    entries = enumerate(_list(table["bidder"], "[[bidder]] tables", MAX_BIDDERS), start=1)
    return [_bidder(entry, place, procurement, folder, past) for place, entry in entries]


def _bidder(
    entry: object, position: int, procurement: bool, folder: Path, past: PastBids | None
) -> Bidder:
    name = entry.get("name") if isinstance(entry, dict) else None
    readers: dict[str, Callable[[Any], Any]] = {
        "name": _name,
        "bundles": _groups,
        "values": lambda value: _values(value, folder),
        "extra_bundles": _groups,
        "utility": lambda value: _record(value, _UTILITIES),
        "worth": _texts,
        "value_names": _texts,
        "bids": lambda value: _named(value, _text, 'bids\' truthful amounts, like { A = "v" }'),
        **dict.fromkeys((*_FLAGS, "budget", "step", "participation"), _scalars),
    }
    with located(f"bidder {quoted(name or position)}"):
        given = lowercase_keys(entry)
        for key in given.keys() & {*_DOMAIN_KEYS} - {"name"}:
            raise InputError(f"{key!r} is a key of the domain; move it above the first [[bidder]]")
        if "packages" in given:
            for key in given.keys() & {"bundles", "worth", "value_names", *list(_COST_KEYS)[1:]}:
                raise InputError(f"{key!r} follows from 'packages'; give only one of them")
            readers = {("packages" if k == "bundles" else k): read for k, read in readers.items()}
            readers |= {"packages": _goods, "synergy": _scalars, "most_goods": _scalars}
        words = {field: key for key, field in _COST_KEYS.items() if key in given}
        for field, key in words.items():
            if not procurement:
                raise InputError(f"{key!r} needs procurement = true, above the first [[bidder]]")
            if field in given:
                raise InputError(f"{key!r} and {field!r} are the same key; give one of them")
        readers = {words.get(field, field): reader for field, reader in readers.items()}
        known = [*readers, *_COST_KEYS] if procurement else [*readers]
        needed = 2 if past else 3  # The name, the bundles, and the values.
        fields = _read(checked_keys(given, known[:needed], known[needed:]), readers)
        for key in _FLAGS:
            flag(key, fields.get(key, False))
    fields = {_COST_KEYS.get(key, key): value for key, value in fields.items()}
    if past:
        fields.setdefault("values", past.prior)
    if "packages" in fields:
        return package_bidder(goods=fields.pop("packages"), **fields)
    return Bidder(**fields)


def _read(table: dict[str, Any], readers: dict[str, Callable[[Any], Any]]) -> dict[str, Any]:
    fields = {}
    for key in filter(readers.__contains__, table):
        with located(key):
            fields[key] = readers[key](table[key])
    return fields


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f'expected text, like "v" or "2*v + 0.25", not {quoted(value)}')
    return str(value).strip()


def _texts(value: object) -> list[str]:
    listed = value if isinstance(value, list) else [value]
    return [_text(each) for each in _list(listed, "a list of texts", MAX_BUNDLES)]


def _named(value: object, reader: Callable[[Any], Any], wanted: str) -> dict[str, Any]:
    """Reads a table whose keys are the user's own names, and so keep their case."""
    if not isinstance(value, dict):
        raise InputError(f"expected a table of {wanted}, not {quoted(value)}")
    names = _names(list(value), "this table", MAX_BUNDLES)
    if len(set(names)) < len(names):
        raise InputError(f"a name appears twice among {quoted(names)}")
    return dict(zip(names, map(reader, value.values()), strict=True))


def _units(value: object) -> dict[str, Any]:
    return _named(value, _scalars, "goods and their units, like { A = 2 }")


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


def _names(value: object, wanted: str, limit: int) -> list[str]:
    return [_name(name) for name in _list(value, wanted, limit)]


def _groups(value: object, limit: int = MAX_BUNDLES) -> list[list[str]]:
    wanted = 'a list of lists of names, like [["A"], ["A", "B"]]'
    return [_names(group, wanted, MAX_BIDDERS) for group in _list(value, wanted, limit)]


def _goods(value: object) -> list[str]:
    return _names(value, 'a list of goods, like ["A", "B"]', MAX_BUNDLES)


def _check_spelling(goods: tuple[str, ...]) -> None:
    """Refuses goods that differ only in case or spacing: a typo would silently add a good."""
    seen: dict[str, str] = {}
    for good in goods:
        if seen.setdefault(folded(good), good) != good:
            raise InputError(
                f"goods {quoted(seen[folded(good)])} and {quoted(good)} differ only in case or "
                "spacing; spell them alike, or give them different names"
            )


def _scalars(value: Any) -> Any:
    """Converts numbers and truth values that were written in quotes, also within lists."""
    if isinstance(value, list):
        return [_scalars(each) for each in value]
    return typed(value) if isinstance(value, str) else value


def _keyword(value: object) -> str:
    return folded(_name(value)).rstrip(".")


def _values(value: object, folder: Path) -> Prior | list[Prior]:
    if isinstance(value, dict) and "rows" in map(folded, value):
        return _rows(value)
    if not isinstance(value, list):
        return _prior(value, folder)
    priors = []
    for position, entry in enumerate(_list(value, "a list of tables", MAX_BUNDLES), start=1):
        with located(f"entry {position}"):
            priors.append(_prior(entry, folder))
    return priors


def _rows(entry: object) -> list[Prior]:
    table = checked_keys(entry, ["rows"], ["weights"])
    return list(observed(**{key: _scalars(value) for key, value in table.items()}))


def _prior(entry: object, folder: Path) -> Prior:
    """Reads one prior. Keys may be typed in any case, except where a distribution's own parameter
    has capitals. The path of a file of observations is relative to the domain file's `folder`."""
    given = entry if isinstance(entry, dict) else lowercase_keys(entry)
    named = lowercase_keys({k: v for k, v in given.items() if folded(k) == "distribution"})
    name = _keyword(named.get("distribution", "uniform"))
    if name in ("truncated normal", "truncated_normal"):
        name = "truncated-normal"
    capitals = parameter_spellings(name)
    table = lowercase_keys({key: value for key, value in given.items() if key not in capitals})
    table |= {key: given[key] for key in capitals if key in given}
    table.pop("distribution", None)
    parameters = {key: each if key == "column" else _scalars(each) for key, each in table.items()}
    if isinstance(file := table.get("file"), str):
        parameters["file"] = folder / os.path.expanduser(file.strip())
    return prior(name, **parameters)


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
    return _names(value, "a list of bidders' names", MAX_BIDDERS)


def _matrix(value: object) -> list[list[float]]:
    rows = [
        _list(row, "a matrix row", MAX_BIDDERS) for row in _list(value, "a matrix", MAX_BIDDERS)
    ]
    if any(len(row) != len(rows) for row in rows):
        raise InputError("the matrix must be square")
    return [[number("an entry of the matrix", _scalars(each)) for each in row] for row in rows]
