"""A prior as the value at each depth. The *depth* of a quantile q is −ln q: 0 at the top."""

import numpy as np

from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.strategies.grids import value_grid

# Depths are interpolated to within this much near the top, and less exactly far down.
_ERROR = 1e-6
# Nodes come this close to an end or a jump, as a share of the stakes.
_CLOSEST = 1e-9
_PASSES, _MOST_NODES = 48, 2**14
# Each of this many atoms is followed exactly. More are taken for a continuum.
_MOST_ATOMS = 2**12
# Below this, a cdf has lost its digits.
_UNDERFLOW = 1e-250


def depth_table(prior: Prior, floor: float, stakes: float) -> tuple[Floats, Floats]:
    """The prior as rising depths and falling values, to be interpolated linearly. A gap in the
    values repeats a depth, and an atom repeats a value. The last value holds at greater depths."""
    atoms = prior.mass_points if len(prior.mass_points) <= _MOST_ATOMS else np.zeros(0)
    values = atoms if len(atoms) and prior.atoms is not None else _nodes(prior, floor, stakes)
    below = np.where(np.isin(values, atoms), prior.mass_below(values), up_to := prior.cdf(values))
    shares, values = np.column_stack([below, up_to]).ravel()[::-1], np.repeat(values, 2)[::-1]
    fresh = np.append(True, (np.diff(shares) != 0) | (np.diff(values) != 0))
    shares, values = shares[fresh], values[fresh]
    known = int(np.count_nonzero(shares > _UNDERFLOW))
    depths = np.maximum.accumulate(-np.log(shares[:known]))
    above = values - prior.low
    if prior.atoms is not None or known < 2 or above[known - 1] <= 2 * _CLOSEST * stakes:
        return depths, values[:known]
    # Values too rare for the cdf must still bid well, so extend the tail as a power law.
    power = max(np.diff(depths[-2:])[0] / (np.log(above[known - 2] / above[known - 1]) or 1), 1)
    rest = np.geomspace(above[known - 1], _CLOSEST * stakes, 2**10)[1:]
    deeper = depths[-1] + power * np.log(above[known - 1] / rest)
    return np.append(depths, deeper), np.append(values[:known], prior.low + rest)


def _nodes(prior: Prior, floor: float, stakes: float) -> Floats:
    """The table's values: dense near the lowest winning bid and wherever the cdf bends."""
    start, width = max(prior.low, floor), prior.high - prior.low
    parts = [
        value_grid(prior, 2**9),
        prior.mass_points[:_MOST_ATOMS],
        start + np.geomspace(_CLOSEST * stakes, width, 2**9),
    ]
    values = np.unique(np.clip(np.concatenate(parts), prior.low, prior.high))
    depths, closest = _depths(prior, values), max(_CLOSEST * stakes, 8 * np.spacing(prior.high))
    rough = np.arange(len(values) - 1)
    for _ in range(_PASSES):
        rough = rough[values[rough + 1] - values[rough] > closest]
        middles = (values[rough] + values[rough + 1]) / 2
        found, guess = _depths(prior, middles), (depths[rough] + depths[rough + 1]) / 2
        allowed = np.minimum(_ERROR * (1 + found) ** 2, found / 1000 + 1e-14)
        bent = np.abs(found - guess) > allowed
        if not bent.any() or len(values) > _MOST_NODES:
            break
        rough = rough[bent]
        values = np.insert(values, rough + 1, middles[bent])
        depths = np.insert(depths, rough + 1, found[bent])
        rough = np.sort(np.concatenate([rough + np.arange(len(rough)) + half for half in (0, 1)]))
    return values


def _depths(prior: Prior, values: Floats) -> Floats:
    return -np.log(np.maximum(prior.cdf(values), _UNDERFLOW))
