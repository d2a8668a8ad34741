"""The front door: the functions that take a profile, in any form that users bring."""

import difflib
from typing import Any

import attrs

from cabne_pipeline.auctions.limits import check_problem
from cabne_pipeline.files.sources import as_profile
from cabne_pipeline.forecast import before_certifying
from cabne_pipeline.kernels.pauses import watching
from cabne_pipeline.pipeline import Progress, Stages, resume
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.settings import AnySettings, CertifySettings, Settings
from cabne_pipeline.records.state import State
from cabne_pipeline.stages import certify as certify_stage
from cabne_pipeline.stages import initialize as initialize_stage
from cabne_pipeline.strategies.allowed import check_allowed


def with_overrides(
    kind: type[AnySettings], settings: AnySettings | None, overrides: dict[str, Any]
) -> AnySettings:
    """The settings, or the defaults, with the fields that were given as keywords replaced."""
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
    """Builds the first state of a search. It begins at `start`, or else with truthful bidding.

    Keywords override fields of `settings`; `proof` and `confidence` go to the verification.
    """
    asked = {name: overrides.pop(name, None) for name in ("proof", "confidence")}
    settings = with_overrides(Settings, settings, overrides)
    if asked := {name: value for name, value in asked.items() if value is not None}:
        certification = attrs.evolve(settings.certification, **asked)
        settings = attrs.evolve(settings, certification=certification)
    check_problem(domain, mechanism, settings)
    profile = None if start is None else as_profile(domain, start)
    if profile is not None:  # Bidders who move are simply rounded to allowed bids.
        check_allowed(domain, profile, settings.fixed)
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
    """Searches for an ε-Bayes-Nash equilibrium, and certifies its ε.

    This is Algorithm 1 of Bosshard, Bünz, Lubin and Seuken (2020), with further searches.

    Args:
        domain: the bidders and their values, as from `get_domain` or `Domain`.
        mechanism: the auction's rule, as from `get_mechanism` or `payment_rule`.
        settings: a `Settings` record, whose fields may also be given as keywords.
        stages: replacements for some of the pipeline's stages.
        progress: a function that is called with the `State` after every step.

    Keyword Args:
        epsilon: the target for ε, in units of value. Without it, the target is 0.1% of the range of
            values (0.5% with several values or bids), and the revenue must settle as well.
        start: the profile to begin with, in any form that `certify` takes; by default, truthful.
        seed: the same seed gives the same result.
        max_seconds: the time allowed for the search and its certificates.
        fixed: the names of bidders who keep their starting strategy. ε leaves them out.
        mixed: whether a value that has positive probability may randomise.
        proof, confidence: ask for a stronger certificate, as in `certify`.

    Returns:
        The best profile that was certified. Its `status` says whether it meets the target, and its
        `certificate` gives ε and the kind of guarantee.

    Example:
        Two bidders with uniform values bid half of their values under first price.

        >>> import cabne_pipeline as cabne
        >>> domain = cabne.get_domain("single-item", bidders=2)
        >>> result = cabne.solve(domain, cabne.get_mechanism("first-price"))
        >>> print(result.status, result.certificate.kind)
        converged bound
        >>> result.profile["B1"]([0.6]).round(2).tolist()
        [[0.3]]
    """
    state = initialize(domain, mechanism, settings, **overrides)
    return resume(state, stages=stages, progress=progress)


def certify(
    domain: Domain,
    mechanism: Mechanism,
    profile: Any,
    settings: CertifySettings | None = None,
    **overrides: Any,
) -> Certificate:
    """Computes ε: the most that any bidder, at any value, gains by deviating from a profile.

    Args:
        domain: the bidders and their values.
        mechanism: the auction's rule.
        profile: "truthful", a result, a function from values to bids, the path of a table, or a
            mapping from each bidder's name to any of these. `as_profile` lists all forms.
        settings: a `CertifySettings` record, whose fields may also be given as keywords.

    Keyword Args:
        epsilon: how closely to measure the loss, in units of value.
        proof: whether to do without sampling and to allow for rounding, where that is possible.
        confidence: the least probability with which ε must hold despite sampling.
        max_seconds: the time allowed. If it runs out, ε is looser and still valid.

    Returns:
        A certificate. Its `kind` says whether ε covers every value and every bid.

    Example:
        In LLG under VCG-nearest, a local bidder loses up to 1/64 by bidding truthfully.

        >>> import cabne_pipeline as cabne
        >>> auction = cabne.get_domain("llg"), cabne.get_mechanism("vcg-nearest")
        >>> certificate = cabne.certify(*auction, "truthful", epsilon=1e-4)
        >>> print(certificate.kind, round(certificate.epsilon, 3))
        bound 0.016
    """
    settings = with_overrides(CertifySettings, settings, overrides)
    check_problem(domain, mechanism, settings)
    profile = as_profile(domain, profile)
    check_allowed(domain, profile)
    with watching(before_certifying(domain, mechanism, profile, settings)):
        return certify_stage.certify(domain, mechanism, profile, settings)
