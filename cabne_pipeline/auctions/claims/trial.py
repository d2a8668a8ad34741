"""A mechanism's trial auctions on one domain."""

from functools import cached_property

import attrs
import numpy as np

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.guard import SelfChecking, checked_outcome
from cabne_pipeline.auctions.trials import probe_bids, trial_bids
from cabne_pipeline.auctions.xor.allocation.market import market_of
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile

Outcome = tuple[Floats, Floats]
# Chances that were computed in single precision are off by less than this.
CHANCE_SLACK = 1e-6
# Payments may be off by a fraction of the stakes plus a fraction of the largest bid.
_OF_STAKES, _OF_BIDS = 1e-6, 1e-9
# A convex solver's payments are only this exact, as a share of the largest bid.
_OF_A_SOLVER = 1e-4
# How many auctions are tried before a certificate; fewer if each needs a convex program.
_AUCTIONS, _CONVEX_PROGRAMS = 2**14, 2**8


def allocations_of(domain: Domain) -> Indices:
    """All (allocations, bidders) allocations: 0 for a loser, else 1 + the index of the award."""
    if domain.xor_sale:
        return np.asarray(market_of(domain, 0.0).option.T, np.int64)
    return domain.allocations


@attrs.frozen(eq=False)
class Trial:
    """Test auctions of a mechanism, at the `given` bids or else at some hundreds of varied ones."""

    mechanism: Mechanism
    domain: Domain
    given: Floats | None = None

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
        if self.given is not None:
            return self.given
        if not self.enumerable:
            return probe_bids(self.domain, 16)[2::4]
        bids = probe_bids(self.domain, 400)
        bids[-1], bids[-2] = 0.0, self.domain.scale * (bids.max(axis=0) > 0)
        return self.domain.nearest_allowed(bids)

    @cached_property
    def outcome(self) -> Outcome:
        wins, payments = self.run(self.bids)
        return wins.copy(), payments.copy()

    def slack(self, bids: Floats) -> Floats:
        """For each auction: by how much a payment may miss a claim and not refute it."""
        largest = bids.reshape(len(bids), -1).max(axis=1)
        share = _OF_A_SOLVER if _uses_solver(self.mechanism) else _OF_BIDS
        return np.asarray(_OF_STAKES * self.domain.stakes + share * largest)

    def run(self, bids: Floats) -> Outcome:
        return checked_outcome(self.mechanism, self.domain, bids)

    def difference(self, got: Outcome, wanted: Outcome, bids: Floats | None = None) -> str | None:
        """Describes the first auction in which two outcomes differ beyond the slack, if any."""
        bids = self.bids if bids is None else bids
        slacks = CHANCE_SLACK, self.slack(bids)
        for what, these, those, slack in zip(
            ("wins", "payments"), got, wanted, slacks, strict=True
        ):
            errors = np.abs(these - those).reshape(len(bids), -1).max(axis=1)
            for row in np.flatnonzero(errors > slack)[:1]:
                return f"{what} {show(these[row])}, not {show(those[row])}, at {show(bids[row])}"
        return None


def trial_against(
    mechanism: Mechanism, domain: Domain, profile: StrategyProfile, share: float = 1.0
) -> Trial:
    """A trial of the auctions that a certificate for this profile depends on: the profile's own
    bids, any bids in the range of the values, and now and then a far lower or far higher bid."""
    count = int(share * (_CONVEX_PROGRAMS if _uses_solver(mechanism) else _AUCTIONS))
    bids, rng = trial_bids(domain, profile, count), np.random.default_rng(0)
    rows = rng.choice(count, count // 8, replace=False)
    factors = 10 ** rng.uniform(-3, 3, (len(rows), 1))
    bids[rows, rng.integers(len(domain.bidders), size=len(rows))] *= factors
    return Trial(mechanism, domain, domain.nearest_allowed(np.minimum(bids, MAX_BID)))


def _uses_solver(mechanism: Mechanism) -> bool:
    return isinstance(mechanism.outcome, SelfChecking) and mechanism.outcome.selects_core


def show(amounts: Floats) -> str:
    """The amounts as text for a message, to seven significant digits."""
    return str(np.vectorize(lambda amount: float(f"{amount:.7g}"))(amounts).tolist())
