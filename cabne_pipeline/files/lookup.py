"""Domains and rules from the way they are typed: `name:key=value,key=value`, or a file's path."""

import os
from typing import Any, Literal

from cabne_pipeline import registry
from cabne_pipeline.files.domain_file import read_domain
from cabne_pipeline.files.text.numbers import typed
from cabne_pipeline.files.text.reading import FilePath, quoted
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.mechanism import Mechanism


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """The name and parameters of `name:key=value,...`; `reserve.A=1` gives reserve={"A": 1}."""
    name, _, listed = spec.partition(":")
    parameters: dict[str, Any] = {}
    for setting in filter(str.strip, listed.split(",")):
        key, _, value = (part.strip() for part in setting.partition("="))
        if not key or not value:
            raise InputError(
                f"{quoted(spec)}: expected key=value (with a decimal point in numbers), "
                f"not {quoted(setting)}"
            )
        outer, dot, inner = key.partition(".")
        outer = outer.replace("-", "_")
        table, entry = (parameters.setdefault(outer, {}), inner) if dot else (parameters, outer)
        if not isinstance(table, dict) or entry in table:
            raise InputError(f"{quoted(spec)}: {quoted(key)} is given twice")
        table[entry] = typed(value)
    return name.strip(), parameters


def _parsed_for(group: Literal["domains", "mechanisms"], spec: str) -> tuple[str, dict[str, Any]]:
    """As `parse_spec`, but an unknown name is reported before any fault in its parameters."""
    if (name := spec.partition(":")[0].strip()) not in registry.names(group):
        registry.build(group, name)
    return parse_spec(spec)


def get_domain(name_or_path: FilePath, /, **parameters: Any) -> Domain:
    """The domain registered under a name, or the one that a TOML file describes."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(f"expected a domain's name or a file's path, not {quoted(name_or_path)}")
    if not isinstance(name_or_path, str) or _is_path(name_or_path):
        if parameters:
            raise InputError(f"{printable(name_or_path)}: a domain file takes no parameters")
        return read_domain(name_or_path)
    name, given = _parsed_for("domains", name_or_path)
    domain: Domain = registry.build("domains", name, **given | parameters)
    return domain


def _is_path(text: str) -> bool:
    """Whether the text names a file. A registered name wins; write ./name to get the file."""
    name = text.partition(":")[0]
    if name in registry.names("domains"):
        return False
    return text.lower().endswith(".toml") or os.sep in name or os.path.isfile(text)


def get_mechanism(name: str, /, **parameters: Any) -> Mechanism:
    """The rule that is registered under a name. `cabne list` shows the names.

    Its parameters may be keywords, or may follow the name as they do on the command line.

    Example:
        >>> import cabne_pipeline as cabne
        >>> cabne.get_mechanism("vcg", reserve=0.5) == cabne.get_mechanism("vcg:reserve=0.5")
        True
    """
    if not isinstance(name, str):
        raise InputError(f"a mechanism's name must be text, not {quoted(name)}")
    registered, given = _parsed_for("mechanisms", name)
    return registry.get_mechanism(registered, **given | parameters)


def as_mechanism(rule: Mechanism | str) -> Mechanism:
    """The rule itself, or the one that a text such as "first-price:reserve=0.1" describes."""
    return get_mechanism(rule) if isinstance(rule, str) else rule
