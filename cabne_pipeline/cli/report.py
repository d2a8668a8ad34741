"""cabne report"""

from math import floor, log10
from typing import Annotated

import typer

from cabne_pipeline.cli.console import JsonOption, print_json, show, table
from cabne_pipeline.records.display import rounded_up
from cabne_pipeline.records.errors import InputError

MEASURE_NAMES = {
    "efficiency": "efficiency",
    "revenue": "revenue",
    "revenue_ratio": "revenue / VCG's",
    "incentives": "incentives",
}


def with_error(record: object, name: str) -> str:
    """A figure to as many digits as its standard error bears out."""
    value, error = getattr(record, name), getattr(record, f"{name}_error")
    if value is None:
        return "undefined"
    if error <= 1e-10 * abs(value):
        return f"{value:.6g}"
    digits = max(0, -floor(log10(error)))
    if digits > 8:
        return f"{value:.6g} ± {error:.0e}"
    return f"{value:.{digits}f} ± {error:.{digits}f}"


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
    import attrs

    from cabne_pipeline.analysis.report import report as report_on
    from cabne_pipeline.files.lookup import get_domain, mechanism_from
    from cabne_pipeline.files.saved.results import load_result

    if rule is None and profile is None:
        result = load_result(source)
        domain, mechanism, certificate = result.domain, result.mechanism, result.certificate
        figures = report_on(result, samples=samples, seed=seed)
        about = {"status": result.status, "kind": certificate.kind, "epsilon": certificate.epsilon}
        note = f"ε = {rounded_up(certificate.epsilon)} ({certificate.kind}, {result.status})"
    elif rule is not None and profile is not None:
        domain, mechanism = get_domain(source), mechanism_from(rule)
        figures = report_on(domain, mechanism, profile, samples=samples, seed=seed)
        about, note = {}, f"profile {profile}, which need not be an equilibrium"
    else:
        raise InputError("give a saved result alone, or a domain with both --rule and --profile")

    if as_json:
        bidders = {name: attrs.asdict(own) for name, own in figures.bidders.items()}
        auction = {"domain": domain.name, "rule": mechanism.label, **about}
        print_json(auction | attrs.asdict(figures, recurse=False) | {"bidders": bidders})
        return
    shares = ("utility", "win_probability", "payment")
    show(
        f"{domain.name} under {mechanism.label}; {note}",
        "",
        table("", ["", ""], [(t, with_error(figures, key)) for key, t in MEASURE_NAMES.items()]),
        "",
        table(
            "",
            ["bidder", "utility", "chance to win", "payment"],
            [
                (name, *(with_error(own, k) for k in shares))
                for name, own in figures.bidders.items()
            ],
        ),
        "",
        f"± one standard error, from {figures.samples:,} auctions.",
    )
