"""The upper envelope of a table's planes u = v·slope − payment, at many values."""

import numpy as np

from cabne_pipeline.kernels.compiled import inlined, kernel
from cabne_pipeline.records.fields import Floats, Indices

_DEPTH = 24
_DIRECT = 2**16


def best_planes(slopes: Floats, payments: Floats, values: Floats) -> Indices:
    """For each of (q, d) values, the index of the plane with the highest utility there."""
    if len(slopes) * len(values) <= _DIRECT:
        return np.asarray((values @ slopes.T - payments).argmax(axis=1))
    best = np.zeros(len(values), np.int64)
    planes = np.empty(len(slopes) * (_DEPTH + 2), np.int64)
    planes[: len(slopes)] = np.arange(len(slopes))
    arrays = (np.require(a, np.float64, ["C", "W"]) for a in (slopes, payments, values))
    slopes, payments, values = arrays
    stack, box = np.zeros((_DEPTH + 2, 5), np.int64), np.zeros((2, values.shape[1]))
    _descend(slopes, payments, values, np.arange(len(values)), planes, stack, box, best)
    return best


@inlined
def _highest(slopes: Floats, payments: Floats, planes: Indices, value: Floats) -> int:
    best, height = planes[0], -np.inf
    for plane in planes:
        utility = -payments[plane]
        for axis in range(len(value)):
            utility += slopes[plane, axis] * value[axis]
        if utility > height:
            best, height = plane, utility
    return int(best)


@kernel
def _descend(
    slopes: Floats,
    payments: Floats,
    values: Floats,
    order: Indices,
    planes: Indices,
    stack: Indices,
    box: Floats,
    best: Indices,
) -> None:
    """Halves the values' bounding box again and again, each time dropping the planes that lie
    beneath the centre's best plane throughout the box."""
    centre, radius = box[0], box[1]
    stack[0, 1], stack[0, 3], pending = len(values), len(slopes), 1
    while pending:
        pending -= 1
        start, stop, first, last, depth = stack[pending]
        if stop - start <= 3 or last - first <= 8 or depth == _DEPTH:
            for place in range(start, stop):
                value = values[order[place]]
                best[order[place]] = _highest(slopes, payments, planes[first:last], value)
            continue
        widest = 0
        for axis in range(len(centre)):
            low, high = np.inf, -np.inf
            for place in range(start, stop):
                low = min(low, values[order[place], axis])
                high = max(high, values[order[place], axis])
            centre[axis], radius[axis] = (low + high) / 2, (high - low) / 2
            if radius[axis] > radius[widest]:
                widest = axis
        central, end = _highest(slopes, payments, planes[first:last], centre), last
        for plane in planes[first:last]:
            lead = payments[central] - payments[plane]
            for axis in range(len(centre)):
                tilt = slopes[plane, axis] - slopes[central, axis]
                lead += tilt * centre[axis] + abs(tilt) * radius[axis]
            planes[end] = plane
            end += int(lead > 0 or plane == central)
        middle = start
        for place in range(start, stop):
            if values[order[place], widest] < centre[widest]:
                order[middle], order[place] = order[place], order[middle]
                middle += 1
        for begin, finish in ((start, middle), (middle, stop)):
            stack[pending, 0], stack[pending, 1] = begin, finish
            stack[pending, 2], stack[pending, 3], stack[pending, 4] = last, end, depth + 1
            pending += 1
