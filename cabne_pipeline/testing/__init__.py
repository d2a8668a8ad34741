"""Conformance checks for plug-in authors: `assert check(my_mechanism)`."""

from typing import Any

from cabne_pipeline import registry
from cabne_pipeline.files.lookup import get_domain, parse_spec
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError, PluginError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.parts import ValueSampler
from cabne_pipeline.testing.domains import check_domain
from cabne_pipeline.testing.mechanisms import check_mechanism
from cabne_pipeline.testing.report import Finding, Report
from cabne_pipeline.testing.samplers import check_point_sampler, check_value_sampler
from cabne_pipeline.testing.searches import check_search

__all__ = ["Finding", "Report", "check"]


def check(subject: Any, /, domain: Domain | str | None = None, **parameters: Any) -> Report:
    """Runs the conformance checks on a mechanism, sampler, search or domain, or a registered name.

    A mechanism or value sampler is tried on `domain` if given, and else on built-in domains.
    """
    if domain is not None and not isinstance(domain, Domain):
        domain = get_domain(domain)
    if isinstance(subject, str):
        return _check_name(subject, domain, parameters)
    if parameters:
        raise InputError("parameters go with a registered name, not with a finished object")
    if isinstance(subject, Mechanism):
        return Report("mechanism", subject.label, check_mechanism(subject, domain))
    if isinstance(subject, Domain):
        return Report("domain", subject.name, check_domain(subject))
    if registry.is_part("searches", subject):
        return Report("search", subject.name, check_search(subject, domain))
    if not registry.is_part("samplers", subject):
        given = registry.one_line(repr(subject))
        raise InputError(f"expected a mechanism, sampler, search or domain, or a name, not {given}")
    name = getattr(subject, "__name__", type(subject).__name__)
    if isinstance(subject, ValueSampler):
        return Report("sampler", name, check_value_sampler(subject, domain))
    return Report("sampler", name, check_point_sampler(subject))


def _check_name(spec: str, domain: Domain | None, parameters: dict[str, Any]) -> Report:
    if spec.lower().endswith(".toml"):
        return check(get_domain(spec, **parameters))
    name, typed = parse_spec(spec)
    groups = registry.groups_of(name)
    kind = " and ".join(registry.GROUPS[group] for group in groups)
    findings = (_check_entry(group, name, domain, typed | parameters) for group in groups)
    return Report(kind, registry.one_line(spec), sum(findings, ()))


def _check_entry(
    group: registry.Group, name: str, domain: Domain | None, parameters: dict[str, Any]
) -> tuple[Finding, ...]:
    try:
        part, again = (registry.build(group, name, **parameters) for _ in range(2))
    except PluginError as error:
        return (Finding("loading", False, str(error)),)
    loading = Finding("loading", True, f"from package {registry.package_of(group, name)}")
    if isinstance(part, Domain) and _outline(part) != _outline(again):
        loading = Finding("loading", False, "the same parameters give different domains")
    by_name = group == "searches" and not parameters  # A built-in search goes only by its name.
    findings = check_search(name, domain) if by_name else check(part, domain).findings
    return (loading, *findings)


def _outline(domain: Domain) -> list[Any]:
    """The parts of a domain that can be compared. Priors and utilities may be fresh functions."""
    bidders = [
        (b.name, b.awards, b.stated_worth, b.truthful, b.low.tolist(), b.high.tolist())
        for b in domain.bidders
    ]
    return [domain.correlation, domain.units, domain.procurement, domain.cap, *bidders]
