"""The one driver: the paper's Algorithm 1, as a loop over the stages."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import attrs

from cabne_pipeline.forecast import before_solving
from cabne_pipeline.kernels.pauses import watching
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.clock import Clock
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import PluginError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Phase, Result, Status
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.stages.best_respond import best_respond
from cabne_pipeline.stages.certify import certify
from cabne_pipeline.stages.converge_check import converge_check
from cabne_pipeline.stages.convert import convert_to_piecewise_constant
from cabne_pipeline.stages.dampen import dampen

T = TypeVar("T")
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
    """The stage functions that the driver calls. Give only those that you want to replace."""

    best_respond: BestRespond = best_respond
    dampen: Dampen = dampen
    converge_check: ConvergeCheck = converge_check
    convert_to_piecewise_constant: Convert = convert_to_piecewise_constant
    certify: Certify = certify


def iterate(state: State, stages: Stages | None = None) -> Iterator[State]:
    """Runs Algorithm 1 from `state`, and yields the state after every round and every certificate.

    The last state holds the result. The time limit `max_seconds` counts from this call.
    """
    stages, forecast = stages or Stages(), before_solving(state)
    state = attrs.evolve(state, clock=Clock())

    def run(stage: str, wanted: type[T], *arguments: object) -> T:
        answer = getattr(stages, stage)(*arguments)
        if not isinstance(answer, wanted):
            raise PluginError(
                f"the stage {stage} must return a {wanted.__name__}, "
                f"not {'None' if answer is None else f'a {type(answer).__name__}'}"
            )
        return answer

    while state.phase is not Phase.DONE:
        with watching(forecast):
            if state.phase is Phase.VERIFY:
                profile = run("convert_to_piecewise_constant", StrategyProfile, state)
                subject = state.domain, state.mechanism, profile
                certificate = run("certify", Certificate, *subject, state.certification)
                state = run("converge_check", State, state, certificate)
            else:
                response = run("best_respond", Response, state)
                moved = run("dampen", State, state, response) if response.replies else state
                state = run("converge_check", State, moved, response)
        # Yielded states may become checkpoints. One that has run out of time, but has not yet
        # ended, is held back: resumed with new time, it would still stop at once.
        if state.status is not Status.TIME_LIMIT or state.phase is Phase.DONE:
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
