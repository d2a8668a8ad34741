"""What resolving utility to within ε takes.

The *resolution* is the stakes over ε. A bid's error costs its square where utility is smooth,
and itself where utility jumps, so grids grow with the root of the resolution or in proportion.
The factors are the least that reach the target on the benchmarks. The upper limits hold time and
memory down; past them, the schedule still refines.
"""

from math import ceil, log2
from typing import NamedTuple

from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.expectation.payoffs import Payoffs

_COARSEST, _FINEST = 10.0, 1e9
# With one winner, neighbouring bids differ by this share of ε. The rest is left for margins.
BID_STEP = 0.5


class Growth(NamedTuple):
    """`factor` times some quantity, but at `least` and at `most` this much."""

    factor: float
    least: int
    most: int

    def points(self, quantity: float) -> int:
        return min(max(ceil(self.factor * quantity), self.least), self.most)

    def samples(self, quantity: float) -> int:
        """A power of two, at which Sobol points are most even."""
        return min(max(int(2 ** round(log2(self.factor * quantity))), self.least), self.most)


def resolution(payoffs: Payoffs, epsilon: float) -> float:
    return min(max(payoffs.problem.domain.stakes / epsilon, _COARSEST), _FINEST)


def has_jumps(payoffs: Payoffs) -> bool:
    """Core payments rise from the threshold, so that utility only bends where a bid begins to
    win. Under other rules it may jump there."""
    return payoffs.problem.mechanism.pricing in ("bid", "other")


def samples_for(payoffs: Payoffs, epsilon: float) -> int:
    """So many that the error of an integral is a small part of ε."""
    fine, dimensions = resolution(payoffs, epsilon), max(payoffs.method.opponents.dimensions, 1)
    # Sobol points integrate a jump in d dimensions with an error of n^(−(d+1)/2d).
    for_a_jump = float(fine ** (2 * dimensions / (dimensions + 1)))
    most = 2**17 if payoffs.linear else 2**13  # Without Lemma 1, each value pays anew.
    match payoffs.method.regime:
        case Regime.HIGHEST_BID:  # These are quantiles of one bid, and cost little.
            return 2**16
        case Regime.SMOOTH:
            # Few samples would miss the tail against which the highest values bid.
            least = 2**14 if payoffs.problem.domain.long_tailed else 2**9
            growth = Growth(factor=2 if dimensions == 1 else 16, least=least, most=2**16)
            return growth.samples(fine**0.5) // (1 if payoffs.linear else 4)
        case Regime.THRESHOLDS:
            growth = Growth(factor=16 if payoffs.problem.slots == 1 else 2, least=2**16, most=2**21)
        case Regime.PIECES if payoffs.problem.slots > 1:
            growth = Growth(factor=4, least=2**14, most=2**17)
        case Regime.BISECTED | Regime.PIECES:
            growth = Growth(factor=6, least=2**13, most=2**18)
        case Regime.CORRELATED:
            growth = Growth(factor=8, least=2**13, most=2**15)
        case Regime.MANY_THRESHOLDS:
            growth = Growth(factor=1, least=2**14, most=most)
        case Regime.GENERAL:
            growth = Growth(factor=0.5 if has_jumps(payoffs) else 0.2, least=2**13, most=most)
    return growth.samples(for_a_jump) // payoffs.method.saving
