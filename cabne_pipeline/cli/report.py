"""cabne report"""

from typing import Annotated, Any

import attrs
import typer

import cabne_pipeline as cabne
from cabne_pipeline.cli.console import JsonOption, print_json, show, table
from cabne_pipeline.records.display import rounded_up
from cabne_pipeline.records.errors import InputError


def report(
    source: Annotated[
        str, typer.Argument(metavar="RESULT", help="A saved result; or a domain, with --rule.")
    ],
    rule: Annotated[str | None, typer.Option(help="The rule, as name:key=value,...")] = None,
    profile: Annotated[
        str | None, typer.Option(help="With --rule: 'truthful', or a file of strategies.")
    ] = None,
    samples: Annotated[int, typer.Option(help="Auctions to run.")] = 2**17,
    seed: Annotated[int, typer.Option(help="Seed of the sampled values.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Report efficiency, revenue, incentives and each bidder's share."""
    from cabne_pipeline.analysis.report import quiet_report
    from cabne_pipeline.files.saved.results import load_result

    if rule is None and profile is None:
        result = load_result(source)
        domain, mechanism, certificate = result.domain, result.mechanism, result.certificate
        figures = quiet_report(result, samples=samples, seed=seed)
        about = {"status": result.status, "kind": certificate.kind, "epsilon": certificate.epsilon}
        note = f"ε = {rounded_up(certificate.epsilon)} ({certificate.kind}, {result.status})"
    elif rule is not None and profile is not None:
        domain, mechanism = cabne.get_domain(source), cabne.get_mechanism(rule)
        figures = quiet_report(domain, mechanism, profile, samples=samples, seed=seed)
        about, note = {}, f"profile {profile}, which need not be an equilibrium"
    else:
        raise InputError("give a saved result alone, or a domain with both --rule and --profile")

    if as_json:
        print_json({"domain": domain.name, "rule": mechanism.label, **about} | report_json(figures))
        return
    show(
        f"{domain.name} under {mechanism.label}; {note}",
        "",
        table("", ["", ""], figures._measures()),
        "",
        table("", *figures._bidder_table()),
        "",
        "Incentives are the distance of the bids from truthful ones, summed over the bidders.",
        figures.caption,
        *(f"Warning: {each}" for each in figures.notes),
    )


def report_json(figures: "cabne.Report") -> dict[str, Any]:
    """A report's figures as plain data."""
    from cabne_pipeline.analysis.ranking import in_own_words

    data = in_own_words(attrs.asdict(figures, recurse=False), figures.procurement)
    gains = {"gains_from_trade": figures.gains_from_trade} if data.pop("has_sellers") else {}
    return data | gains | {"bidders": {n: attrs.asdict(own) for n, own in figures.bidders.items()}}
