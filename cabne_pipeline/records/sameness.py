"""Whether two objects are the same code with the same data."""

from collections.abc import Mapping
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import attrs
import numpy as np


def same_code(this: Any, that: Any, depth: int = 12) -> bool:
    """Whether two objects are the same code with the same data; False if in doubt.

    Equality will not do: a factory makes a new closure each time, and a record's equality may
    leave out its functions.
    """
    if this is that:
        return True
    if type(this) is not type(that) or not depth:
        return False
    if isinstance(this, np.ndarray):
        return np.array_equal(this, that)
    these, those = _contents(this), _contents(that)
    if these is None or those is None:
        return bool(this == that)
    return len(these) == len(those) and all(
        same_code(a, b, depth - 1) for a, b in zip(these, those, strict=True)
    )


def _contents(item: Any) -> list[Any] | None:
    if isinstance(item, FunctionType):
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        return [item.__code__, item.__module__, item.__defaults__, item.__kwdefaults__, cells]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, Mapping):
        return list(item.items())
    if isinstance(item, tuple | list):
        return list(item)
    if attrs.has(type(item)):
        return [getattr(item, field.name) for field in attrs.fields(type(item)) if field.init]
    if hasattr(item, "py_func"):  # A Numba function.
        return [item.py_func]
    is_instance = hasattr(item, "__dict__") and not isinstance(item, type)
    return [vars(item)] if is_instance and not hasattr(item, "__slots__") else None
