"""Where only one can win: exact sums over the distribution of the highest opposing bid."""

from collections import Counter
from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.xor.allocation.market import TIE_TOLERANCE, bundle_reserves
from cabne_pipeline.auctions.xor.allocation.shares import net_bids
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds, highest_bid_thresholds
from cabne_pipeline.expectation.method import Method, Regime
from cabne_pipeline.expectation.methods.thresholds import threshold_outcomes
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.strategies.masses import bid_distribution


@attrs.define(eq=False, slots=False)
class HighestBid(Method):
    """Computes win probabilities and payments from the distribution of the highest opposing bid."""

    opponents: Opponents
    name = "highest-bid"
    by_thresholds = True
    sampled = False
    regime = Regime.HIGHEST_BID

    @property
    def terms(self) -> int:
        return len(self._highest.weights)

    def thresholds(self, workers: Workers, whole: bool = True) -> Thresholds:
        return self._highest

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        def add(_: tuple[bool, ...], nets: Floats) -> tuple[Floats, Floats]:
            return self.opponents.problem.offers(nets).sums(self._highest)

        return threshold_outcomes(self.opponents.problem, bids, add, (1,))

    @cached_property
    def _highest(self) -> Thresholds:
        problem, nodes = self.opponents.problem, self.opponents.sampling.samples
        reserves = bundle_reserves(problem.domain, problem.mechanism.reserve)[:, 0]
        others = problem.others
        kinds = {
            k: (id(plays), who.values, who.allowed, who.participation, reserves[k])
            for k, (who, plays) in others.items()
        }
        copies, examples = Counter(kinds.values()), {kind: k for k, kind in kinds.items()}
        floor, nets = -problem.domain.price_cap if problem.domain.procurement else 0.0, []
        for kind, k in examples.items():
            bids, masses = bid_distribution(*others[k], nodes)
            if problem.domain.procurement:
                accepted = -bids[:, 0] >= floor * (1 + TIE_TOLERANCE)
                own = np.where(accepted, np.maximum(-bids[:, 0], floor), -np.inf)
            else:
                own = net_bids(bids[:, 0], reserves[k])
            if (chance := others[k][0].participation) < 1:
                own, masses = np.append(-np.inf, own), np.append(1 - chance, chance * masses)
            nets.append((own, masses, copies[kind]))
        return highest_bid_thresholds(nets, floor, reserves[list(others)].max(initial=0.0))
