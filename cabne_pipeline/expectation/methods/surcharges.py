"""Core payments as the VCG payment plus a surcharge, each with its own number of samples.

Most of the sampling error of a utility comes from the win probabilities and the VCG payment, which
thresholds give cheaply. Only the surcharge takes an auction for each bid, and it varies about half
as much.
"""

from functools import cached_property

import attrs

from cabne_pipeline.auctions.xor.allocation.market import market_of
from cabne_pipeline.auctions.xor.allocation.thresholds import Thresholds
from cabne_pipeline.expectation.method import Method
from cabne_pipeline.expectation.methods.thresholds import ThresholdSums
from cabne_pipeline.expectation.scenarios import Opponents
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import Workers

# Thresholds take this many times the samples, but no more than this many allocations in all.
_MORE, _MOST_ALLOCATIONS, _MOST_SAMPLES = 8, 2**27, 2**21


def _threshold_samples(opponents: Opponents) -> int:
    problem, samples = opponents.problem, opponents.sampling.samples
    allocations = len(market_of(problem.domain, problem.mechanism.reserve).parent)
    times = min(_MORE, _MOST_ALLOCATIONS // allocations // samples, _MOST_SAMPLES // samples)
    return samples << max(times.bit_length() - 1, 0)


def has_surcharges(opponents: Opponents) -> bool:
    """Whether core payments can be split in this way, with more samples for the VCG part."""
    problem, sampling = opponents.problem, opponents.sampling
    core = problem.mechanism.pricing == "core" and problem.domain.xor_sale and problem.slots <= 2
    usual = sampling.integration == "auto" and not sampling.draws_values
    if not (
        core and usual and problem.linear and problem.private and opponents.global_bidder is None
    ):
        return False
    return opponents.exact_terms is None and _threshold_samples(opponents) > sampling.samples


@attrs.define(eq=False, slots=False)
class Surcharges(Method):
    """Computes the VCG part from many samples and the surcharge from few. `auctions` is the method
    that would otherwise be used alone. Blocks stay independent of each other."""

    opponents: Opponents
    auctions: Method
    saving = 2

    @property
    def name(self) -> str:
        return f"{self.auctions.name} and thresholds"

    @property
    def work(self) -> tuple[float, float]:
        return self.auctions.work

    @cached_property
    def _few(self) -> ThresholdSums:
        return ThresholdSums(self.opponents)

    @cached_property
    def many(self) -> ThresholdSums:
        samples = _threshold_samples(self.opponents)
        # With so many samples "auto" might switch to an exact sum, whose blocks are dependent.
        sampling = attrs.evolve(self.opponents.sampling, samples=samples, integration="plain")
        return ThresholdSums(attrs.evolve(self.opponents, sampling=sampling))

    def thresholds(self, workers: Workers, whole: bool = True) -> Thresholds:
        return (self.many if whole else self._few).thresholds(workers, whole)

    def sums(
        self, bids: Floats, workers: Workers, parts: int, only: int | None
    ) -> tuple[Floats, Floats]:
        (_, paid), (_, vcg), (wins, closer) = (
            each.sums(bids, workers, parts, only) for each in (self.auctions, self._few, self.many)
        )
        return wins, closer + (paid - vcg)
