"""Python code in saved records. A file holds its name, and whether that name can rebuild it."""

from typing import Any, NoReturn

import attrs
import numpy as np

from cabne_pipeline import registry
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError, PluginError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.values.priors import unchecked_prior

_UNSAVED = "it was Python code, which a saved file does not hold; pass the object itself"


@attrs.frozen
class Missing:
    """Stands in for code that a file could not bring back, and fails only when it is run."""

    name: str
    reason: str = attrs.field(default=_UNSAVED, eq=False, repr=False)
    package: str | None = attrs.field(default=None, repr=False)

    def __call__(self, *_: object) -> NoReturn:
        raise PluginError(printable(f"{self.name} cannot be run: {self.reason}"))


def name_of(code: object) -> str:
    """The name under which a function or an object is recorded in a file."""
    if isinstance(code, Missing):
        return code.name
    named: Any = code if hasattr(code, "__name__") else type(code)
    return f"{getattr(named, '__module__', '')}.{getattr(named, '__qualname__', named.__name__)}"


def package_of(mechanism: Mechanism) -> str | None:
    """The package that can rebuild exactly this rule from its name and parameters, if any."""
    if isinstance(mechanism.outcome, Missing):
        return mechanism.outcome.package
    known = registry.is_registered(mechanism)
    return registry.package_of("mechanisms", mechanism.name) if known else None


def restore_mechanism(name: str, package: str | None, **fields: Any) -> Mechanism:
    """Rebuilds a saved rule from `package`, or else returns a stand-in that cannot be run."""
    reason = _UNSAVED
    if package is not None:
        reason = f"it needs the package {package!r}, which is not installed"
        if registry.package_of("mechanisms", name) == package:
            try:
                return registry.get_mechanism(name, **fields["parameters"])
            except InputError as error:
                reason = str(error)
    missing = Missing(f"the rule {name!r}", reason, package)
    return Mechanism(name, missing, monotone=missing, tabulate=missing, **fields)


def is_named(given: Prior) -> bool:
    """Whether the prior's name and parameters rebuild it, as judged on a grid of points."""
    try:
        rebuilt = unchecked_prior(given.distribution, **given.parameters)
        shares = np.linspace(0, 1, 257)
        values = given.low + shares * (given.high - given.low)
        return (
            rebuilt == given
            and np.array_equal(rebuilt.quantile(shares), given.quantile(shares))
            and np.array_equal(rebuilt.cdf(values), given.cdf(values))
        )
    except InputError:
        return False
