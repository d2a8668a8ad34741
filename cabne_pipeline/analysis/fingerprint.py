"""A digest of what a job depends on, the same from one run to the next."""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType

import attrs
import numpy as np

from cabne_pipeline.records.fields import ADDED
from cabne_pipeline.records.prior import Prior

_MAX_DEPTH = 64
# Code that users do not edit, and whose objects hold caches and random state.
_LIBRARIES = {"cabne_pipeline", "numpy", "scipy", "numba", "cvxpy", *sys.stdlib_module_names}


def fingerprint(thing: object) -> str:
    """Equal for equal data. A user's function counts with its code, its closure and the
    constants and functions that it names in its own module."""
    return _hash(_token(thing, {}, 0))


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _token(thing: object, met: dict[int, tuple[object, str]], depth: int) -> str:
    """`met` ends cycles. It holds on to each object, so that its id is not used again."""
    if thing is None or isinstance(thing, bool | str | bytes):
        return repr(thing)
    if isinstance(thing, int | np.integer):
        return str(thing)
    if isinstance(thing, float | np.floating):
        return str(int(thing)) if thing.is_integer() else repr(float(thing))
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        return f"{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    if id(thing) not in met:
        met[id(thing)] = thing, "..."
        parts = _parts(thing) if depth < _MAX_DEPTH else []
        met[id(thing)] = thing, _hash(",".join(_token(part, met, depth + 1) for part in parts))
    return met[id(thing)][1]


def _parts(thing: object) -> list[object]:
    kind = type(thing)
    match thing:
        case list() | tuple():
            return list(thing)
        case set() | frozenset():
            return [*sorted(map(repr, thing))]
        case Mapping():
            return [*sorted(thing.items(), key=lambda item: str(item[0]))]
        case Prior():  # A distribution of the user's own is known only by what it does.
            quantiles = [f"{value:.9g}" for value in thing.quantile(np.linspace(0, 1, 129))]
            return [thing.distribution, thing.parameters, thing.low, thing.high, quantiles]
        case partial():
            return [thing.func, thing.args, thing.keywords]
        case MethodType():
            return [thing.__func__, thing.__self__]
        case FunctionType():
            return _function_parts(thing)
        case CodeType():
            return [thing.co_code, thing.co_consts, thing.co_names]
    if attrs.has(kind):
        own = {field.name: getattr(thing, field.name, None) for field in attrs.fields(kind)}
        for field in attrs.fields(kind):
            value = own[field.name]  # Unpickled text is equal, but another object.
            is_default = value is field.default or (type(value) is str and value == field.default)
            if field.metadata == ADDED and is_default:
                del own[field.name]
    elif hasattr(thing, "py_func"):  # compiled by Numba
        return [thing.py_func]
    else:
        own = {} if _is_library(kind.__module__) else getattr(thing, "__dict__", {})
    return [kind.__qualname__, getattr(thing, "__name__", None), own, vars(kind).get("__call__")]


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _function_parts(function: FunctionType) -> list[object]:
    closure = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that was never assigned
            closure.append(cell.cell_contents)
    if _is_library(function.__module__):
        return [function.__qualname__, closure]
    named = [function.__globals__.get(name) for name in _names(function.__code__)]
    beside = [
        each
        for each in named
        if isinstance(each, int | float | str | tuple | np.ndarray)
        or (callable(each) and getattr(each, "__module__", None) == function.__module__)
    ]
    return [function.__code__, closure, function.__defaults__, function.__kwdefaults__, beside]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
