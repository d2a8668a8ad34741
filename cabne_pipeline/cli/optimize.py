"""cabne optimize."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cabne_pipeline as cabne
from cabne_pipeline.cli import options
from cabne_pipeline.cli.console import TARGET_MISSED, JsonOption, print_json, show, table, tell
from cabne_pipeline.cli.options import given, option
from cabne_pipeline.cli.progress import activity
from cabne_pipeline.files.text import numbers
from cabne_pipeline.records.display import rounded_up, with_error

if TYPE_CHECKING:
    from cabne_pipeline.analysis.optimum import Point


def optimize(
    context: typer.Context,
    domain: options.DomainArgument,
    *,
    rule: Annotated[
        str, option("NAME", "The rule, with one parameter as a range: first-price:reserve=0..1.")
    ],
    objective: Annotated[
        str | None, option("NAME", "revenue or buyer_cost (the default), efficiency or welfare.")
    ] = None,
    points: Annotated[int | None, option("N", "The solves across the range; by default 9.")] = None,
    epsilon: options.Epsilon = None,
    seed: options.Seed = None,
    max_seconds: Annotated[float | None, option("X", "Seconds for each solve.")] = None,
    out: Annotated[Path | None, option("FILE", "Save the best result as JSON.")] = None,
    plot: Annotated[Path | None, option("FILE", "Draw the curve: .png, .svg or .pdf.")] = None,
    json: JsonOption = False,
) -> None:
    """Find the best reserve, or the best value of another parameter."""
    options.check_json_name(out)
    if plot:
        options.picture_format(plot)
    options.claim_outputs(context, [out, plot], [domain])

    from cabne_pipeline.files.lookup import parse_spec

    auction, (name, parameters) = cabne.get_domain(domain), parse_spec(rule)
    typed = given(
        objective=objective, points=points, epsilon=epsilon, seed=seed, max_seconds=max_seconds
    )
    with activity("solving at the first point"):
        best = cabne.optimize(auction, name, progress=_tell_of, **_with_ranges(parameters) | typed)
    try:
        if out:
            cabne.save(best.result, out)
        if plot:
            options.write_picture(cabne.plot_optimum(best), plot)
    finally:
        (_print_json if json else _print_text)(best)
    if not best.best.converged:
        raise typer.Exit(TARGET_MISSED)


def _with_ranges(parameter: Any) -> Any:
    """The parameter, or a table of them, with each text such as "0..1" as a pair of numbers."""
    if isinstance(parameter, dict):
        return {key: _with_ranges(each) for key, each in parameter.items()}
    ends = parameter.split("..") if isinstance(parameter, str) else []
    return tuple(numbers.typed(each.strip()) for each in ends) if len(ends) == 2 else parameter


def _tell_of(point: "Point") -> None:
    tell(f"at {point.amount:.4g}: {with_error(point.value, point.error)} ({point.result.status})")


def _print_json(best: "cabne.Optimum") -> None:
    print_json(
        {
            "domain": best.result.domain.name,
            "rule": best.result.mechanism.label,
            "objective": best.objective,
            "parameters": best.parameters,
            "value": best.best.value,
            "error": best.best.error,
            "as_good_as_best": best.as_good_as_best,
            "notes": best.notes,
            "curve": best.to_rows(),
        }
    )


def _print_text(best: "cabne.Optimum") -> None:
    rows = (
        [
            f"{each.amount:.4g}" + " *" * (each is best.best),
            with_error(each.value, each.error),
            f"{rounded_up(each.result.certificate.epsilon, 2)} ({each.result.certificate.kind})",
        ]
        for each in best.curve
    )
    title = f"{best.result.domain.name} under {best.result.mechanism.name}"
    show(
        table(title, [best.parameter, best.title, "ε"], rows), "", table("", ["", ""], best._rows())
    )
