"""A mechanism's trial auctions on one domain."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.guard import checked_outcome
from cabne_pipeline.auctions.trials import probe_bids
from cabne_pipeline.auctions.xor.market import market_of
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Mechanism

Outcome = tuple[Floats, Floats]
# In probability, or as a share of the largest bid; a convex solver is no more exact.
TOLERANCE = 1e-5


def allocations_of(domain: Domain) -> Indices:
    """(allocations, bidders): 0 for a loser, else 1 + the index of his award."""
    if domain.xor_sale:
        return np.asarray(market_of(domain, 0.0).option.T, np.int64)
    return domain.allocations


@attrs.frozen(eq=False)
class Trial:
    mechanism: Mechanism
    domain: Domain

    def __str__(self) -> str:
        return self.domain.name

    @cached_property
    def enumerable(self) -> bool:
        try:
            allocations_of(self.domain)
        except TooLargeError:
            return False
        return True

    @cached_property
    def bids(self) -> Floats:
        """Varied bids with ties and zeros; only a few where each needs integer programs."""
        if not self.enumerable:
            return probe_bids(self.domain, 16)[2::4]
        bids = probe_bids(self.domain, 400)
        bids[-1], bids[-2] = 0.0, self.domain.scale * (bids.max(axis=0) > 0)
        return self.domain.nearest_allowed(bids)

    @cached_property
    def outcome(self) -> Outcome:
        wins, payments = self.run(self.bids)
        return wins.copy(), payments.copy()

    @cached_property
    def slack(self) -> float:
        return TOLERANCE * float(self.bids.max())

    def run(self, bids: Floats) -> Outcome:
        return checked_outcome(self.mechanism, self.domain, bids)

    def difference(self, got: Outcome, wanted: Outcome, bids: Floats | None = None) -> str | None:
        """The first auction in which two outcomes differ."""
        bids = self.bids if bids is None else bids
        for what, these, those, slack in zip(
            ("wins", "payments"), got, wanted, (TOLERANCE, self.slack), strict=True
        ):
            if len(wrong := np.argwhere(np.abs(these - those) > slack)):
                row = wrong[0, 0]
                return f"{what} {show(these[row])}, not {show(those[row])}, at {show(bids[row])}"
        return None


def show(amounts: Floats) -> str:
    return str(np.vectorize(lambda amount: float(f"{amount:.7g}"))(amounts).tolist())
