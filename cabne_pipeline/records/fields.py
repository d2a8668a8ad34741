"""Array types, converters and validators that the records share."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from cabne_pipeline.records.errors import InputError, TooLargeError

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
Validator = Callable[[Any, "attrs.Attribute[Any]", Any], None]
T = TypeVar("T")


def read_only(values: ArrayLike) -> Floats:
    """A private copy that cannot be written to."""
    array = np.array(values, dtype=np.float64, order="C")
    array.setflags(write=False)
    return array


def array_field() -> Any:
    """A read-only float array, compared by content."""
    return attrs.field(converter=read_only, eq=attrs.cmp_using(eq=np.array_equal), hash=False)


class FrozenMap(Mapping[str, T]):
    """A mapping that cannot be changed and, unlike a mapping proxy, can go to a worker."""

    def __init__(self, items: Mapping[str, T] | Iterable[tuple[str, T]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> T:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items))

    def __repr__(self) -> str:
        return repr(self._items)


def frozen_map(items: Mapping[str, Any]) -> Mapping[str, Any]:
    """An immutable copy of a mapping."""
    return FrozenMap(items)


def frozen_arrays(arrays: Mapping[str, ArrayLike]) -> Mapping[str, Floats]:
    """An immutable mapping of read-only copies of these arrays."""
    return FrozenMap({name: read_only(array) for name, array in arrays.items()})


def names(items: str | Iterable[str]) -> tuple[str, ...]:
    """The names as a tuple. A single string is one name, not a sequence of letters."""
    return (items,) if isinstance(items, str) else tuple(items)


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a float. Raises `InputError` unless it is finite and within [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {result}")
    if not low <= result <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {wanted}, not {result:g}")
    return result


def positive(name: str, value: object) -> float:
    """`value` as a float. Raises `InputError` unless it is finite and above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be greater than 0, not {result:g}")
    return result


def whole(name: str, value: object, low: int, limit: int) -> int:
    """`value` as an int. Raises `InputError` unless it is an integer from `low` to `limit`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")
    if int(value) > limit:
        raise TooLargeError(f"{name} is {int(value):,}; the limit is {limit:,}")
    return int(value)


def choice(name: str, value: object, allowed: Iterable[str]) -> str:
    """`value` itself. Raises `InputError` unless it is one of the `allowed` strings."""
    options = list(allowed)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r}")
    return value


def flag(name: str, value: object) -> bool:
    """`value` itself. Raises `InputError` unless it is True or False."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return value


def checked(check: Callable[..., object], *limits: object) -> Validator:
    """An attrs validator from one of the checks above. It accepts None if that is the default."""

    def validate(_: Any, attribute: "attrs.Attribute[Any]", value: Any) -> None:
        if value is not None or attribute.default is not None:
            check(attribute.name, value, *limits)

    return validate
