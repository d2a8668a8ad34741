"""Translates strategies between the user's auction and its equivalent."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from cabne_pipeline.auctions.instruments.equivalent import Equivalent
from cabne_pipeline.records.bidder import Bidder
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
)


@attrs.frozen(eq=False)
class Translation:
    """Takes one bidder's values, bids and strategies from the `source` record to the `target`.

    The target's values are `stretch` times the source's, and `bids` translates (…, r) bids.
    """

    source: Bidder
    target: Bidder
    stretch: float
    bids: Callable[[Floats], Floats]

    @classmethod
    def forward(cls, equivalent: Equivalent, name: str) -> "Translation":
        own = equivalent.counterparts[name]
        return cls(own.stated, own.bidder, 1 / own.value_factor, partial(equivalent.counted, name))

    @classmethod
    def back(cls, equivalent: Equivalent, name: str) -> "Translation":
        own = equivalent.counterparts[name]
        return cls(own.bidder, own.stated, own.value_factor, partial(equivalent.submitted, name))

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
            case _ if strategy == self.source.truthful:
                return self.target.truthful
            case PiecewiseLinear(axes=axes):
                moved = [self._edges(axis, k) for k, axis in enumerate(axes)]
                return attrs.evolve(strategy, axes=moved, bids=self._allowed(strategy.bids))
            case PiecewiseConstant(partition=cells) | Mixed(partition=cells):
                corners = np.stack([cells.lower.T, cells.upper.T], axis=1)
                lower, upper = np.stack([self._edges(c, k) for k, c in enumerate(corners)], axis=2)
                bids = self._allowed(strategy.bids)
                return attrs.evolve(strategy, partition=Partition(lower, upper), bids=bids)
            case Parametric(features=features, limits=old) if old.truthful == self.source.truthful:
                floors, ceilings = self.bids(old.floors), self.bids(old.ceilings)
                signed = (self.bids(np.maximum(s * strategy.coefficients, 0)) for s in (1, -1))
                return Parametric(
                    attrs.evolve(features, scales=self.values(features.scales.T).T),
                    attrs.evolve(
                        old, truthful=self.target.truthful, floors=floors, ceilings=ceilings
                    ),
                    np.subtract(*signed),
                )
        return Formula(partial(self._played, strategy), self.target.shape, self.target.name)

    def _allowed(self, bids: Floats) -> Floats:
        return self.target.allowed.nearest(self.bids(bids))

    def _played(self, strategy: Strategy, values: Floats) -> Floats:
        own = np.clip(values / self.stretch, self.source.low, self.source.high)
        return self._allowed(self.source.allowed.nearest(strategy(own)))


def equivalent_profile(equivalent: Equivalent, profile: StrategyProfile) -> StrategyProfile:
    """The profile of the equivalent auction that stands for the user's."""
    names = equivalent.counterparts
    return StrategyProfile({n: Translation.forward(equivalent, n)(profile[n]) for n in names})


def stated_strategies(equivalent: Equivalent, profile: StrategyProfile) -> StrategyProfile:
    """The user's strategies for those of the equivalent auction. The excluded get none."""
    return StrategyProfile({n: Translation.back(equivalent, n)(s) for n, s in profile.items()})
