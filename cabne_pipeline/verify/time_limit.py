"""The finest certificate that can be made within `max_seconds`."""

from collections.abc import Callable
from functools import partial

import attrs

from cabne_pipeline.kernels.workers import Threads, finished_by
from cabne_pipeline.records.certificate import NO_TIME_FOR_CONFIDENCE, SIZED_TO_FIT, Certificate
from cabne_pipeline.records.clock import now
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.settings import CertifySettings, default_epsilon
from cabne_pipeline.registry import is_built_in

# Each certificate resolves a loss this many times smaller than the one before it.
_FINER = 4
# The first certificate has only this many samples, and fewer under a plug-in, which may be slow.
_FEW_SAMPLES, _FOR_A_PLUG_IN = 2**10, 2**7


def within_time(
    domain: Domain,
    mechanism: Mechanism,
    settings: CertifySettings,
    certify: Callable[[CertifySettings], Certificate],
) -> Certificate:
    """Makes ever finer certificates while time lasts, and returns the last that was finished.

    The coarsest is made however long it takes. A stated confidence gets half of the time and a
    single try, since a choice among several tries could make ε too small by luck.
    """
    assert settings.max_seconds is not None
    deadline = now() + settings.max_seconds
    sooner = deadline - (settings.max_seconds / 2 if settings.confidence else 0)
    used, *finer = _from_coarse_to_fine(domain, mechanism, attrs.evolve(settings, confidence=None))
    found, notes = certify(used), []
    for sized in finer:
        if not (later := finished_by(sooner, partial(certify, sized))):
            samples = f", on {used.samples} samples" if used.samples else ""
            notes.append(f"{SIZED_TO_FIT} an ε of {used.epsilon:.2g}{samples}")
            break
        found, used = later, sized
    if settings.confidence:
        asked = attrs.evolve(used, confidence=settings.confidence)
        assured = finished_by(deadline, partial(certify, asked))
        found, notes = (assured, notes) if assured else (found, [*notes, NO_TIME_FOR_CONFIDENCE])
    return attrs.evolve(found, notes=(*found.notes, *notes))


def _from_coarse_to_fine(
    domain: Domain, mechanism: Mechanism, settings: CertifySettings
) -> list[CertifySettings]:
    """Settings for ever finer certificates. The first runs locally, as a cluster may stall."""
    assert settings.epsilon is not None
    target = max(_FINER * default_epsilon(domain), settings.epsilon)
    coarse = attrs.evolve(settings, epsilon=target, samples=None, bid_points=None)
    here = settings.workers if isinstance(settings.workers, Threads) else None
    counts = [_FEW_SAMPLES] if is_built_in(mechanism) else [_FOR_A_PLUG_IN, _FEW_SAMPLES]
    sizes = [attrs.evolve(coarse, samples=count) for count in counts]
    sizes[0] = attrs.evolve(sizes[0], workers=here)
    while target > 2 * settings.epsilon:
        sizes.append(attrs.evolve(coarse, epsilon=target))
        target /= _FINER
    return [*sizes, settings]
