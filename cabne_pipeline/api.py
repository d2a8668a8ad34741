"""The front door: the stages that take a profile, accepting it in any form that users bring."""

import difflib
from typing import Any, TypeVar

import attrs

from cabne_pipeline.files.sources import as_profile
from cabne_pipeline.numerics.limits import check_problem
from cabne_pipeline.pipeline import Progress, Stages, resume
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.settings import CertifySettings, Settings
from cabne_pipeline.records.state import State
from cabne_pipeline.stages import certify as certify_stage
from cabne_pipeline.stages import initialize as initialize_stage

AnySettings = TypeVar("AnySettings", Settings, CertifySettings)


def _with(
    kind: type[AnySettings], settings: AnySettings | None, overrides: dict[str, Any]
) -> AnySettings:
    if settings is not None and not isinstance(settings, kind):
        raise InputError(f"settings must be a {kind.__name__} record, not {settings!r}")
    known = attrs.fields_dict(kind)
    for name in sorted(overrides.keys() - known.keys()):
        hint = difflib.get_close_matches(name, known, n=1)
        advice = f"did you mean {hint[0]!r}?" if hint else f"there are {', '.join(known)}"
        raise InputError(f"{kind.__name__} has no field {name!r}; {advice}")
    return attrs.evolve(settings or kind(), **overrides)


def initialize(
    domain: Domain,
    mechanism: Mechanism,
    settings: Settings | None = None,
    *,
    start: Any = None,
    **overrides: Any,
) -> State:
    """The first state of a search from `start`, which is truthful bidding unless given.

    Keywords override fields of `settings`; `proof=True` asks the verification for a proof.
    """
    proof = overrides.pop("proof", None)
    settings = _with(Settings, settings, overrides)
    if proof is not None:
        certification = attrs.evolve(settings.certification, proof=proof)
        settings = attrs.evolve(settings, certification=certification)
    check_problem(domain, mechanism, settings)
    profile = None if start is None else as_profile(domain, start)
    return initialize_stage.initialize(domain, mechanism, settings, profile)


def solve(
    domain: Domain,
    mechanism: Mechanism,
    settings: Settings | None = None,
    *,
    stages: Stages | None = None,
    progress: Progress | None = None,
    **overrides: Any,
) -> Result:
    """Searches for an ε-equilibrium and certifies it. Further keywords go to `initialize`."""
    state = initialize(domain, mechanism, settings, **overrides)
    return resume(state, stages=stages, progress=progress)


def certify(
    domain: Domain,
    mechanism: Mechanism,
    profile: Any,
    settings: CertifySettings | None = None,
    **overrides: Any,
) -> Certificate:
    """Certifies a profile: records, callables, "truthful", a result, or the path of a file.

    Keywords override fields of `settings`.
    """
    settings = _with(CertifySettings, settings, overrides)
    check_problem(domain, mechanism, settings)
    return certify_stage.certify(domain, mechanism, as_profile(domain, profile), settings)
