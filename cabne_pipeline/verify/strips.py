"""Scenarios that a box of bids leaves undecided between just two options, counted in bins.

Which of the two wins depends on one number: the difference of their thresholds. So every box
inside finds their masses in a running sum, however many they are. A bin that the box touches
counts as undecided, which can only raise its bound. Losing is the option after the last bundle,
with a bid and a threshold of zero.

Smaller boxes leave further scenarios with two options, and these fill a layer of their own.
"""

from typing import NamedTuple

import numpy as np

from cabne_pipeline.kernels.compiled import inlined, subroutine
from cabne_pipeline.records.fields import Floats, Indices

_LAYERS, _MOST_BINS = 6, 2**18
# A layer must take this many scenarios, and this share of the undecided ones.
_FEWEST, _SHARE = 2**8, 3 / 4
# Filling this many bins costs about as much as visiting one scenario.
_BINS_PER_SCENARIO = 8
# No scenario in a bin has a tie wider than this share of it.
_TIE = 1 / 8


class Strips(NamedTuple):
    """One for each pair of options, in each layer. Bins are `width` wide."""

    options: Indices  # by pair: the two, in order
    pairs: Indices  # by mask of possibilities: the pair, or −1
    starts: Floats  # the difference at which the first bin begins
    ends: Indices  # the last bin
    below: Floats  # the mass in the bins before each
    width: float


def strips_for(slots: int, width: float, scenarios: int) -> Strips:
    options = np.column_stack(np.triu_indices(slots + 1, 1)).astype(np.int64)
    pairs, shape = np.full(2 << slots, -1), (_LAYERS, len(options))
    pairs[(1 << options).sum(axis=1)] = np.arange(len(options))
    below = np.zeros((*shape, min(_BINS_PER_SCENARIO * scenarios, _MOST_BINS) + 1))
    return Strips(options, pairs, np.zeros(shape), np.zeros(shape, np.int64), below, width)


@inlined
def _leads(strips: Strips, pair: int, low: Floats, high: Floats) -> tuple[float, float]:
    """The least and the most by which the first option's bid exceeds the second's."""
    first, second = strips.options[pair, 0], strips.options[pair, 1]
    if second == len(low):
        return low[first], high[first]
    return low[first] - high[second], high[first] - low[second]


@inlined
def _bin(strips: Strips, layer: int, pair: int, difference: float) -> int:
    place = (difference - strips.starts[layer, pair]) / strips.width
    return int(min(max(place, 0.0), strips.ends[layer, pair]))


@subroutine
def layer_pays(
    strips: Strips, layer: int, count: int, low: Floats, high: Floats, masks: Indices
) -> bool:
    """For a box in which `count` scenarios have these `masks`."""
    if count < _FEWEST or layer == _LAYERS:
        return False
    span = 0.0
    for pair in range(len(strips.options)):
        least, most = _leads(strips, pair, low, high)
        if most - least >= (strips.below.shape[2] - 1) * strips.width:
            return False
        span += most - least
    between_two = undecided = 0
    for row in range(count):
        between_two += int(strips.pairs[masks[row]] >= 0)
        undecided += int(masks[row] & (masks[row] - 1) != 0)
    for_the_bins = span / strips.width / _BINS_PER_SCENARIO
    return between_two >= max(_SHARE * undecided, for_the_bins, _FEWEST)


@subroutine
def fill_layer(
    strips: Strips,
    layer: int,
    scenarios: Floats,
    count: int,
    low: Floats,
    high: Floats,
    masks: Indices,
) -> None:
    """From the first `count` scenarios and their `masks` in this box, which become 0 if binned."""
    slots, below, ends = len(low), strips.below[layer], strips.ends[layer]
    tolerances, weights = scenarios[slots], scenarios[slots + 1]
    for pair in range(len(ends)):
        least, most = _leads(strips, pair, low, high)
        strips.starts[layer, pair] = least
        ends[pair] = int(min((most - least) / strips.width, below.shape[1] - 2))
        below[pair, : ends[pair] + 2] = 0.0
    for row in range(count):
        pair = strips.pairs[masks[row]]
        if pair >= 0 and tolerances[row] <= _TIE * strips.width:
            first, second = strips.options[pair, 0], strips.options[pair, 1]
            difference = scenarios[first, row] - (scenarios[second, row] if second < slots else 0)
            below[pair, _bin(strips, layer, pair, difference) + 1] += weights[row]
            masks[row] = 0
    for pair in range(len(ends)):
        for place in range(ends[pair] + 1):
            below[pair, place + 1] += below[pair, place]


@subroutine
def add_layers(strips: Strips, layers: int, low: Floats, high: Floats, masses: Floats) -> None:
    """Adds to the `masses` by mask, for a box inside those that filled the first `layers`."""
    tie = _TIE * strips.width
    for layer in range(layers):
        for pair in range(len(strips.options)):
            least, most = _leads(strips, pair, low, high)
            first, second = 1 << strips.options[pair, 0], 1 << strips.options[pair, 1]
            surely = strips.below[layer, pair, _bin(strips, layer, pair, least - tie)]
            possibly = strips.below[layer, pair, _bin(strips, layer, pair, most + tie) + 1]
            masses[first] += surely
            masses[first | second] += possibly - surely
            masses[second] += strips.below[layer, pair, strips.ends[layer, pair] + 1] - possibly
