"""The one driver: the paper's Algorithm 1, as a loop over the stages."""

import time
from collections.abc import Callable, Iterator
from typing import Protocol

import attrs

from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Phase, Result, Status
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.stages.best_respond import best_respond
from cabne_pipeline.stages.certify import certify
from cabne_pipeline.stages.converge_check import converge_check, verify_candidate
from cabne_pipeline.stages.convert import convert_to_piecewise_constant
from cabne_pipeline.stages.dampen import dampen

Progress = Callable[[State], object]


class BestRespond(Protocol):
    def __call__(self, state: State, /) -> Response: ...


class Dampen(Protocol):
    def __call__(self, state: State, response: Response, /) -> State: ...


class ConvergeCheck(Protocol):
    def __call__(self, state: State, evidence: Response | Certificate, /) -> State: ...


class Convert(Protocol):
    def __call__(self, state: State, /) -> StrategyProfile: ...


class Certify(Protocol):
    def __call__(
        self,
        domain: Domain,
        mechanism: Mechanism,
        profile: StrategyProfile,
        settings: CertifySettings,
        /,
    ) -> Certificate: ...


@attrs.frozen(kw_only=True)
class Stages:
    """The functions that the driver calls. Name the ones to replace."""

    best_respond: BestRespond = best_respond
    dampen: Dampen = dampen
    converge_check: ConvergeCheck = converge_check
    convert_to_piecewise_constant: Convert = convert_to_piecewise_constant
    certify: Certify = certify


def iterate(state: State, stages: Stages | None = None) -> Iterator[State]:
    """Each later state, up to the one that holds the result."""
    stages, started = stages or Stages(), time.monotonic()
    while state.phase is not Phase.DONE:
        allowed = state.settings.max_seconds
        if allowed is not None and state.status is None and time.monotonic() - started > allowed:
            state = verify_candidate(state, Status.TIME_LIMIT)
        if state.phase is Phase.VERIFY:
            profile = stages.convert_to_piecewise_constant(state)
            certificate = stages.certify(
                state.domain, state.mechanism, profile, state.certification
            )
            state = stages.converge_check(state, certificate)
        else:
            response = stages.best_respond(state)
            state = stages.converge_check(stages.dampen(state, response), response)
        yield state


def resume(
    state: State, *, stages: Stages | None = None, progress: Progress | None = None
) -> Result:
    """Runs a search from any of its states to its end, calling `progress` after every step."""
    for later in iterate(state, stages):
        state = later
        if progress is not None:
            progress(state)
    return state.result
