"""Steps that end within `max_seconds`."""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import TypeVar

import attrs

from cabne_pipeline.kernels.deadline import OutOfTime, Watch, check, now, watching
from cabne_pipeline.kernels.workers import Threads
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.result import Phase, Status
from cabne_pipeline.records.settings import default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.stages.converge_check import verify_candidate

Answer = TypeVar("Answer")

# Until there is a certificate, these shares of the time may go to rounds and to one of full size.
_ROUNDS, _FULL_SIZE = 0.6, 0.75
# Later, rounds leave this many times the last certificate's duration for another.
_SPARE = 1.5
# The share of the time for everything before a stated confidence.
_BEFORE_CONFIDENCE = 0.5
# The two coarsest certificates resolve this many times the default target, on so many samples.
_COARSEST, _FEWEST_SAMPLES, _FEW_SAMPLES = 4, 2**7, 2**10


def _until(due: float, work: Callable[[State], Answer], state: State) -> Answer | None:
    with suppress(OutOfTime), watching(Watch(due)):
        check()
        return work(state)
    return None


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
        if state.iteration == 1:  # Nothing is known of the start but that it is being left.
            state = attrs.evolve(state, candidate=state.profile)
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
        certificate = self._finest_that_fits(state, certify)
        return _judged(state, certificate, judge)

    def _finest_that_fits(
        self, state: State, certify: Callable[[State], Certificate]
    ) -> Certificate:
        """The coarsest is made however long it takes, and so on this machine: a cluster might keep
        it waiting for ever. Finer ones follow while time lasts."""
        aim = max(_COARSEST * default_epsilon(state.domain), state.epsilon)
        workers = state.settings.workers if isinstance(state.settings.workers, Threads) else None
        here = attrs.evolve(state, settings=attrs.evolve(state.settings, workers=workers))
        found = certify(_coarsened(here, aim, _FEWEST_SAMPLES))
        sizes: list[tuple[float, int | None]] = [(aim, _FEW_SAMPLES), (aim, None)]
        while aim > state.epsilon:
            sizes.append((aim := max(aim / 2, state.epsilon), None))
        for size in sizes:
            if not (finer := _until(self._due(state), certify, _coarsened(state, *size))):
                break
            found = finer
        return found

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
    samples = f", on {used.samples} samples" if used.samples else ""
    note = f"To fit the time, the certificate is sized for an ε of {used.epsilon:.2g}{samples}"
    notes = later.notes + (note,) * (later.phase is Phase.DONE)
    return attrs.evolve(later, status=Status.TIME_LIMIT, notes=notes)


def _with_the_best(state: State) -> State:
    assert state.best is not None
    if state.settings.certification.confidence:
        return attrs.evolve(state, profile=state.best.profile, assuring=True)
    return attrs.evolve(state, phase=Phase.DONE)


def _coarsened(state: State, aim: float, samples: int | None) -> State:
    """Sizes that the user chose hold only once the target's own resolution is reached."""
    settings = state.settings
    if samples or aim > state.epsilon:
        asked = attrs.evolve(settings.certification, samples=None, cells=None, bid_points=None)
        settings = attrs.evolve(settings, certification=asked)
    return attrs.evolve(state, settings=settings, aim=aim, level=0, verification_samples=samples)
