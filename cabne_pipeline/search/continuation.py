"""Tidying the ends of a strategy, where many bids are equally good.

Above all opposing bids, or below them, many bids earn the same, and a search may stop at any.
"""

import attrs
import numpy as np

from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import Cellwise, PiecewiseLinear, Strategy
from cabne_pipeline.search.rounds import careful_payoffs, measured
from cabne_pipeline.strategies.mirroring import mirrored

# A bid is as good as another if it earns no more than this share of ε less.
_AS_GOOD = 0.02
# An end strays if it is off the line by this share of the stakes, and by this many times what the
# line rises there. It spans at most this share of the control points.
_OFF, _TIMES_THE_RISE, _LONGEST = 0.01, 2, 1 / 8


def continued(state: State) -> StrategyProfile:
    """The profile in which stray bids at either end of a strategy are replaced by a straight
    continuation of the rest, unless that raises the loss."""
    mended: dict[str, Strategy] = {}
    for name in state.leaders:
        strategy = state.profile[name]
        if isinstance(strategy, PiecewiseLinear) and strategy.shape == (1, 1):
            values, bids = strategy.axes[0], strategy.bids[:, 0]
            bids = _last_end(state, name, values, bids)
            bids = _last_end(state, name, values[::-1], bids[::-1])[::-1]
            if not np.array_equal(bids, strategy.bids[:, 0]):
                mended[name] = attrs.evolve(strategy, bids=bids[:, None])
    tabled = all(isinstance(state.profile[n], PiecewiseLinear | Cellwise) for n in state.leaders)
    if not mended or not tabled:
        return state.profile
    profile = mirrored(state.profile, state.links, mended)
    allowed = measured(state, state.profile).loss + _AS_GOOD * state.epsilon
    return (
        profile
        if measured(state, profile).loss <= max(allowed, state.epsilon / 4)
        else state.profile
    )


def _last_end(state: State, name: str, values: Floats, bids: Floats) -> Floats:
    """The bids, with the longest final run that strays to no advantage put back in line."""
    length = int(_LONGEST * len(values))
    for run in np.unique(np.geomspace(1, max(length, 1), 8).astype(int))[::-1][: 8 * (length > 0)]:
        last, first = -run - 1, -run - 1 - max(run, 2)
        slope = (bids[last] - bids[first]) / (values[last] - values[first])
        line = np.maximum(bids[last] + slope * (values[-run:] - values[last]), 0)
        off = np.abs(bids[-run:] - line).max()
        if off < max(_OFF * state.domain.stakes, _TIMES_THE_RISE * abs(line[-1] - bids[last])):
            continue
        pairs = np.column_stack([bids[-run:], line])[..., None]
        utilities = careful_payoffs(state, name, state.profile)(values[-run:, None], pairs)
        if (utilities[:, 0] - utilities[:, 1]).max() <= _AS_GOOD * state.epsilon:
            return np.append(bids[:-run], line)
    return bids
