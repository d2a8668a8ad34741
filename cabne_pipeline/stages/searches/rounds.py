"""The sizes and samples of a round of any search."""

from itertools import count
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.numerics.effort import Effort, Regime, effort_for
from cabne_pipeline.numerics.payoffs import Payoffs, payoffs_for
from cabne_pipeline.numerics.scenarios import PROVISIONAL_SAMPLES, Sampling
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.parts import ExpectedUtility
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Phase
from cabne_pipeline.records.state import State, derived_seed

# Sets the search's random stream apart from the certificate's, whatever the seeds.
_SEARCH = 0


def round_payoffs(
    state: State, name: str, profile: StrategyProfile | None = None
) -> tuple[Payoffs, Effort]:
    """Inner rounds share their samples; each outer gate draws more, and afresh."""
    settings, index = state.settings, state.domain.index(name)
    outer = state.phase is Phase.OUTER
    sampling = Sampling(
        samples=PROVISIONAL_SAMPLES,
        blocks=1,
        seed=derived_seed(settings.seed, _SEARCH, index, state.iteration if outer else 0),
        tolerance=state.epsilon / 1000,
        sampler=settings.sampler,
        integration=settings.integration,
    )
    playing = state.profile if profile is None else profile
    payoffs = payoffs_for(state.domain, state.mechanism, playing, index, sampling, settings.workers)
    effort = effort_for(payoffs, state.epsilon)
    samples = settings.samples or effort.round.samples
    if outer:
        samples = settings.outer_samples or 2 * samples
    return resampled(payoffs, samples << state.level), effort


def resampled(payoffs: Payoffs, samples: int, **changes: Any) -> Payoffs:
    """In as many blocks as make work worth handing out."""
    per_block, least = (2**15, 2**13) if payoffs.cheap else (2**10, 2**8)
    blocks = 1 if samples < least else min(max(samples // per_block, 2), 16)
    return payoffs.resampled(samples=samples, blocks=blocks, **changes)


def careful(payoffs: Payoffs, effort: Effort, level: int) -> Payoffs:
    """With enough samples to tell how a certificate would turn out."""
    full = effort.certificate.samples
    wanted = full if effort.regime is Regime.SMOOTH else full // 4 << level
    return resampled(payoffs, max(payoffs.seat.sampling.samples, wanted))


def without_common_numbers(payoffs: Payoffs, iteration: int) -> ExpectedUtility:
    """Every evaluation draws its own samples, as in the paper's baseline."""
    draws, seed = count(), payoffs.seat.sampling.seed

    def utility(values: Floats, bids: Floats) -> Floats:
        utilities = np.zeros(bids.shape[:2])
        for row, column in np.ndindex(bids.shape[:2]):
            sampling = attrs.evolve(
                payoffs.seat.sampling, seed=derived_seed(seed, iteration, next(draws))
            )
            fresh = attrs.evolve(payoffs, seat=attrs.evolve(payoffs.seat, sampling=sampling))
            utilities[row, column] = fresh(values[None, row], bids[None, None, row, column])[0, 0]
        return utilities

    return utility
