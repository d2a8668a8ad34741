"""The plain entries of a saved record: numbers, text, arrays and free-form parameters."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from cabne_pipeline.files.saved.code import Missing, name_of
from cabne_pipeline.files.text.reading import quoted
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, number


def dump_float(value: float) -> float | str:
    return float(value) if math.isfinite(value) else str(float(value))


def read_float(data: Any) -> float:
    return float(data) if data in ("inf", "-inf", "nan") else number("the entry", data)


def read_integer(data: Any) -> int:
    # A long seed that was rewritten as a float has lost its last digits.
    is_whole = isinstance(data, float) and data.is_integer() and abs(data) < 2**53
    if isinstance(data, bool) or not (is_whole or isinstance(data, int)) or abs(data) > 2**64:
        raise InputError(f"expected a whole number of up to 64 bits, not {quoted(data)}")
    return int(data)


def read_string(data: Any) -> str:
    if not isinstance(data, str):
        raise InputError(f"expected text, not {quoted(data)}")
    return data


def read_array(data: Any) -> Floats:
    array = np.asarray(data)
    if array is not data and (array.dtype.kind not in "if" or not np.isfinite(array).all()):
        raise InputError(f"expected an array of finite numbers, not {quoted(data)}")
    return array


def dump_parameter(value: Any) -> Any:
    """Converts a parameter to plain data. A type that JSON lacks is wrapped in a tagged object."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, np.generic):
        return dump_parameter(value.item())
    if isinstance(value, numbers.Real):
        if isinstance(value, int):
            return value
        return float(value) if math.isfinite(value) else {"$float": str(value)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return {"$ndarray": value.astype(np.float64)}
    if isinstance(value, list):
        return [dump_parameter(each) for each in value]
    if isinstance(value, tuple):
        plain = all(type(each) is float for each in value)
        return {"$tuple": np.array(value) if plain else dump_parameter(list(value))}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: dump_parameter(each) for key, each in value.items()}
    return {"$code": name_of(value)}


def read_parameter(data: Any) -> Any:
    """The inverse of `dump_parameter`, except that code comes back as `Missing`."""
    match data:
        case np.ndarray():
            return data.tolist()
        case list():
            return [read_parameter(each) for each in data]
        case {"$float": str(text)}:
            return read_float(text)
        case {"$ndarray": list() | np.ndarray() as array}:
            return np.array(read_array(array))
        case {"$tuple": list() | np.ndarray() as items}:
            return tuple(read_parameter(items))
        case {"$code": str(name)}:
            return Missing(name)
        case dict():
            return {key: read_parameter(each) for key, each in data.items()}
    return data


def holds_missing(value: Any) -> bool:
    """Whether a parameter contains, at any depth, code that could not be restored."""
    items = value.values() if isinstance(value, dict) else value
    is_collection = isinstance(value, dict | list | tuple)
    return any(map(holds_missing, items)) if is_collection else isinstance(value, Missing)
