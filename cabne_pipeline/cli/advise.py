"""cabne advise."""

from typing import Annotated

import typer

import cabne_pipeline as cabne
from cabne_pipeline.cli import options
from cabne_pipeline.cli.console import JsonOption, print_json, show, table
from cabne_pipeline.cli.options import given, option
from cabne_pipeline.cli.progress import activity, described
from cabne_pipeline.files.text.numbers import typed
from cabne_pipeline.records.display import rounded_up
from cabne_pipeline.records.errors import InputError


def advise(
    source: Annotated[
        str, typer.Argument(metavar="RESULT", help="A saved result; or a domain, with --rule.")
    ],
    *,
    bidder: Annotated[str, option("NAME", "The bidder to advise.")],
    values: Annotated[
        list[str], option("X,Y", "The bidder's values or costs, separated by commas; repeatable.")
    ],
    rule: Annotated[str | None, option("NAME", "The rule, as name:key=value,...")] = None,
    profile: Annotated[
        list[str] | None,
        option("[BIDDER=]SOURCE", "With --rule: what the others play; by default, an equilibrium."),
    ] = None,
    change: Annotated[
        float | None,
        option("X", "The share by which to try lower and higher bids; by default 0.05."),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Give one bidder's best bid, with its chance, payment and profit."""
    from cabne_pipeline.files.saved.results import load_result

    if rule is None and profile:
        raise InputError("give a saved result alone, or a domain with --rule")
    result = load_result(source) if rule is None else None
    domain = result.domain if result else cabne.get_domain(source)
    mechanism = result.mechanism if result else cabne.get_mechanism(rule or "")
    rows = [_numbers(each, len(domain.bidders[domain.index(bidder)].values)) for each in values]
    if not (result or profile):
        with activity("solving for the others' strategies") as update:
            result = cabne.solve(domain, mechanism, progress=lambda state: update(described(state)))
    played = result or options.profile_from(domain, profile or [], None)
    advice = cabne.advise(domain, mechanism, played, bidder, rows, **given(change=change))
    about = "the given profile, which need not be an equilibrium"
    if result:
        found = result.certificate
        about = f"strategies with ε = {rounded_up(found.epsilon)} ({found.kind}, {result.status})"
    if json:
        auction = {"domain": domain.name, "rule": mechanism.label, "bidder": bidder}
        print_json(auction | {"against": about, "advice": advice.to_rows()})
        return
    show(f"Advice for {bidder} in {domain.name} under {mechanism.label}, against {about}.")
    for row in range(len(rows)):
        show("", table("", ["", ""], advice._rows(row)))


def _numbers(text: str, count: int) -> list[float]:
    from cabne_pipeline.records.fields import number

    parts = text.strip("[]() ").split(",")
    if len(parts) != count:
        raise InputError(
            f"--values {text!r} has {len(parts)} numbers, but the bidder has {count}; write "
            "numbers with a decimal point, and repeat --values for each further case"
        )
    return [number("each of --values", typed(each.strip()), 0) for each in parts]
