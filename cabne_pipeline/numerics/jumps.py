"""Where utility jumps: at the thresholds that the opponents' atoms set."""

import attrs
import numpy as np

from cabne_pipeline.numerics.masses import bid_atoms, has_finite_bids
from cabne_pipeline.numerics.payoffs import Payoffs
from cabne_pipeline.numerics.samplers import PseudoRandom
from cabne_pipeline.records.errors import TooLargeError
from cabne_pipeline.records.fields import Floats

# Past the tie tolerance, and far below any ε: the supremum is often a limit from above.
NUDGE = 1e-10
# The threshold of a bundle that is out of the question.
_NEVER = 1e200
_PLAIN_SAMPLES = 2**9
_OPPOSING_BIDS = 2**10


def just_above(bids: Floats, scale: float) -> Floats:
    return np.asarray(bids + NUDGE * np.maximum(np.abs(bids), scale))


def top_value(payoffs: Payoffs) -> float:
    return max(float(each.high.max()) for each in payoffs.seat.domain.bidders) or 1.0


@attrs.frozen(eq=False)
class Jumps:
    """(n, r) thresholds with their weights. Of `sampled` ones, only repeats are atoms."""

    levels: Floats
    weights: Floats
    sampled: bool

    def heaviest(self, amounts: Floats, count: int) -> Floats:
        """Up to `count` of these (n,) amounts, one for each threshold, that carry most weight."""
        distinct, inverse, repeats = np.unique(amounts, return_inverse=True, return_counts=True)
        masses = np.bincount(inverse, self.weights) * (repeats > (2 if self.sampled else 0))
        masses *= np.abs(distinct) < _NEVER / 2
        heaviest = np.argsort(-masses, kind="stable")[:count]
        return np.asarray(distinct[heaviest[masses[heaviest] > 0]])


def jumps_of(payoffs: Payoffs) -> Jumps:
    """The thresholds of the efficient allocation. For a rule with another allocation they are a
    guess, and so are the opponents' own bids."""
    seat, slots = payoffs.seat, len(payoffs.reserves)
    if seat.rival is not None and not payoffs.by_thresholds:  # The scenarios lack his bid.
        payoffs = payoffs.resampled(
            samples=_PLAIN_SAMPLES, blocks=1, sampler=PseudoRandom(), integration="plain"
        )
    levels, weights = [np.zeros((1, slots))], [np.zeros(1)]
    if seat.dependence < 1:
        try:
            found = payoffs.thresholds(whole=False)
            levels, weights = [found.levels + payoffs.reserves], [found.weights]
        except TooLargeError:  # Only a rule that is not efficient can run in such a domain.
            pass
    if not seat.mechanism.efficient:
        bids, masses = _opposing_bids(payoffs)
        for slot in np.eye(slots, dtype=np.bool_):
            for _ in range(3 if payoffs.sampled else 1):  # They are atoms, so they must repeat.
                levels.append(np.where(slot, bids[:, None], _NEVER))
                weights.append(masses / slots)
    shares = np.concatenate(weights)
    return Jumps(np.concatenate(levels), shares / (shares.sum() or 1), payoffs.sampled)


def _opposing_bids(payoffs: Payoffs) -> tuple[Floats, Floats]:
    seat, levels, weights = payoffs.seat, [np.zeros(1)], [np.ones(1)]
    for bidder in seat.domain.bidders:
        strategy = seat.profile[bidder.name]
        if bidder is not payoffs.bidder and has_finite_bids(bidder, strategy):
            bids, masses = bid_atoms(bidder, strategy)
            levels.append(bids.ravel())
            weights.append(np.repeat(masses, bids.shape[1]))
    distinct, inverse = np.unique(np.concatenate(levels), return_inverse=True)
    masses = np.bincount(inverse, np.concatenate(weights)).astype(np.float64)
    heaviest = np.argsort(-masses, kind="stable")[:_OPPOSING_BIDS]
    return distinct[heaviest], masses[heaviest] / masses.sum()


def single_bid_jumps(payoffs: Payoffs) -> Floats:
    """(m, 1) bids just past the thresholds of a bidder whose further bids are cheap."""
    jumps = jumps_of(payoffs)
    distinct = np.unique(jumps.levels)
    if not payoffs.linear:  # Each bid then costs a utility at each value.
        heavy = jumps.heaviest(jumps.levels[:, 0], 1024)
        distinct = np.union1d(heavy, distinct[:: len(distinct) // 2048 + 1])
    return just_above(distinct, top_value(payoffs))[:, None]
