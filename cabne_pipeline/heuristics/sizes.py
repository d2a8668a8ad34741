"""Chooses sample sizes and grids that resolve utility to within ε.

The *resolution* is the stakes divided by ε. An error in a bid costs its square where utility is
smooth, and its full size where utility jumps. So grids grow with the square root of the resolution,
or in proportion to it. The factors are the least that reach the target on the benchmarks. The upper
limits hold time and memory down; past them, the schedule still refines.
"""

from math import ceil, log2
from typing import NamedTuple

from cabne_pipeline.expectation.method import Regime
from cabne_pipeline.expectation.payoffs import Payoffs

_COARSEST, _FINEST = 10.0, 1e9
# With one winner, neighbouring bids differ by this share of ε. The rest is left for margins.
BID_STEP = 0.5


class Growth(NamedTuple):
    """A size that is `factor` times some quantity, clipped to lie between `least` and `most`."""

    factor: float
    least: int
    most: int

    def points(self, quantity: float) -> int:
        """The size, rounded up to a whole number of grid points."""
        return min(max(ceil(self.factor * quantity), self.least), self.most)

    def samples(self, quantity: float) -> int:
        """The size as a power of two, at which Sobol points are most even."""
        return min(max(int(2 ** round(log2(self.factor * quantity))), self.least), self.most)


def resolution(payoffs: Payoffs, epsilon: float) -> float:
    """The stakes divided by `epsilon`, clipped to a sensible range."""
    return min(max(payoffs.problem.domain.stakes / epsilon, _COARSEST), _FINEST)


def has_jumps(payoffs: Payoffs) -> bool:
    """Whether utility may jump where a bid begins to win. Under VCG and core rules it only bends
    there, because payments rise from the threshold."""
    return payoffs.problem.mechanism.pricing in ("bid", "other")


def samples_for(payoffs: Payoffs, epsilon: float) -> int:
    """The number of samples at which the error of an integral should be a small part of ε."""
    fine, dimensions = resolution(payoffs, epsilon), max(payoffs.method.opponents.dimensions, 1)
    # Sobol points integrate a jump in d dimensions with an error of n^(−(d+1)/2d).
    for_a_jump = float(fine ** (2 * dimensions / (dimensions + 1)))
    most = 2**17 if payoffs.linear else 2**13  # Otherwise each value needs its own sum.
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
