"""cabne check."""

from typing import Annotated

import attrs
import typer

from cabne_pipeline.cli.console import TARGET_MISSED, JsonOption, print_json, show, table
from cabne_pipeline.cli.options import option
from cabne_pipeline.cli.progress import activity


def check(
    name: Annotated[
        str, typer.Argument(help="A rule, domain, sampler or search, with parameters.")
    ],
    *,
    domain: Annotated[str | None, option("DOMAIN", "Check a rule on this domain alone.")] = None,
    json: JsonOption = False,
) -> None:
    """Run the conformance checks on a plug-in; exit with 1 if any fails."""
    from cabne_pipeline import testing
    from cabne_pipeline.files.lookup import parse_spec

    registered, parameters = parse_spec(name)
    with activity("checking"):
        report = testing.check(registered, domain or None, **parameters)
    if json:
        print_json(attrs.asdict(report) | {"passed": report.passed})
    else:
        rows = [(f.name, "passed" if f.passed else "FAILED", f.detail) for f in report.findings]
        show(table(f"{report.kind} {report.subject}", ["check", "result", "detail"], rows))
    if not report.passed:
        raise typer.Exit(TARGET_MISSED)
