"""Names to objects, through entry points."""

from importlib.metadata import entry_points
from typing import Any, Literal

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.mechanism import Mechanism

Group = Literal["domains", "mechanisms", "samplers"]


def build(group: Group, name: str, /, **parameters: Any) -> Any:
    """Call the factory registered under `name`."""
    found = entry_points(group=f"cabne_pipeline.{group}", name=name)
    if not found:
        raise InputError(f"unknown name {name!r} among the {group}")
    return next(iter(found)).load()(**parameters)


def get_mechanism(name: str, /, **parameters: Any) -> Mechanism:
    """The mechanism registered under `name`."""
    mechanism: Mechanism = build("mechanisms", name, **parameters)
    return mechanism
