"""Translates strategies between the user's auction and its equivalent."""

from collections.abc import Callable
from math import prod

import attrs
import numpy as np

from cabne_pipeline.auctions.instruments.equivalent import Equivalent
from cabne_pipeline.records.bidder import GRID_VALUES, Bidder
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import (
    Formula,
    Mixed,
    Parametric,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
    Truthful,
)
from cabne_pipeline.strategies.cells import convert

# Truthful bids at up to this many values are translated one by one.
_MOST_LISTED = 2**16


@attrs.frozen(eq=False)
class Translation:
    """Takes one bidder's values, bids and strategies from the `source` record to the `target`.

    Attributes:
        stretch: the target's values are this many times the source's.
        bids: translates (…, r) bids. Apart from rounding, it multiplies them by `matrix`.
        keeps_truth: whether the source's truthful strategy may stand for the target's.
    """

    source: Bidder
    target: Bidder
    stretch: float = 1.0
    bids: Callable[[Floats], Floats] = np.asarray
    matrix: Floats = attrs.Factory(lambda self: np.eye(self.source.shape[1]), takes_self=True)
    keeps_truth: bool = True

    @classmethod
    def forward(cls, equivalent: Equivalent, name: str) -> "Translation":
        own = equivalent.counterparts[name]
        matrix = np.eye(own.stated.shape[1])[:, own.slots] / own.factor
        keeps = own.bidder is own.stated or _truth_survives(
            own.stated, equivalent.forgives_rounding
        )
        return cls(own.stated, own.bidder, 1 / own.value_factor, own.counted, matrix, keeps)

    @classmethod
    def back(cls, equivalent: Equivalent, name: str) -> "Translation":
        own = equivalent.counterparts[name]
        matrix = own.spreading * own.factor
        return cls(own.bidder, own.stated, own.value_factor, own.submitted, matrix)

    def values(self, values: Floats) -> Floats:
        """Translates (…, d) values. The ends of the value space map exactly onto each other."""
        moved = np.where(values == self.source.low, self.target.low, values * self.stretch)
        return np.where(values == self.source.high, self.target.high, moved)

    def _edges(self, edges: Floats, axis: int) -> Floats:
        """Translates amounts of one value. Neighbouring floats stay apart, and so keep a jump."""
        distinct, index = np.unique(edges, return_inverse=True)
        moved = self.values(np.tile(distinct[:, None], len(self.source.values)))[:, axis]
        while (merged := np.flatnonzero(np.diff(moved) <= 0)).size:
            moved[merged + 1] = np.nextafter(moved[merged], np.inf)
        return moved[index.reshape(edges.shape)]

    def __call__(self, strategy: Strategy) -> Strategy:
        match strategy:
            case _ if self.source is self.target:
                return strategy
            case Formula(function=_Translated(by=other, strategy=first)) if (
                other.source == self.target
            ):
                return first
            case Truthful() if self.keeps_truth and strategy == self.source.truthful:
                return self.target.truthful
            case Truthful() if (count := _count_of_values(self.source)) <= _MOST_LISTED:
                return self(convert(self.source, strategy, int(count), "corner"))
            case PiecewiseLinear(axes=axes):
                moved = [self._edges(axis, k) for k, axis in enumerate(axes)]
                return attrs.evolve(strategy, axes=moved, bids=self.bids(strategy.bids))
            case PiecewiseConstant(partition=cells) | Mixed(partition=cells):
                corners = np.stack([cells.lower.T, cells.upper.T], axis=1)
                lower, upper = np.stack([self._edges(c, k) for k, c in enumerate(corners)], axis=2)
                bids = self.bids(strategy.bids)
                return attrs.evolve(strategy, partition=Partition(lower, upper), bids=bids)
            case Parametric(limits=limits) if (
                self.keeps_truth and limits.truthful == self.source.truthful
            ):
                return self._parametric(strategy)
        return Formula(_Translated(self, strategy), self.target.shape, self.target.name)

    def _parametric(self, strategy: Parametric) -> Parametric:
        features, limits = strategy.features, strategy.limits
        # Limits may be in any order and above any budget, so they are not translated as bids are.
        floors, ceilings = np.stack([limits.floors, limits.ceilings]) @ self.matrix
        return Parametric(
            attrs.evolve(features, scales=self.values(features.scales.T).T),
            attrs.evolve(limits, truthful=self.target.truthful, floors=floors, ceilings=ceilings),
            strategy.coefficients @ self.matrix,
        )


@attrs.frozen
class _Translated:
    """The bids of any strategy, translated as they are made."""

    by: Translation
    strategy: Strategy

    def __call__(self, values: Floats) -> Floats:
        source = self.by.source
        own = np.clip(values / self.by.stretch, source.low, source.high)
        return self.by.bids(source.allowed.nearest(self.strategy(own)))


def _truth_survives(bidder: Bidder, forgives_rounding: bool) -> bool:
    """Whether the bidder's truthful bids, as they are counted, do just what the truthful bids of
    the equivalent auction do. A step may round them the other way, and a total budget is shared
    among other bids. Where only equal bids tie, no amount may be bid with positive probability."""
    if bidder.step is not None or bidder.allowed.together:
        return False
    if not (bidder.may_bid_truthfully or not bidder.allowed.sorted):
        return False
    varying = bidder.truthful.worth.any(axis=1) | (bidder.top_bids == 0)
    atomless = all(prior.continuous for prior in bidder.values) and bidder.budget is None
    return forgives_rounding or (atomless and bool(varying.all()))


def _count_of_values(bidder: Bidder) -> float:
    sizes = (np.inf if prior.atoms is None else len(prior.atoms) for prior in bidder.values)
    return prod(sizes) if len(bidder.values) <= GRID_VALUES else np.inf


def equivalent_profile(equivalent: Equivalent, profile: StrategyProfile) -> StrategyProfile:
    """The profile of the equivalent auction that stands for the user's."""
    names = equivalent.counterparts
    return StrategyProfile({n: Translation.forward(equivalent, n)(profile[n]) for n in names})


def stated_strategies(equivalent: Equivalent, profile: StrategyProfile) -> StrategyProfile:
    """The user's strategies for those of the equivalent auction. The excluded get none."""
    return StrategyProfile({n: Translation.back(equivalent, n)(s) for n, s in profile.items()})


def attainable(equivalent: Equivalent, profile: StrategyProfile) -> StrategyProfile:
    """The profile of the equivalent auction that results if this one is translated for the user.

    Not every amount is the quotient of some bid, and one float more can break a tie. So this is the
    profile that must be certified.
    """
    if equivalent.forgives_rounding:
        return profile
    changed: dict[str, Strategy] = {}
    for name, strategy in profile.items():
        forward, back = Translation.forward(equivalent, name), Translation.back(equivalent, name)
        if isinstance(strategy, Truthful):
            changed[name] = forward(back(strategy))
        elif isinstance(strategy, PiecewiseLinear | PiecewiseConstant | Mixed):
            bids = forward.bids(back.bids(strategy.bids))
            if not np.array_equal(bids, strategy.bids):
                changed[name] = attrs.evolve(strategy, bids=bids)
    return profile.replace(changed)
