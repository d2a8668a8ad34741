"""A digest of what a job depends on, the same from one run to the next."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType

import attrs
import numpy as np

_PLAIN = (type(None), bool, str, bytes)


def fingerprint(thing: object) -> str:
    """Equal for equal data. A user's function counts with its code, its closure and the
    constants and functions that it names in its own module."""
    digest = hashlib.sha256()
    for token in _tokens(thing, ()):
        digest.update(token.encode(errors="backslashreplace") + b"\0")
    return digest.hexdigest()


def _tokens(thing: object, within: tuple[int, ...]) -> Iterator[str]:
    if isinstance(thing, _PLAIN):
        yield repr(thing)
    elif isinstance(thing, int | np.integer):
        yield str(thing)
    elif isinstance(thing, float | np.floating):
        yield str(int(thing)) if thing.is_integer() else repr(float(thing))
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield f"{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif id(thing) not in within:
        yield "("
        for part in _parts(thing):
            yield from _tokens(part, (*within, id(thing)))
        yield ")"


def _parts(thing: object) -> list[object]:
    kind = type(thing)
    match thing:
        case list() | tuple():
            return list(thing)
        case set() | frozenset():
            return [*sorted(map(repr, thing))]
        case Mapping():
            return [*sorted(thing.items(), key=lambda item: str(item[0]))]
        case partial():
            return [thing.func, thing.args, thing.keywords]
        case MethodType():
            return [thing.__func__, thing.__self__]
        case FunctionType():
            return _function_parts(thing)
        case CodeType():
            return [thing.co_code, thing.co_consts, thing.co_names]
    if attrs.has(kind):
        own = {field.name: getattr(thing, field.name) for field in attrs.fields(kind)}
    elif hasattr(thing, "py_func"):  # compiled by Numba
        return [thing.py_func]
    else:
        own = {} if _is_library(kind.__module__) else getattr(thing, "__dict__", {})
    return [kind.__qualname__, own, vars(kind).get("__call__")]


def _is_library(module: str | None) -> bool:
    """Code that users do not edit, and whose objects hold caches and random state."""
    package = (module or "").partition(".")[0]
    return package in ("cabne_pipeline", "builtins", "numpy", "scipy", "numba", "cvxpy")


def _function_parts(function: FunctionType) -> list[object]:
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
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
