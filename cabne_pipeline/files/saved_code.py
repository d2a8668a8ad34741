"""Code in saved records. A file holds only names, and says whether the name is enough."""

from collections.abc import Mapping
from functools import partial
from types import FunctionType, MethodType
from typing import Any, NoReturn

import attrs
import numpy as np

from cabne_pipeline import registry
from cabne_pipeline.auctions.priors import unchecked_prior
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError, PluginError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.prior import Prior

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
    """What to call a function or an object once it is gone."""
    if isinstance(code, Missing):
        return code.name
    named = code if hasattr(code, "__qualname__") else type(code)
    return f"{getattr(named, '__module__', '')}.{getattr(named, '__qualname__', '')}"


def package_of(mechanism: Mechanism) -> str | None:
    """The package that builds this very rule from its name and parameters, if there is one."""
    if isinstance(mechanism.outcome, Missing):
        return mechanism.outcome.package
    try:
        rebuilt = registry.get_mechanism(mechanism.name, **mechanism.parameters)
    except InputError:
        return None
    is_same = all(
        _same(getattr(rebuilt, field.name), getattr(mechanism, field.name))
        for field in attrs.fields(Mechanism)
        if field.eq or field.name == "outcome"
    )
    return registry.package_of("mechanisms", mechanism.name) if is_same else None


def restore_mechanism(name: str, package: str | None, **fields: Any) -> Mechanism:
    """The rule as `package` builds it, or else a record of it that cannot be run."""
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
    """Do its name and parameters build this very prior?"""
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


def _same(this: Any, that: Any, depth: int = 12) -> bool:
    """Is this the same code with the same data? In doubt, no.

    Equality will not do: a factory makes a new closure each time, and a record's equality may
    leave out its functions.
    """
    if this is that:
        return True
    if type(this) is not type(that) or not depth:
        return False
    if isinstance(this, np.ndarray):
        return np.array_equal(this, that)
    these, those = _contents(this), _contents(that)
    if these is None or those is None:
        return bool(this == that)
    return len(these) == len(those) and all(
        _same(a, b, depth - 1) for a, b in zip(these, those, strict=True)
    )


def _contents(item: Any) -> list[Any] | None:
    if isinstance(item, FunctionType):
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        return [item.__code__, item.__module__, item.__defaults__, item.__kwdefaults__, cells]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, Mapping):
        return list(item.items())
    if isinstance(item, tuple | list):
        return list(item)
    if attrs.has(type(item)):
        return [getattr(item, field.name) for field in attrs.fields(type(item)) if field.init]
    if hasattr(item, "py_func"):  # A Numba function.
        return [item.py_func]
    is_instance = hasattr(item, "__dict__") and not isinstance(item, type)
    return [vars(item)] if is_instance and not hasattr(item, "__slots__") else None
