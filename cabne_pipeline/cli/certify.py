"""cabne certify."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from attrs import evolve

import cabne_pipeline as cabne
from cabne_pipeline.cli import options
from cabne_pipeline.cli.console import TARGET_MISSED, JsonOption, VerboseOption, print_json, show
from cabne_pipeline.cli.options import option
from cabne_pipeline.cli.progress import activity
from cabne_pipeline.records.display import rounded_up
from cabne_pipeline.records.errors import InputError


def certify(
    context: typer.Context,
    subject: Annotated[
        str,
        typer.Argument(metavar="DOMAIN|RESULT", help="A domain's name or file, or a saved result."),
    ],
    *,
    rule: Annotated[
        str | None, option("NAME", f"The auction rule; the result's, or {options.DEFAULT_RULE}.")
    ] = None,
    profile: Annotated[
        list[str] | None,
        option(
            "[BIDDER=]SOURCE", "truthful, a saved result, a table or CA-BNE's output; repeatable."
        ),
    ] = None,
    interpolation: options.Interpolation = None,
    epsilon: Annotated[
        float | None, option("X", "Resolve losses of this size, and exit with 1 if ε is larger.")
    ] = None,
    seed: options.Seed = None,
    out: Annotated[Path | None, option("FILE", "Save the certificate as JSON.")] = None,
    losses: Annotated[Path | None, option("FILE", "Write the loss by value as a table.")] = None,
    json: JsonOption = False,
    verbose: VerboseOption = False,
    proof: options.Proof = False,
    confidence: options.Confidence = None,
    max_seconds: Annotated[
        float | None, option("X", "Seconds allowed; if they run out, ε is looser.")
    ] = None,
    fixed: options.Fixed = None,
    cells: options.Cells = None,
    conversion: Annotated[
        Literal["centre", "corner"] | None,
        typer.Option(help="Certify a copy made of cells, which bid as this point did."),
    ] = None,
    samples: Annotated[int | None, option("N", "Samples of the opponents' values.")] = None,
    bid_points: options.BidPoints = None,
    sampler: options.Sampler = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Certify a profile, or check a saved result again with a new seed."""
    from cabne_pipeline.cli.certificates import certificate_json, certificate_sentences
    from cabne_pipeline.files.saved.results import is_saved_record, load_result
    from cabne_pipeline.files.tables.export import check_suffix, export_losses
    from cabne_pipeline.records.state import derived_seed

    sources = profile or []
    options.check_json_name(out)
    check_suffix(losses or "")
    inputs = [subject, *sources, *(each.split("=")[-1] for each in sources)]
    options.claim_outputs(context, [out, losses], inputs)
    result = load_result(subject) if is_saved_record(subject) else None
    if result:
        domain, settings = result.domain, result.certificate.settings
        settings = evolve(settings, seed=derived_seed(settings.seed))
    else:
        domain, settings = cabne.get_domain(subject), cabne.CertifySettings()
        if not sources:
            raise InputError("say what to certify: --profile truthful, or --profile FILE")
    if result and not rule:
        mechanism = result.mechanism
    else:
        mechanism = cabne.get_mechanism(rule or options.DEFAULT_RULE)
    settings = evolve(settings, **options.given_settings(context, cabne.CertifySettings, domain))
    supplied = options.profile_from(domain, sources, interpolation, result)
    with options.workers_for(threads, scheduler) as workers, activity("certifying"):
        certificate = cabne.certify(domain, mechanism, supplied, settings, workers=workers)
    missed = epsilon is not None and not certificate.meets(epsilon)
    try:
        if out:
            cabne.save(certificate, out)
        if losses:
            export_losses(certificate, losses)
    finally:
        if json:
            about = {"domain": domain.name, "rule": mechanism.label}
            print_json(about | {"certificate": certificate_json(certificate)})
        else:
            show(f"{domain.name} under {mechanism.label}", "")
            if certificate.copied:
                supplied_witness = certificate.supplied_witness
                show(f"Worst deviation from the profile as supplied: {supplied_witness}.", "")
            show(*certificate_sentences(certificate, verbose))
            if result and not (rule or sources):
                before = result.certificate
                show(f"The saved result gave ε = {rounded_up(before.epsilon)} ({before.kind}).")
            if epsilon is not None:
                show(f"The target {epsilon:g} is {'missed' if missed else 'met'}.")
    if missed:
        raise typer.Exit(TARGET_MISSED)
