"""Arrays in JSON: short ones as lists, long ones compressed and stored once however often used."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from cabne_pipeline.files.text.reading import MEBIBYTE
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats

MAX_UNPACKED_BYTES = 2048 * MEBIBYTE
_LONGEST_LIST = 16
_REFERENCE = "$array"


class Packer:
    """Collects the long arrays that the JSON encoder meets, and gives it references to them."""

    def __init__(self) -> None:
        self._places: dict[tuple[tuple[int, ...], bytes], int] = {}

    def add(self, array: Floats) -> Any:
        if 0 < array.size <= _LONGEST_LIST and np.isfinite(array).all():
            return array.tolist()
        content = (array.shape, array.astype("<f8", copy=False).tobytes())
        return {_REFERENCE: str(self._places.setdefault(content, len(self._places)))}

    def packed(self) -> list[dict[str, Any]]:
        return [
            {"shape": shape, "data": base64.b64encode(zlib.compress(data, 1)).decode()}
            for shape, data in self._places
        ]


def unpack(data: Any, packed: Any) -> Any:
    """`data` with each reference replaced by its array."""
    try:
        sizes = [8 * math.prod(_shape(entry["shape"])) for entry in packed]
        arrays: dict[int, Floats] = {}
        total = 0

        def filled(item: Any) -> Any:
            nonlocal total
            if isinstance(item, list):
                return [filled(each) for each in item]
            if not isinstance(item, dict):
                return item
            if not isinstance(item.get(_REFERENCE), str):
                return {key: filled(each) for key, each in item.items()}
            place = int(item[_REFERENCE])
            total += sizes[place]  # Each use counts, since every record takes its own copy.
            if total > MAX_UNPACKED_BYTES:
                raise TooLargeError(
                    f"the arrays take {total:,} bytes or more; "
                    f"the limit is {MAX_UNPACKED_BYTES // MEBIBYTE} MiB"
                )
            if place not in arrays:
                arrays[place] = _array(packed[place], sizes[place])
            return arrays[place]

        return filled(data)
    except TooLargeError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"arrays: the data are damaged ({error})") from None


def _shape(shape: Any) -> list[int]:
    if len(shape) > 32 or not all(0 <= size == int(size) for size in shape):
        raise ValueError("a shape must list whole numbers")
    return [int(size) for size in shape]


def _array(entry: dict[str, Any], size: int) -> Floats:
    stream = zlib.decompressobj()
    data = stream.decompress(base64.b64decode(entry["data"]), size + 1)
    if len(data) != size or not stream.eof:
        raise ValueError("an array does not have its stated size")
    return np.frombuffer(data, "<f8").reshape(_shape(entry["shape"]))
