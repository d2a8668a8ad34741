"""What the user asks for. Whatever is left as None follows from ε and the auction."""

from typing import Any, Literal, TypeVar

import attrs

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import (
    checked,
    choice,
    flag,
    names,
    number,
    positive,
    whole,
)
from cabne_pipeline.records.parts import (
    Dampening,
    NamedSearch,
    Optimizer,
    Placement,
    Sampler,
    ValueSampler,
    Workers,
)

MAX_SAMPLES = 2**24
MAX_POINTS = 2**20
INTEGRATIONS = ("auto", "importance", "plain")
Integration = Literal["auto", "importance", "plain"]


def _count(least: int, limit: int) -> Any:
    return attrs.field(default=None, validator=checked(whole, least, limit))


def _seed() -> Any:
    return attrs.field(default=0, validator=checked(whole, 0, 2**63 - 1))


def _workers() -> Any:
    def maps(name: str, value: object) -> None:
        if not hasattr(value, "map"):
            raise InputError(f"{name} must be Threads(count) or an executor, not {value!r}")

    return attrs.field(default=None, validator=checked(maps), eq=False, repr=False)


def _probability(name: str, value: object) -> None:
    if not 0 < number(name, value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, as 0.999999 does; not {value!r}")


def default_share(domain: Domain) -> float:
    """The default ε as a share of the stakes: 0.1%, or 0.5% with several values or bids."""
    return 1e-3 if domain.scalar else 5e-3


def default_epsilon(domain: Domain) -> float:
    """The target ε, in units of value, that applies if the user gives none."""
    if domain.fits_grids:
        return domain.stakes * default_share(domain)
    # The stakes are those of one good or unit, which is too fine a measure where there are many.
    widest = max((abs(b.worth) @ [p.spread for p in b.values]).max() for b in domain.bidders)
    return max(domain.stakes, float(widest)) * default_share(domain)


@attrs.frozen(kw_only=True)
class CertifySettings:
    """How a profile is certified.

    Attributes:
        epsilon: the size of loss that the grids and samples should resolve.
        proof: sample nothing and allow for rounding, where that is possible.
        confidence: ε must hold with this probability, whatever the samples.
        cells: intervals per value axis when a strategy is made piecewise constant.
        conversion: a cell takes the bid made at its "centre" or at its lower "corner". Unless this,
            `cells` or `confidence` is given, truthful bidding and tables are certified as they are
            wherever every bid can be covered.
        samples: draws of the opponents' values, in total over the independent `replicates`.
        bid_points: points per bid axis in the table from which the search for better bids starts.
        integration: "auto" takes exact sums and quadrature where it can, "importance" is the
            paper's importance sampling, and "plain" samples everything.
        fixed: bidders whose loss is reported but left out of ε.
        symmetric: certify one of several symmetric bidders, once the symmetry has been checked.
        max_seconds: the time allowed. If it runs out, ε is looser and still valid.
        workers: runs the table work; the default is one thread for each core.
    """

    epsilon: float | None = attrs.field(default=None, validator=checked(positive))
    seed: int = _seed()
    proof: bool = attrs.field(default=False, validator=checked(flag))
    cells: int | None = _count(1, MAX_POINTS)
    confidence: float | None = attrs.field(default=None, validator=checked(_probability))
    conversion: Literal["centre", "corner"] | None = attrs.field(
        default=None, validator=checked(choice, ("centre", "corner"))
    )
    samples: int | None = _count(1, MAX_SAMPLES)
    replicates: int = attrs.field(default=16, validator=checked(whole, 2, 256))
    bid_points: int | None = _count(3, MAX_POINTS)
    sampler: str | Sampler | ValueSampler = "sobol"
    integration: Integration = attrs.field(default="auto", validator=checked(choice, INTEGRATIONS))
    fixed: tuple[str, ...] = attrs.field(default=(), converter=names)
    symmetric: bool = attrs.field(default=True, validator=checked(flag))
    max_seconds: float | None = attrs.field(default=None, validator=checked(positive))
    workers: Workers | None = _workers()


@attrs.frozen(kw_only=True)
class Settings:
    """How an equilibrium is searched for.

    Attributes:
        epsilon: the target, in units of value.
        search: "auto", a registered name, or a `Search`.
        max_iterations: the budget of search rounds.
        max_seconds: the time for the search and its certificates, which are sized to fit.
        fixed: bidders who keep their starting strategy; ε leaves them out.
        symmetric: interchangeable bidders share a strategy.
        mixed: a value that has an atom may randomise.
        seed: the same seed gives the same result, on any number of threads.
        samples, control_points: per round of the inner loop; points are per value axis. Sizes that
            are left out follow from the target.
        outer_samples, outer_points: the same for the outer loop.
        bid_points: points per bid axis in the table of utilities.
        sampler: "sobol", "random", "quadrature" (a shifted product rule), or a sampler of your own.
        common_random_numbers: if off, each evaluation draws its own samples, as in the paper's
            baseline, and pattern search replaces the table.
        integration: "auto" takes exact sums and quadrature where it can, "importance" is the
            paper's importance sampling, and "plain" samples everything.
        dampening: `FixedDampening`, `AdaptiveDampening`, or a function from the losses and the
            target to the weight of the best response at each control point.
        optimizer: `PatternSearch` or `Brent` finds best responses, in place of the table.
        placement: `EvenPoints` or `AdaptivePoints` places the control points.
        workers: `Threads`, an executor, or `cluster_workers`. The default is a thread for each
            core, or NUMBA_NUM_THREADS.
        certification: overrides for the verification phase. Its `epsilon`, `seed`, `fixed` and
            `workers` are taken from these settings.
    """

    epsilon: float | None = attrs.field(default=None, validator=checked(positive))
    seed: int = _seed()
    search: str | NamedSearch = "auto"
    max_iterations: int = attrs.field(default=600, validator=checked(whole, 1, 10**6))
    max_seconds: float | None = attrs.field(default=None, validator=checked(positive))
    fixed: tuple[str, ...] = attrs.field(default=(), converter=names)
    symmetric: bool = attrs.field(default=True, validator=checked(flag))
    mixed: bool = attrs.field(default=False, validator=checked(flag))
    samples: int | None = _count(1, MAX_SAMPLES)
    control_points: int | None = _count(2, MAX_POINTS)
    outer_samples: int | None = _count(1, MAX_SAMPLES)
    outer_points: int | None = _count(2, MAX_POINTS)
    bid_points: int | None = _count(3, MAX_POINTS)
    sampler: str | Sampler | ValueSampler = "sobol"
    common_random_numbers: bool = attrs.field(default=True, validator=checked(flag))
    integration: Integration = attrs.field(default="auto", validator=checked(choice, INTEGRATIONS))
    dampening: Dampening | None = None
    optimizer: Optimizer | None = None
    placement: Placement | None = None
    certification: CertifySettings = attrs.field(factory=CertifySettings)
    workers: Workers | None = _workers()


AnySettings = TypeVar("AnySettings", Settings, CertifySettings)
