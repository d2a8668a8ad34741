"""The front door: the functions that take a profile, in any form that users bring."""

import difflib
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.auctions.bids import MAX_BID
from cabne_pipeline.auctions.limits import check_problem
from cabne_pipeline.auctions.problem import Problem
from cabne_pipeline.checker.integrals.choice import verification_payoffs
from cabne_pipeline.expectation.payoffs import Payoffs
from cabne_pipeline.files.sources import as_profile
from cabne_pipeline.forecast import before_certifying
from cabne_pipeline.heuristics.sizes import samples_for
from cabne_pipeline.kernels.deadline import watching
from cabne_pipeline.pipeline import Progress, Stages, resume
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.settings import CertifySettings, Settings, default_epsilon
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import as_rows
from cabne_pipeline.search.replies import best_bids
from cabne_pipeline.stages import certify as certify_stage
from cabne_pipeline.stages import initialize as initialize_stage
from cabne_pipeline.strategies.allowed import check_allowed, check_bids

AnySettings = TypeVar("AnySettings", Settings, CertifySettings)
_INTEGRAL = ("epsilon", "samples", "seed", "sampler", "integration", "workers")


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

    Keywords override fields of `settings`; `proof` and `confidence` go to the verification.
    """
    asked = {name: overrides.pop(name, None) for name in ("proof", "confidence")}
    settings = _with(Settings, settings, overrides)
    if asked := {name: value for name, value in asked.items() if value is not None}:
        certification = attrs.evolve(settings.certification, **asked)
        settings = attrs.evolve(settings, certification=certification)
    check_problem(domain, mechanism, settings)
    profile = None if start is None else as_profile(domain, start)
    if profile is not None:  # The others only begin there, with the nearest bids allowed.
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
    profile = as_profile(domain, profile)
    check_allowed(domain, profile)
    with watching(before_certifying(domain, mechanism, profile, settings)):
        return certify_stage.certify(domain, mechanism, profile, settings)


def expected_utility(
    domain: Domain,
    mechanism: Mechanism,
    profile: Any,
    bidder: str,
    values: ArrayLike,
    bids: ArrayLike,
    **overrides: Any,
) -> Floats:
    """(n,) expected utilities of `bidder`'s (n, r) bids at his (n, d) values, against `profile`.

    The integral is a certificate's. The keywords `epsilon`, `samples`, `seed`, `sampler`,
    `integration` and `workers` mean what they mean to `certify`.
    """
    payoffs = _payoffs(domain, mechanism, profile, bidder, overrides)
    values = _rows("values", values, len(payoffs.bidder.values))
    bids = _rows("bids", bids, payoffs.problem.slots)
    if len(values) != len(bids):
        raise InputError(f"there are {len(values)} rows of values, but {len(bids)} of bids")
    check_bids(domain, payoffs.bidder, bids, lambda row: f"bids[{row}] is {bids[row].tolist()}")
    return payoffs(values, bids[:, None])[:, 0] if len(values) else np.zeros(0)


def best_response(
    domain: Domain,
    mechanism: Mechanism,
    profile: Any,
    bidder: str,
    values: ArrayLike,
    **overrides: Any,
) -> Floats:
    """(n, r) best responses of `bidder` at his (n, d) values. They are searched for, not certified.

    None does worse than his bid in `profile`. Keywords are those of `expected_utility`.
    """
    payoffs = _payoffs(domain, mechanism, profile, bidder, overrides)
    values = _rows("values", values, len(payoffs.bidder.values))
    return best_bids(payoffs, values) if len(values) else np.zeros((0, payoffs.problem.slots))


def _payoffs(
    domain: Domain, mechanism: Mechanism, profile: Any, bidder: str, overrides: dict[str, Any]
) -> Payoffs:
    for name in sorted(overrides.keys() - set(_INTEGRAL)):
        raise InputError(f"unknown keyword {name!r}; there are {', '.join(_INTEGRAL)}")
    settings = CertifySettings(**overrides)
    check_problem(domain, mechanism, settings)
    epsilon = settings.epsilon or default_epsilon(domain)
    problem = Problem(domain, mechanism, as_profile(domain, profile), domain.index(bidder))
    check_allowed(domain, problem.profile)
    payoffs = verification_payoffs(problem, attrs.evolve(settings, epsilon=epsilon))
    return payoffs.resampled(samples=settings.samples or samples_for(payoffs, epsilon))


def _rows(name: str, given: ArrayLike, width: int) -> Floats:
    rows = as_rows(given, width, name)
    for row in np.flatnonzero(~((rows >= 0) & (rows <= MAX_BID)).all(axis=1)):
        raise InputError(
            f"{name}[{row}] is {rows[row].tolist()}; "
            f"{name} must be finite, not negative and at most {MAX_BID:g}"
        )
    return rows
