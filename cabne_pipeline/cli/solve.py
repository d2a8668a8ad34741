"""cabne solve."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from attrs import evolve

import cabne_pipeline as cabne
from cabne_pipeline.cli import options
from cabne_pipeline.cli.console import (
    TARGET_MISSED,
    JsonOption,
    VerboseOption,
    print_json,
    show,
    tell,
)
from cabne_pipeline.cli.options import given, option
from cabne_pipeline.records.display import rounded_up


def solve(
    context: typer.Context,
    domain: options.DomainArgument,
    *,
    rule: options.Rule = options.DEFAULT_RULE,
    epsilon: options.Epsilon = None,
    seed: options.Seed = None,
    out: Annotated[Path | None, option("FILE", "Save the result as JSON.")] = None,
    json: JsonOption = False,
    verbose: VerboseOption = False,
    proof: options.Proof = False,
    confidence: options.Confidence = None,
    mixed: Annotated[
        bool, typer.Option("--mixed", help="Let values with atoms randomise.")
    ] = False,
    search: Annotated[str | None, option("NAME", "As in cabne list; by default auto.")] = None,
    start: Annotated[
        list[str] | None, option("[BIDDER=]SOURCE", "The starting profile; repeatable.")
    ] = None,
    interpolation: options.Interpolation = None,
    fixed: options.Fixed = None,
    max_iterations: Annotated[int | None, option("N", "The budget of search rounds.")] = None,
    max_seconds: Annotated[float | None, option("X", "Seconds, certificate included.")] = None,
    config: Annotated[Path | None, option("FILE", "Settings from a CA-BNE .config.")] = None,
    control_points: Annotated[int | None, option("N", "Per value axis, in the inner loop.")] = None,
    samples: Annotated[int | None, option("N", "Samples per round of the inner loop.")] = None,
    outer_points: Annotated[int | None, option("N", "Per value axis, at the outer gate.")] = None,
    outer_samples: Annotated[int | None, option("N", "Samples at the outer gate.")] = None,
    bid_points: options.BidPoints = None,
    cells: options.Cells = None,
    certify_samples: Annotated[int | None, option("N", "The certificate's samples.")] = None,
    sampler: options.Sampler = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    checkpoint: Annotated[
        Path | None, option("FILE", "Where the state is saved; by default beside --out.")
    ] = None,
    checkpoint_every: Annotated[float, option("SECONDS", "How often it is saved.")] = 30.0,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint.")] = False,
) -> None:
    """Search for an equilibrium and certify it."""
    options.check_json_name(out)
    options.claim_outputs(context, [out, checkpoint], [domain, config])  # Imports take a second.

    from cabne_pipeline.api import initialize
    from cabne_pipeline.cli.search import checkpoint_for, run

    auction, mechanism = cabne.get_domain(domain), cabne.get_mechanism(rule)
    settings = cabne.read_config(config, auction) if config else cabne.Settings()
    if settings.samples or settings.optimizer:
        tell("CA-BNE's sample counts and pattern search are slow; --epsilon alone is faster")
    asked = given(
        proof=proof, confidence=confidence, cells=cells, samples=certify_samples, sampler=sampler
    )
    typed = options.given_settings(context, cabne.Settings, auction)
    settings = evolve(settings, certification=evolve(settings.certification, **asked), **typed)
    profile = options.profile_from(auction, start, interpolation, "truthful") if start else None
    with options.workers_for(threads, scheduler) as workers:
        state = initialize(auction, mechanism, settings, start=profile, workers=workers)
        printer = _print_json if json else partial(_print_text, verbose)
        saver = checkpoint_for(state, checkpoint, out, checkpoint_every)
        result = run(state, saver, resume, out, printer)
    if result.status != cabne.Status.CONVERGED:
        raise typer.Exit(TARGET_MISSED)


def _print_json(result: "cabne.Result") -> None:
    from cabne_pipeline.cli.certificates import certificate_json

    print_json(
        {
            "status": result.status,
            "reason": result.reason,
            "domain": result.domain.name,
            "rule": result.mechanism.label,
            "target": result.settings.epsilon,
            "seed": result.settings.seed,
            "notes": result.notes,
            "certificate": certificate_json(result.certificate),
        }
    )


def _print_text(verbose: bool, result: "cabne.Result") -> None:
    from cabne_pipeline.cli.certificates import certificate_sentences
    from cabne_pipeline.cli.views import strategy_tables

    certificate, seed = result.certificate, f", seed {result.settings.seed}" * verbose
    show(f"{result.domain.name} under {result.mechanism.label}{seed}", "")
    show(*strategy_tables(result.domain, result.profile))
    show(*certificate_sentences(certificate, verbose))
    show(*(f"Search: {note}." for note in result.notes if verbose), "")
    epsilon = f"ε = {rounded_up(certificate.epsilon)} ({certificate.kind})"
    reason = "" if result.status == cabne.Status.CONVERGED else f"; {result.reason}"
    show(f"{result.status}: {epsilon}, target {result.settings.epsilon:g}{reason}")
