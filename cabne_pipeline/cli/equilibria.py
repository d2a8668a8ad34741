"""cabne equilibria."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cabne_pipeline as cabne
from cabne_pipeline.cli import options
from cabne_pipeline.cli.console import TARGET_MISSED, JsonOption, print_json, show, table, tell
from cabne_pipeline.cli.options import given, option
from cabne_pipeline.cli.progress import activity
from cabne_pipeline.cli.report import report_json
from cabne_pipeline.files.text.output import check_writable
from cabne_pipeline.records.errors import InputError

if TYPE_CHECKING:
    from cabne_pipeline.analysis.equilibria import Attempt


def equilibria(
    domain: options.DomainArgument,
    *,
    rule: options.Rule = options.DEFAULT_RULE,
    start: Annotated[
        list[str] | None, option("SOURCE", "A further profile to start from; repeatable.")
    ] = None,
    epsilon: options.Epsilon = None,
    seed: options.Seed = None,
    max_seconds: Annotated[float | None, option("X", "Seconds for each start.")] = None,
    out: Annotated[Path | None, option("FOLDER", "Save the results in a new folder.")] = None,
    json: JsonOption = False,
) -> None:
    """Solve from varied starts, and list the distinct equilibria."""
    from cabne_pipeline.analysis.equilibria import CAVEAT

    auction, mechanism = cabne.get_domain(domain), cabne.get_mechanism(rule)
    if out:
        _prepare(out.expanduser())
    starts = {f"from {each}": each for each in start or ()}
    typed = given(epsilon=epsilon, seed=seed, max_seconds=max_seconds)
    with activity("solving from truthful bids"):
        found = cabne.equilibria(auction, mechanism, starts=starts, progress=_tell_of, **typed)
    try:
        if out:
            for number, result in enumerate(found, start=1):
                cabne.save(result, out / f"equilibrium-{number}.json")
    finally:
        if json:
            print_json(
                {"domain": auction.name, "rule": mechanism.label, **_plain(found), "note": CAVEAT}
            )
        else:
            title = f"{auction.name} under {mechanism.label}: {len(found)} found"
            show(table(title, *found._table()), "", CAVEAT)
    if not found:
        raise typer.Exit(TARGET_MISSED)


def _prepare(folder: Path) -> None:
    """Makes the folder before any work is done, and refuses to mix results with earlier ones."""
    if any(folder.glob("equilibrium-*.json")):
        raise InputError(f"{folder}: this folder holds equilibria already; name another")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be made: {error.strerror}") from None
    check_writable(folder / "equilibrium-1.json")


def _tell_of(attempt: "Attempt") -> None:
    index = attempt.equilibrium
    tell(f"{attempt.start}: {attempt.reason if index is None else f'equilibrium {index + 1}'}")


def _plain(found: "cabne.Equilibria") -> dict[str, object]:
    from cabne_pipeline.cli.certificates import certificate_json

    listed = [
        {"certificate": certificate_json(result.certificate), "report": report_json(figures)}
        for result, figures in zip(found, found.reports, strict=True)
    ]
    return {"equilibria": listed, "attempts": [each._asdict() for each in found.attempts]}
