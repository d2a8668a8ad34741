"""Steps that end within `max_seconds`."""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple, TypeVar

import attrs

from cabne_pipeline.kernels.deadline import OutOfTime, Watch, check, now, watching
from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.parts import Workers
from cabne_pipeline.records.result import Phase, Status
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.stages.converge_check import verify_candidate

Given = TypeVar("Given")
Answer = TypeVar("Answer")


class _Size(NamedTuple):
    """The target that a certificate is sized for, its samples if they are cut short, and where it
    is worked out."""

    aim: float
    samples: int | None
    workers: Workers | None


Sized = Callable[[_Size], Certificate]

# Until there is a certificate, these shares of the time may go to rounds and to one of full size.
_ROUNDS, _FULL_SIZE = 0.6, 0.75
# Later, rounds leave this many times the last certificate's duration for another.
_SPARE = 1.5
# The share of the time for everything before a stated confidence.
_BEFORE_CONFIDENCE = 0.5
# The two coarsest certificates resolve this many times the default target, on so many samples.
_COARSEST, _FEWEST_SAMPLES, _FEW_SAMPLES = 4, 2**7, 2**10


def _until(due: float, work: Callable[[Given], Answer], given: Given) -> Answer | None:
    with suppress(OutOfTime), watching(Watch(due)):
        check()
        return work(given)
    return None


def _finest_that_fits(
    domain: Domain, settings: CertifySettings, due: float, certify: Sized, step: int
) -> Certificate:
    """The coarsest is made however long it takes, and so on this machine: a cluster might keep it
    waiting for ever. Finer ones follow while time lasts, each for a target `step` times smaller."""
    assert settings.epsilon is not None
    aim = max(_COARSEST * default_epsilon(domain), settings.epsilon)
    here = settings.workers if isinstance(settings.workers, Threads) else None
    found = certify(_Size(aim, _FEWEST_SAMPLES, here))
    sizes = [_Size(aim, samples, settings.workers) for samples in (_FEW_SAMPLES, None)]
    while aim > settings.epsilon:
        sizes.append(_Size(aim := max(aim / step, settings.epsilon), None, settings.workers))
    for size in sizes:
        if not (finer := _until(due, certify, size)):
            break
        found = finer
    return found


def within_time(
    domain: Domain, settings: CertifySettings, certify: Callable[[CertifySettings], Certificate]
) -> Certificate:
    """The certificate with these settings, or a coarser one if `max_seconds` do not suffice."""
    assert settings.max_seconds is not None

    def sized(size: _Size) -> Certificate:
        if (size.aim, size.samples) == (settings.epsilon, None):
            return certify(settings)
        coarse = {"epsilon": size.aim, "samples": size.samples, "workers": size.workers}
        found = certify(attrs.evolve(settings, bid_points=None, **coarse))  # type: ignore[arg-type]
        return attrs.evolve(found, notes=(*found.notes, _sized_for(found)))

    return _finest_that_fits(domain, settings, now() + settings.max_seconds, sized, step=4)


def _sized_for(certificate: Certificate) -> str:
    used = certificate.settings
    samples = f", on {used.samples} samples" if used.samples else ""
    return f"To fit the time, the certificate is sized for an ε of {used.epsilon:.2g}{samples}"


@attrs.define(eq=False)
class Budget:
    """`certified` is how long the last certificate took."""

    began: float = attrs.field(factory=now)
    certified: float | None = None

    def _due(self, state: State, share: float = 1.0) -> float:
        if state.settings.certification.confidence and not state.assuring:
            share *= _BEFORE_CONFIDENCE
        return self.began + share * (state.settings.max_seconds or inf)

    def round(self, state: State, step: Callable[[State], State]) -> State:
        """The state after a round; or, if that is cut short, the one to certify."""
        due = self._due(state, _ROUNDS)
        if self.certified is not None:
            due = self._due(state) - _SPARE * self.certified
        if later := _until(due, step, state):
            return later
        return verify_candidate(state, Status.TIME_LIMIT)

    def verification(
        self,
        state: State,
        certify: Callable[[State], Certificate],
        judge: Callable[[State, Certificate], State],
    ) -> State:
        """The state after a verification, which is the last if time is short."""
        if state.settings.max_seconds is None:
            return judge(state, certify(state))
        if state.assuring:
            return self._assured(state, certify, judge)
        began, due = now(), self._due(state, 1.0 if state.best else _FULL_SIZE)
        # What is left after the rounds is seldom enough, and would be lost to the coarser ones.
        hopeless = state.best is None and state.status is Status.TIME_LIMIT
        if not hopeless and (certificate := _until(due, certify, state)):
            self.certified = now() - began
            return judge(state, certificate)
        state = attrs.evolve(state, status=Status.TIME_LIMIT)
        if state.best:
            return _with_the_best(state)
        certificate = _finest_that_fits(
            state.domain,
            state.certification,
            self._due(state),
            lambda size: certify(_coarsened(state, size)),
            step=2,
        )
        return _judged(state, certificate, judge)

    def _assured(
        self,
        state: State,
        certify: Callable[[State], Certificate],
        judge: Callable[[State, Certificate], State],
    ) -> State:
        """There is one try, since the best of several could be too small by luck."""
        assert state.best is not None
        sized = state
        if state.status is Status.TIME_LIMIT:
            aim = max(state.best.epsilon, state.best.settings.epsilon or 0.0, state.epsilon)
            sized = attrs.evolve(state, aim=aim)
        if certificate := _until(self._due(state), certify, sized):
            return _judged(state, certificate, judge)
        notes = (*state.best.notes, "No confidence can be stated: the time budget ran out")
        best = attrs.evolve(state.best, notes=notes)
        return attrs.evolve(state, phase=Phase.DONE, status=Status.TIME_LIMIT, best=best)


def _judged(
    state: State, certificate: Certificate, judge: Callable[[State, Certificate], State]
) -> State:
    """A coarse look may pass over a loss of the target's size, so it never shows convergence."""
    later, used = judge(state, certificate), certificate.settings
    if (used.epsilon, used.samples) == (state.epsilon, state.certification.samples):
        return later
    notes = later.notes + (_sized_for(certificate),) * (later.phase is Phase.DONE)
    return attrs.evolve(later, status=Status.TIME_LIMIT, notes=notes)


def _with_the_best(state: State) -> State:
    assert state.best is not None
    if state.settings.certification.confidence:
        return attrs.evolve(state, profile=state.best.profile, assuring=True)
    return attrs.evolve(state, phase=Phase.DONE)


def _coarsened(state: State, size: _Size) -> State:
    """Sizes that the user chose hold only once the target's own resolution is reached."""
    aim, samples, workers = size
    settings = attrs.evolve(state.settings, workers=workers)
    if samples or aim > state.epsilon:
        asked = attrs.evolve(settings.certification, samples=None, cells=None, bid_points=None)
        settings = attrs.evolve(settings, certification=asked)
    return attrs.evolve(state, settings=settings, aim=aim, level=0, verification_samples=samples)
