"""A study, and the jobs that it stands for."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import product
from math import prod
from typing import Any

import attrs

from cabne_pipeline.analysis.release import release
from cabne_pipeline.files.lookup import get_domain, get_mechanism, parse_spec
from cabne_pipeline.files.text.reading import quoted
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import FrozenMap, whole
from cabne_pipeline.records.fingerprint import fingerprint
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.sameness import same_code
from cabne_pipeline.records.settings import Settings
from cabne_pipeline.search.lookup import first_search

MAX_JOBS = 50_000


def check_size(jobs: int) -> None:
    if jobs > MAX_JOBS:
        size = f"{jobs:,}" if jobs < 10**15 else "over 10^15"
        raise TooLargeError(f"the study has {size} jobs; the limit is {MAX_JOBS:,}")


def _listed(what: str, items: Any) -> list[Any]:
    if isinstance(items, range):
        check_size(len(items))
    lone = isinstance(items, str) or not isinstance(items, Iterable)
    listed = [items] if lone else list(items)
    if not listed:
        raise InputError(f"{what} is empty")
    return listed


def _is_same(this: Any, that: Any) -> bool:
    """Whether two parts are the same. Fingerprints miss library objects, so this compares code."""

    def code(part: Any) -> Any:
        return [part.model, *(b.utility for b in part.bidders)] if type(part) is Domain else part

    return this is that or (
        fingerprint(this) == fingerprint(that) and same_code(code(this), code(that))
    )


def by_label(pairs: Iterable[tuple[str, Any]]) -> Mapping[str, Any]:
    """Maps labels to items. A repeated item counts once; different items may not share a label."""
    labelled: dict[str, Any] = {}
    for label, item in pairs:
        if label in labelled and not _is_same(labelled[label], item):
            raise InputError(f"two different entries are both called {quoted(label)}")
        labelled[label] = item
    return FrozenMap(labelled)


def _labelled(what: str, items: Any, kind: type, build: Callable[[str], Any]) -> Mapping[str, Any]:
    def entry(label: object, item: object) -> tuple[str, Any]:
        if isinstance(item, str | os.PathLike):
            return str(label or item), build(os.fspath(item))
        if not isinstance(item, kind) or not isinstance(item, Domain | Mechanism):
            raise InputError(f"{what} must be names or {kind.__name__}s, not {quoted(item)}")
        return str(label or (item.name if isinstance(item, Domain) else item.label)), item

    if isinstance(items, Mapping):
        return by_label(entry(*pair) for pair in _listed(what, items.items()))
    return by_label(entry(None, item) for item in _listed(what, items))


def _domains(items: Any) -> Mapping[str, Domain]:
    return _labelled("domains", items, Domain, get_domain)


def _rules(items: Any) -> Mapping[str, Mechanism]:
    return _labelled("rules", items, Mechanism, get_mechanism)


def _settings(items: Settings | Iterable[Settings]) -> tuple[Settings, ...]:
    listed = _listed("settings", items)
    if not all(isinstance(each, Settings) for each in listed):
        raise InputError(f"settings must be one or more Settings records, not {quoted(items)}")
    for each in listed:
        first_search(each)
    return tuple(attrs.evolve(each, workers=None) for each in listed)


def _seeds(items: Iterable[int] | None) -> tuple[int, ...] | None:
    if items is None:
        return None
    if isinstance(items, str) or not isinstance(items, Iterable):
        raise InputError(f"seeds must be a list such as [0, 1, 2], not {quoted(items)}")
    return tuple(whole("a seed", seed, 0, 2**63 - 1) for seed in _listed("seeds", items))


@attrs.frozen(repr=False)
class Study:
    """Every combination of `domains`, `rules`, `settings` and `seeds`.

    Domains and rules are objects, or names as on the command line; a mapping gives them labels
    of your own. Without `seeds`, each `Settings` record keeps its own seed.
    """

    domains: Mapping[str, Domain] = attrs.field(converter=_domains)
    rules: Mapping[str, Mechanism] = attrs.field(converter=_rules)
    settings: tuple[Settings, ...] = attrs.field(default=Settings(), converter=_settings)
    seeds: tuple[int, ...] | None = attrs.field(default=None, converter=_seeds)

    def __attrs_post_init__(self) -> None:
        check_size(prod(map(len, (self.domains, self.rules, self.settings, self.seeds or [0]))))

    def __repr__(self) -> str:
        sizes = f"{len(self.domains)} domains × {len(self.rules)} rules"
        return f"Study({sizes} × {len(self.settings)} settings × {len(self.seeds or [0])} seeds)"


@attrs.frozen(kw_only=True)
class Labels:
    """What a job is called in tables. `settings` names only the settings that vary in the study.
    `parameters` has a key for each parameter, such as "domain_alpha" or "rule_reserve"."""

    domain: str
    rule: str
    settings: str
    seed: int
    parameters: Mapping[str, str] = attrs.field(converter=FrozenMap[str])
    procurement: bool = False


@attrs.frozen
class Job:
    """One solve. Its `name` changes with its data, with its code and with the solver's release."""

    name: str
    labels: Labels
    domain: Domain
    mechanism: Mechanism
    settings: Settings


def jobs_of(study: Study) -> list[Job]:
    """Lists a study's jobs in order. Two spellings of the same job count once."""
    varied = _varied(study.settings)
    axes = (
        [(label, each, fingerprint(each)) for label, each in study.domains.items()],
        [(label, each, fingerprint(each)) for label, each in study.rules.items()],
        [
            (own, each, fingerprint(attrs.evolve(each, seed=0)))
            for own, each in zip(varied, study.settings, strict=True)
        ],
    )
    jobs: list[Job] = []
    namesakes: dict[str, list[tuple[Domain, Mechanism, Settings]]] = {}
    for (place, domain, first), (rule, mechanism, second), (own, settings, third) in product(*axes):
        parameters = {
            **flattened("domain_", _typed_parameters(domain.name) | _typed_parameters(place)),
            **flattened("rule_", mechanism.parameters),
            **flattened("setting_", own),
        }
        text = ",".join(f"{key}={value}" for key, value in own.items())
        for seed in study.seeds or [settings.seed]:
            digest = fingerprint([first, second, third, seed, release()])[:12]
            name = f"{_slug(domain.name)}_{_slug(mechanism.label)}_seed{seed}_{digest}"
            labels = Labels(
                domain=place,
                rule=rule,
                settings=text,
                seed=seed,
                parameters=parameters,
                procurement=domain.procurement,
            )
            parts = domain, mechanism, attrs.evolve(settings, seed=seed)
            earlier = namesakes.setdefault(name, [])
            if not any(all(map(_is_same, parts, each)) for each in earlier):
                earlier.append(parts)
                jobs.append(Job(name, labels, *parts))
    return jobs


def flattened(prefix: str, table: Mapping[str, Any]) -> dict[str, str]:
    """Flattens nested tables to dotted keys, with values as they would be typed."""
    flat: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= flattened(f"{prefix}{key}.", value)
        else:
            names = isinstance(value, list) and all(isinstance(each, str) for each in value)
            text = "+".join(value) if names else getattr(value, "__name__", None) or str(value)
            flat[f"{prefix}{key}"] = text.lower() if isinstance(value, bool) else text
    return flat


def _varied(variants: tuple[Settings, ...]) -> list[dict[str, str]]:
    """For each `Settings` record, its values of the fields that vary within the study."""
    tables = []
    for settings in variants:
        fields = attrs.asdict(attrs.evolve(settings, seed=0), recurse=False)
        fields["certification"] = attrs.asdict(settings.certification, recurse=False)
        tables.append(flattened("", fields))
    keys = [key for key in tables[0] if len({table[key] for table in tables}) > 1]
    return [{key: table[key] for key in keys} for table in tables]


def _typed_parameters(label: str) -> dict[str, Any]:
    with suppress(InputError):
        return parse_spec(label)[1]
    return {}


def _slug(label: str) -> str:
    """The label reduced to characters that every file system accepts in a name."""
    return re.sub(r"[^a-z0-9.]+", "-", re.sub(r"(?<=[:,])\w+=", "", label).lower()).strip("-.")[:48]
