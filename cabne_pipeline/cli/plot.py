"""cabne plot"""

import os
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from cabne_pipeline.cli.options import picture_format, write_picture
from cabne_pipeline.cli.sweep import RankOption
from cabne_pipeline.records.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Kind(StrEnum):
    STRATEGIES = "strategies"
    LOSS = "loss"
    SUPPLIED_LOSS = "supplied-loss"
    CONVERGENCE = "convergence"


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
    from cabne_pipeline.files.text.output import check_writable

    picture_format(out)
    check_writable(out)
    if os.path.isdir(os.path.expanduser(source)):
        from cabne_pipeline.analysis.plots.rules import plot_sweep

        if kind or bidder:
            raise InputError("--kind and --bidder are for one result, not for a sweep's folder")
        figure = plot_sweep(source, rank_by=rank_by)
    else:
        figure = _figure_of(source, kind, bidder)
    write_picture(figure, out)


def _figure_of(path: str, kind: Kind | None, bidders: list[str] | None) -> "Figure":
    from cabne_pipeline.analysis.plots.convergence import plot_convergence
    from cabne_pipeline.analysis.plots.loss import plot_loss
    from cabne_pipeline.analysis.plots.strategies import plot_strategies
    from cabne_pipeline.files.saved.results import load
    from cabne_pipeline.records.certificate import Certificate
    from cabne_pipeline.records.result import Result

    record = load(path)
    if not isinstance(record, Result | Certificate):
        raise InputError(f"{path}: this holds neither a result nor a certificate")
    kind = kind or (Kind.STRATEGIES if isinstance(record, Result) else Kind.LOSS)
    if kind in (Kind.LOSS, Kind.SUPPLIED_LOSS):
        return plot_loss(record, bidders=bidders, supplied=kind == Kind.SUPPLIED_LOSS)
    if not isinstance(record, Result):
        raise InputError(f"{path}: this holds a certificate, and --kind {kind} needs a result")
    if kind == Kind.STRATEGIES:
        return plot_strategies(record, bidders=bidders)
    if bidders:
        raise InputError("--bidder does not apply to --kind convergence")
    return plot_convergence(record)
