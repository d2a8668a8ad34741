"""Looking up domains, rules, samplers and searches by name. A faulty plug-in breaks only itself."""

import copyreg
import inspect
import pickle
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache
from importlib.metadata import Distribution, EntryPoint, distributions
from typing import Any, Literal, NamedTuple

import attrs

from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, PluginError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.parts import ValueSampler
from cabne_pipeline.records.sameness import same_code
from cabne_pipeline.records.search import Search

Group = Literal["domains", "mechanisms", "samplers", "searches"]
# What one entry of each group is called.
GROUPS: dict[Group, str] = {
    "mechanisms": "mechanism",
    "domains": "domain",
    "samplers": "sampler",
    "searches": "search",
}
OWN_PACKAGE = "cabne-pipeline"
_PREFIX = "cabne_pipeline."
_LONGEST_QUOTE = 300
# The folder in plugins/ of the package that offers each name.
COMPANIONS: dict[tuple[Group, str], str] = {
    ("domains", "contest"): "contests",
    ("domains", "positions"): "positions",
    ("mechanisms", "all-pay"): "all-pay",
    ("mechanisms", "entry-fee"): "entry-fee",
    ("mechanisms", "gfp"): "positions",
    ("mechanisms", "greedy"): "greedy",
    ("mechanisms", "gsp"): "positions",
    ("mechanisms", "prizes"): "contests",
    ("mechanisms", "tullock"): "contests",
    ("samplers", "halton"): "halton",
    ("searches", "fictitious-play"): "fictitious-play",
}


@attrs.frozen
class Entry:
    """A registered name. `problem` is one line that says why it cannot be used, or None."""

    name: str
    package: str
    summary: str
    problem: str | None = None


class _Offer(NamedTuple):
    package: str
    point: EntryPoint


class _Index(NamedTuple):
    offers: Mapping[tuple[str, str], list[_Offer]]  # by group and name, built-in ones first
    damaged: Mapping[str, str]  # by package: why its entry points cannot be read


def one_line(text: object) -> str:
    """Text from elsewhere as one printable line of limited length, to quote in a message."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    return line if len(line) <= _LONGEST_QUOTE else line[:_LONGEST_QUOTE] + "…"


def describe(error: BaseException) -> str:
    """An exception's type and message, in one line."""
    return one_line(f"{type(error).__name__}: {error}").removesuffix(":")


def _package(distribution: Distribution) -> str:
    name = (distribution.metadata.get_all("Name") or ["unnamed"])[0]
    return re.sub(r"[-_.]+", "-", one_line(name)).lower()


@lru_cache(maxsize=1)
def _scan(path: tuple[str, ...]) -> _Index:
    """Reads package by package, since `entry_points()` fails outright on one damaged file."""
    points: dict[str, list[EntryPoint]] = {}
    damaged = {}
    for distribution in distributions():
        try:
            if _PREFIX in (distribution.read_text("entry_points.txt") or ""):
                points.setdefault(_package(distribution), list(distribution.entry_points))
        except Exception as error:
            damaged[_package(distribution)] = describe(error)
    offers: dict[tuple[str, str], list[_Offer]] = {}
    for package in sorted(points, key=lambda name: (name != OWN_PACKAGE, name)):
        for point in points[package]:
            if point.group.startswith(_PREFIX):
                key = point.group.removeprefix(_PREFIX), point.name
                offers.setdefault(key, []).append(_Offer(package, point))
    return _Index(offers, damaged)


def _index(fresh: bool = False) -> _Index:
    if fresh:
        _scan.cache_clear()
    return _scan(tuple(sys.path))


def names(group: Group) -> list[str]:
    """The registered names, without importing any plug-in."""
    return sorted(name for among, name in _index().offers if among == group)


def package_of(group: Group, name: str) -> str | None:
    """The package that registers `name`, if any does."""
    offers = _index().offers.get((group, name))
    return offers[0].package if offers else None


def title(group: Group, name: str) -> str:
    """How a message refers to a part: with its package, if that is a plug-in."""
    package = package_of(group, name)
    return f"{GROUPS[group]} {name!r}" + (
        "" if package in (None, OWN_PACKAGE) else f" of package {package}"
    )


def _unknown(name: str, *groups: Group) -> InputError:
    for group in groups:
        if folder := COMPANIONS.get((group, name)):
            return InputError(
                f"{GROUPS[group]} {name!r} is in the package cabne-{folder}, which is not "
                f"installed; in a checkout of {OWN_PACKAGE}, run: pip install ./plugins/{folder}"
            )
    known = [one_line(each) for group in groups for each in names(group)]
    kind = GROUPS[groups[0]] if len(groups) == 1 else "name"
    close = get_close_matches(name.lower().replace("_", "-"), known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else "if it is a plug-in, install its package."
    damaged = "".join(f"; package {package} is damaged" for package in _index().damaged)
    return InputError(
        f"unknown {kind} {one_line(name)!r}; {hint} Known: {', '.join(known)}{damaged}"
    )


def groups_of(name: str) -> list[Group]:
    """The groups in which `name` is registered. Raises `InputError` if there is none."""
    offers = _index(fresh=True).offers
    if groups := [group for group in GROUPS if (group, name) in offers]:
        return groups
    raise _unknown(name, *GROUPS)


def _clash(group: Group, offers: list[_Offer]) -> str:
    packages = " and ".join(offer.package for offer in offers)
    advice = "the built-in one is used" if offers[0].package == OWN_PACKAGE else "keep only one"
    return (
        f"{GROUPS[group]} {offers[0].point.name!r} is registered by packages {packages}; {advice}"
    )


def _load(group: Group, offer: _Offer) -> Any:
    try:
        target = offer.point.load()
    except (Exception, SystemExit) as error:
        cause = describe(error)
        raise PluginError(f"{title(group, offer.point.name)} cannot be loaded: {cause}") from error
    if not callable(target) and not is_part(group, target):
        raise PluginError(
            f"{title(group, offer.point.name)} is a {type(target).__name__}, "
            f"not a {GROUPS[group]} or a function that makes one"
        )
    return target


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # A compiled function may have no signature.
        return True
    return True


def is_part(group: Group, thing: Any) -> bool:
    """Whether `thing` is a finished domain, mechanism, sampler or search of this `group`."""
    kind = {"domains": Domain, "mechanisms": Mechanism, "searches": Search}.get(group, ValueSampler)
    fits = isinstance(thing, kind) or (group == "samplers" and _takes(thing, 3))
    return fits and not isinstance(thing, type)


def _factory(group: Group, target: Any) -> Callable[..., Any]:
    """An entry point may name the finished part instead of a function that makes it."""
    finished = is_part(group, target) and not _takes(target, 0)
    return (lambda: target) if finished else target


def _make(group: Group, name: str, factory: Callable[..., Any], given: dict[str, Any]) -> Any:
    signature = inspect.signature(factory)
    try:
        signature.bind_partial(**given)  # so that a misspelt key is named before a missing one
        signature.bind(**given)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no parameters"
        raise InputError(f"{title(group, name)}: {one_line(error)}; it takes {takes}") from None
    try:
        part = factory(**given)
    except InputError as error:
        raise type(error)(f"{title(group, name)}: {one_line(error)}") from None
    except (Exception, SystemExit) as error:
        raise PluginError(f"{title(group, name)} cannot be built: {describe(error)}") from error
    if not is_part(group, part):
        raise PluginError(
            f"{title(group, name)} gave a {type(part).__name__}, not a {GROUPS[group]}"
        )
    if isinstance(part, Mechanism) and package_of(group, name) != OWN_PACKAGE:
        # A saved result must build this very mechanism again, whatever the plug-in calls it.
        declared = {k: v for k, v in part.parameters.items() if k in signature.parameters}
        return attrs.evolve(part, name=name, parameters=declared | given)
    return part


def build(group: Group, name: str, /, **parameters: Any) -> Any:
    """Call the factory registered under `name`."""
    if not isinstance(name, str):
        raise InputError(f"a {GROUPS[group]}'s name must be text, not {one_line(repr(name))}")
    # Look again on a miss: the package may have been installed while a notebook was running.
    offers = _index().offers.get((group, name)) or _index(fresh=True).offers.get((group, name))
    if not offers:
        raise _unknown(name, group)
    if len(offers) > 1:
        if offers[0].package != OWN_PACKAGE:
            raise PluginError(_clash(group, offers))
        warnings.warn(_clash(group, offers), stacklevel=1)
    return _make(group, name, _factory(group, _load(group, offers[0])), parameters)


def get_mechanism(name: str, /, **parameters: Any) -> Mechanism:
    """The mechanism registered under `name`, such as `get_mechanism("vcg", reserve=0.5)`."""
    mechanism: Mechanism = build("mechanisms", name, **parameters)
    return mechanism


def is_registered(mechanism: Mechanism, exactly: bool = False) -> bool:
    """Whether the mechanism's name and parameters rebuild the same rule. Its optional functions,
    such as `tabulate`, are compared only if `exactly` is set."""
    if package_of("mechanisms", mechanism.name) is None:
        return False
    try:
        rebuilt = get_mechanism(mechanism.name, **mechanism.parameters)
    except InputError:
        return False
    return all(
        same_code(getattr(rebuilt, field.name), getattr(mechanism, field.name))
        for field in attrs.fields(Mechanism)
        if field.eq or field.name == "outcome" or exactly
    )


def is_built_in(mechanism: Mechanism) -> bool:
    """Whether this is one of the library's own rules, with nothing changed."""
    ours = package_of("mechanisms", mechanism.name) == OWN_PACKAGE
    return ours and is_registered(mechanism, exactly=True)


def _reduce(mechanism: Mechanism) -> Any:
    """A registered rule is pickled by name, since its functions may be closures."""
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        if is_registered(mechanism, exactly=True):
            return _unpickled, (mechanism.name, pickle.dumps(dict(mechanism.parameters)))
    return mechanism.__reduce_ex__(2)


@lru_cache(maxsize=32)  # A worker meets the same rule again and again, and should compile it once.
def _unpickled(name: str, parameters: bytes) -> Mechanism:
    return get_mechanism(name, **pickle.loads(parameters))


copyreg.pickle(Mechanism, _reduce)


def _entry(group: Group, offer: _Offer, offers: list[_Offer]) -> Entry:
    name, summary = offer.point.name, ""
    try:
        if len(offers) > 1 and offer.package != OWN_PACKAGE:
            raise PluginError(_clash(group, offers))
        target = _load(group, offer)
        if not isinstance(target, Mechanism | Domain):
            summary = one_line((inspect.getdoc(target) or "").split("\n\n")[0])
        if offer.package != OWN_PACKAGE and _takes(factory := _factory(group, target), 0):
            _make(group, name, factory, {})
    except PluginError as error:
        return Entry(one_line(name), offer.package, summary, str(error))
    except InputError:  # It wants parameters, which is no fault.
        pass
    return Entry(one_line(name), offer.package, summary)


def available(group: Group) -> list[Entry]:
    """Everything registered in `group`, by name. This imports the plug-ins to try them."""
    index = _index(fresh=True)
    entries = [
        _entry(group, offer, index.offers[group, name])
        for name in names(group)
        for offer in index.offers[group, name]
    ]
    return entries + [
        Entry("?", package, "", f"the entry points of package {package} cannot be read: {cause}")
        for package, cause in index.damaged.items()
    ]
