"""A digest of data and of users' code, the same from one run to the next."""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import attrs
import numpy as np

from cabne_pipeline.records.prior import Prior

_MAX_DEPTH = 64
# Code that users do not edit, and whose objects hold caches and random state.
_LIBRARIES = {"cabne_pipeline", "numpy", "scipy", "numba", "cvxpy", *sys.stdlib_module_names}


def fingerprint(thing: object) -> str:
    """A hash of an object that is the same for equal data, from one run to the next.

    A user's function is hashed with its code, its closure and the objects that it refers to. The
    contents of a library's objects are not hashed; `auctions/behaviour.py` makes up for that.
    """
    return _hash(_token(thing, {}, 0))


def is_users_module(name: str) -> bool:
    """Whether the module was loaded from a source file outside any installed package."""
    module = sys.modules.get(name)
    file = vars(module).get("__file__") if type(module) is ModuleType else None
    return not _is_library(name) and isinstance(file, str) and _is_users_file(file)


@cache
def _is_users_file(file: str) -> bool:
    path = Path(file)
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    standard = path.is_relative_to(sysconfig.get_path("stdlib"))
    return path.suffix == ".py" and not (installed or standard)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _token(thing: object, met: dict[int, tuple[object, str]], depth: int) -> str:
    """Text that identifies `thing`. `met` records the objects seen so far, to stop at cycles, and
    keeps them alive so that their ids are not reused."""
    if thing is None or isinstance(thing, bool | str | bytes | complex):
        return repr(thing)
    if isinstance(thing, int | np.integer):
        return str(thing)
    if isinstance(thing, float | np.floating):
        return str(int(thing)) if thing.is_integer() else repr(float(thing))
    if isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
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
    if hasattr(thing, "py_func"):  # compiled by Numba
        return [thing.py_func]
    if isinstance(thing, type):
        return [thing.__qualname__, _members(thing)]
    if attrs.has(kind):
        own = {each.name: getattr(thing, each.name) for each in attrs.fields(kind) if each.init}
    else:
        own = {} if _is_library(kind.__module__) else getattr(thing, "__dict__", {})
    return [kind, getattr(thing, "__name__", None), own]


def _members(kind: type) -> list[object]:
    """The methods and constants of a user's class, and of the user's classes that it extends."""
    own = (each for each in kind.__mro__ if not is_installed(each.__module__))
    members = (item for each in own for item in vars(each).items())
    return [item for item in members if item[0] == "__call__" or not item[0].startswith("__")]


def is_installed(module: str | None) -> bool:
    """Whether the module is a library's or an installed package's. A script or a notebook counts as
    the user's code even if it has no file."""
    return _is_library(module) or (
        module in sys.modules and module != "__main__" and not is_users_module(module)
    )


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _function_parts(function: FunctionType) -> list[object]:
    closure = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that was never assigned
            closure.append(cell.cell_contents)
    if _is_library(function.__module__):
        return [function.__qualname__, closure]
    variables, attributes = names_in(function.__code__)
    named = [function.__globals__.get(name) for name in variables] + closure
    seen = set()
    for each in named:  # The list grows, so that `settings.rule.SHARE` is followed to its end.
        if isinstance(each, ModuleType) and not _is_library(each.__name__) and each not in seen:
            seen.add(each)
            named += [vars(each).get(name) for name in attributes]
    read = [each for each in named if not _is_foreign_function(each, function.__module__)]
    return [function.__code__, closure, function.__defaults__, function.__kwdefaults__, read]


def _is_foreign_function(thing: object, home: str) -> bool:
    """Whether this is another installed package's function, which would be too much to hash."""
    if not isinstance(thing, FunctionType) or thing.__module__ == home:
        return False
    return is_installed(thing.__module__) and not _is_library(thing.__module__)


@lru_cache(maxsize=1024)
def names_in(code: CodeType) -> tuple[list[str], list[str]]:
    """The global variables that the code reads, and all names in it, including attributes."""
    steps = dis.get_instructions(code)
    variables = [each.argval for each in steps if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    attributes = list(code.co_names)
    for inner in (names_in(each) for each in code.co_consts if isinstance(each, CodeType)):
        variables, attributes = variables + inner[0], attributes + inner[1]
    return variables, attributes
