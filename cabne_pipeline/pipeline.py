"""The one driver: the paper's Algorithm 1, as a loop over the stages."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import attrs

from cabne_pipeline.kernels.deadline import watching
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import PluginError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Phase, Result, Status
from cabne_pipeline.records.settings import CertifySettings
from cabne_pipeline.records.state import Response, State
from cabne_pipeline.stages.best_respond import best_respond
from cabne_pipeline.stages.budget import Budget
from cabne_pipeline.stages.certify import certify
from cabne_pipeline.stages.converge_check import converge_check
from cabne_pipeline.stages.convert import convert_to_piecewise_constant
from cabne_pipeline.stages.dampen import dampen
from cabne_pipeline.stages.forecast import before_solving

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
    """The functions that the driver calls. Name the ones to replace."""

    best_respond: BestRespond = best_respond
    dampen: Dampen = dampen
    converge_check: ConvergeCheck = converge_check
    convert_to_piecewise_constant: Convert = convert_to_piecewise_constant
    certify: Certify = certify


def iterate(state: State, stages: Stages | None = None) -> Iterator[State]:
    """Each later state, up to the one that holds the result."""
    stages, budget, forecast = stages or Stages(), Budget(), before_solving(state)

    def run(stage: str, wanted: type[T], *arguments: object) -> T:
        answer = getattr(stages, stage)(*arguments)
        if not isinstance(answer, wanted):
            raise PluginError(
                f"the stage {stage} must return a {wanted.__name__}, "
                f"not {'None' if answer is None else f'a {type(answer).__name__}'}"
            )
        return answer

    def judged(state: State, evidence: Response | Certificate) -> State:
        return run("converge_check", State, state, evidence)

    def searched(state: State) -> State:
        response = run("best_respond", Response, state)
        return judged(run("dampen", State, state, response), response)

    def certified(state: State) -> Certificate:
        profile = run("convert_to_piecewise_constant", StrategyProfile, state)
        subject = state.domain, state.mechanism, profile
        return run("certify", Certificate, *subject, state.certification)

    while state.phase is not Phase.DONE:
        with watching(forecast):
            if state.phase is Phase.VERIFY:
                state = budget.verification(state, certified, judged)
            elif (state := budget.round(state, searched)).status is Status.TIME_LIMIT:
                continue  # A round that was cut short is no step.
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
