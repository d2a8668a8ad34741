"""cabne plot"""

import os
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import cabne_pipeline as cabne
from cabne_pipeline.cli.options import picture_format, write_picture
from cabne_pipeline.cli.sweep import RankOption
from cabne_pipeline.files.text.output import check_writable
from cabne_pipeline.records.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind = Literal["strategies", "loss", "supplied-loss", "convergence"]


def plot(
    source: Annotated[
        str,
        typer.Argument(
            metavar="RESULT", help="A saved result or certificate, or a sweep's folder."
        ),
    ],
    out: Annotated[str, typer.Option(help="The picture: a .png, .svg or .pdf file.")],
    kind: Annotated[
        Kind | None,
        typer.Option(help="What to draw; by default a result's strategies, a certificate's loss."),
    ] = None,
    bidder: Annotated[
        list[str] | None, typer.Option(help="Draw only this bidder; may be repeated.")
    ] = None,
    rank_by: RankOption = "efficiency",
) -> None:
    """Draw strategies, losses, convergence, or a sweep's rules side by side."""
    picture_format(out)
    check_writable(out)
    if os.path.isdir(os.path.expanduser(source)):
        if kind or bidder:
            raise InputError("--kind and --bidder are for one result, not for a sweep's folder")
        figure = cabne.plot_sweep(source, rank_by=rank_by)
    else:
        figure = _figure_of(source, kind, bidder)
    write_picture(figure, out)


def _figure_of(path: str, kind: Kind | None, bidders: list[str] | None) -> "Figure":
    record = cabne.load(path)
    if not isinstance(record, cabne.Result | cabne.Certificate):
        raise InputError(f"{path}: this holds neither a result nor a certificate")
    kind = kind or ("strategies" if isinstance(record, cabne.Result) else "loss")
    if kind in ("loss", "supplied-loss"):
        return cabne.plot_loss(record, bidders=bidders, supplied=kind == "supplied-loss")
    if not isinstance(record, cabne.Result):
        raise InputError(f"{path}: this holds a certificate, and --kind {kind} needs a result")
    if kind == "strategies":
        return cabne.plot_strategies(record, bidders=bidders)
    if bidders:
        raise InputError("--bidder does not apply to --kind convergence")
    return cabne.plot_convergence(record)
