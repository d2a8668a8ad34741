"""Reads a study from a TOML file. A list of values gives one job for each of its entries."""

import os
from collections.abc import Iterator
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import attrs

from cabne_pipeline import registry
from cabne_pipeline.analysis.study import Study, by_label, check_size, flattened
from cabne_pipeline.files.lookup import get_domain, get_mechanism, parse_spec
from cabne_pipeline.files.saved.conversion import from_data
from cabne_pipeline.files.text.documents import checked_keys, lowercase_keys, read_toml
from cabne_pipeline.files.text.reading import FilePath, located, quoted
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import flag
from cabne_pipeline.records.settings import Settings

_SETTINGS = [*(attrs.fields_dict(Settings).keys() - {"seed", "workers"}), "proof"]


def read_study(path: FilePath) -> Study:
    """Reads the study in a TOML file. Paths of domain files are relative to that file's folder."""
    with located(path):
        document = lowercase_keys(read_toml(path))
        for key in document.keys() & _SETTINGS:
            raise InputError(f"key {key!r} belongs under [settings]")
        table = checked_keys(document, ["domains", "rules"], ["settings", "seeds"])
        domains, rules = _entries("domains", table), _entries("rules", table)
        with located("settings"):
            settings = _settings_table(table.get("settings", {}))
        seeds = table.get("seeds", [0])
        check_size(
            prod(sum(_count(grid) for _, grid in entries) for entries in (domains, rules))
            * _count(settings)
            * (len(seeds) if isinstance(seeds, list) else 1)
        )
        folder = Path(os.path.expanduser(path)).parent
        return Study(
            by_label(_built("domains", domains, lambda name, **p: _domain(folder, name, p))),
            by_label(_built("rules", rules, get_mechanism)),
            [_settings(each) for each in _combinations(settings)],
            seeds,
        )


def _entries(key: str, table: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each entry's name, and its grid of parameters."""
    entries = []
    for number, entry in enumerate(table[key] if isinstance(table[key], list) else [table[key]]):
        with located(f"{key}, entry {number + 1}"):
            if not isinstance(entry, str | dict):
                raise InputError(f"expected a name or a table with a name, not {quoted(entry)}")
            grid: dict[str, Any] = (
                {"name": entry} if isinstance(entry, str) else lowercase_keys(entry)
            )
            names = grid.pop("name", None)
            for stray in grid.keys() & {"domains", "rules", "seeds"}:
                raise InputError(f"key {stray!r} must stand above the first [section]")
            if names is None:
                raise InputError("key 'name' is missing")
            if isinstance(grid.get("set_aside"), dict):
                grid["set_aside"] = {g: _as_groups(own) for g, own in grid["set_aside"].items()}
            _count({"name": names, **grid})
            for name in names if isinstance(names, list) else [names]:
                if not isinstance(name, str):
                    raise InputError(f"a name must be text, not {quoted(name)}")
                entries.append((name.strip(), grid))
    return entries


def _built(key: str, entries: list[tuple[str, dict[str, Any]]], build: Any) -> Iterator[Any]:
    for name, grid in entries:
        for parameters in _combinations(grid):
            typed = ",".join(f"{key}={value}" for key, value in flattened("", parameters).items())
            label = f"{name}{',' if ':' in name else ':'}{typed}" if typed else name
            with located(f"{key}, {quoted(label)}"):
                for twice in parameters.keys() & parse_spec(name)[1] if parameters else ():
                    raise InputError(f"{quoted(twice)} is given twice")
                yield label, build(name, **parameters)


def _domain(folder: Path, name: str, parameters: dict[str, Any]) -> Domain:
    is_file = name.partition(":")[0] not in registry.names("domains") and (
        name.lower().endswith(".toml") or os.path.isfile(folder / name)
    )
    return get_domain(folder / os.path.expanduser(name) if is_file else name, **parameters)


def _settings_table(given: object) -> dict[str, Any]:
    if lowercase_keys(given).keys() & {"seed", "seeds"}:
        raise InputError("seeds are listed as seeds = [0, 1], above the first [section]")
    table = checked_keys(given, [], sorted(_SETTINGS))
    if "fixed" in table:
        table["fixed"] = _as_groups(table["fixed"])
    return table


def _as_groups(given: object) -> Any:
    """A list of names is one group of bidders, and not a job for each of them."""
    listed = [given] if isinstance(given, str) else given
    flat = isinstance(listed, list) and not any(isinstance(each, list) for each in listed)
    return [listed] if flat else listed


def _settings(table: dict[str, Any]) -> Settings:
    proof = flag("settings.proof", table.pop("proof", False))
    settings = from_data(table, Settings, "settings")
    if not proof:
        return settings
    return attrs.evolve(settings, certification=attrs.evolve(settings.certification, proof=True))


def _count(grid: dict[str, Any]) -> int:
    """How many combinations there are, without making them."""
    count = 1
    for key, value in grid.items():
        if value == []:
            raise InputError(f"the list of {quoted(key)} is empty")
        if isinstance(value, list | dict):
            count *= len(value) if isinstance(value, list) else _count(value)
    return count


def _combinations(grid: dict[str, Any]) -> list[dict[str, Any]]:
    def choices(value: Any) -> list[Any]:
        if isinstance(value, dict):
            return _combinations(value)
        return value if isinstance(value, list) else [value]

    return [dict(zip(grid, each, strict=True)) for each in product(*map(choices, grid.values()))]
