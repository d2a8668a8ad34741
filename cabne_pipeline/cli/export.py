"""cabne export."""

from pathlib import Path
from typing import Annotated

import typer

import cabne_pipeline as cabne
from cabne_pipeline.cli.options import claim_outputs, option
from cabne_pipeline.records.errors import InputError


def export(
    context: typer.Context,
    saved: Annotated[Path, typer.Argument(help="A saved result, certificate or profile.")],
    *,
    out: Annotated[
        Path | None, option("FILE", "Write the strategies as .csv, .tsv or .xlsx.")
    ] = None,
    losses: Annotated[Path | None, option("FILE", "Write the loss by value.")] = None,
) -> None:
    """Write saved strategies, or their losses, as a table."""
    from cabne_pipeline.files.tables.export import check_suffix, export_losses

    if not out and not losses:
        raise InputError("say what to write: --out FILE for the strategies, or --losses FILE")
    for path in filter(None, (out, losses)):
        check_suffix(path)
    claim_outputs(context, [out, losses], [saved])
    record = cabne.load(saved)
    if losses:
        certificate = getattr(record, "certificate", record)
        if not isinstance(certificate, cabne.Certificate):
            raise InputError(f"{saved}: this holds no certificate, and so no losses")
        export_losses(certificate, losses)
    if out:
        certified = isinstance(record, cabne.Result | cabne.Certificate)
        cabne.export_profile(record if certified else getattr(record, "profile", record), out)
