"""What a conformance check found."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import attrs

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.registry import describe, one_line

Case = TypeVar("Case")


@attrs.frozen
class Finding:
    """One check. `detail` says what was tried, or gives the first case that failed."""

    name: str
    passed: bool
    detail: str


@attrs.frozen
class Report:
    """The findings on a mechanism, sampler, search or domain. It is true if all of them passed."""

    kind: str
    subject: str
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        return all(finding.passed for finding in self.findings)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        lines = [f"{self.kind} {self.subject}: {'passed' if self.passed else 'FAILED'}"]
        for each in self.findings:
            lines.append(f"  {'ok' if each.passed else 'FAILED':6} {each.name}: {each.detail}")
        return "\n".join(lines)


def finding(
    name: str, claim: str, fault_in: Callable[[Case], str | None], cases: Iterable[Case]
) -> Finding:
    """Runs one check on each case. The check fails if `fault_in` raises or describes a fault."""
    for case in cases:
        try:
            fault = fault_in(case)
        except Exception as error:
            fault = str(error) if isinstance(error, InputError) else describe(error)
        if fault:
            return Finding(name, False, one_line(f"{case}: {fault}"))
    return Finding(name, True, claim)
