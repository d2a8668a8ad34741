"""The arguments that several commands share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import attrs
import typer

import cabne_pipeline as cabne
from cabne_pipeline.cli.console import tell
from cabne_pipeline.files.text.output import atomic_file, check_writable, claimed
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cabne_pipeline.records.parts import Workers

DEFAULT_RULE = "vcg-nearest"
_PICTURES = (".png", ".svg", ".pdf")


def option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


DomainArgument = Annotated[
    str, typer.Argument(metavar="DOMAIN", help="A name such as llg:alpha=2, or a TOML file.")
]
Rule = Annotated[str, option("NAME", "The auction rule, such as first-price:reserve=0.1.")]
Epsilon = Annotated[
    float | None, option("X", "The target, in units of value; by default relative to them.")
]
Seed = Annotated[int | None, option("N", "The seed of all random numbers.")]
Fixed = Annotated[
    list[str] | None, option("BIDDER", "Hold this bidder fixed and leave him out of ε; repeatable.")
]
Proof = Annotated[bool, typer.Option("--proof", help="Prove ε, where that is possible.")]
Confidence = Annotated[
    float | None, option("P", "ε must hold with this probability despite sampling, as 0.999999.")
]
Interpolation = Annotated[
    Literal["linear", "constant", "simplex"] | None,
    typer.Option(help="Between the points of a table that does not say; by default linear."),
]
Cells = Annotated[int | None, option("N", "The certificate's cells per value axis.")]
BidPoints = Annotated[int | None, option("N", "Points per bid axis in the utility table.")]
Sampler = Annotated[str | None, option("NAME", "The sampler; see `cabne list`.")]
Threads = Annotated[int | None, option("N", "Local threads; by default one for each core.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Do the table work on this dask cluster.")]


def given(**options: Any) -> dict[str, Any]:
    """The options that were typed; the settings have their own defaults for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def given_settings(context: typer.Context, kind: type, domain: "cabne.Domain") -> dict[str, Any]:
    """The typed options that share a name with a field of this `kind` of settings, as --seed does.

    They are read from the context, so a command need not pass them on one by one.
    """
    typed = context.params | {"fixed": _bidder_names(domain, context.params["fixed"])}
    # A flag that was not typed is False, which must not switch off a saved setting.
    fields = (key for key in attrs.fields_dict(kind) if key in typed and typed[key] is not False)
    return given(**{key: typed[key] for key in fields})


def _bidder_names(domain: "cabne.Domain", typed: list[str] | None) -> tuple[str, ...] | None:
    """The bidders' names that an option lists, whether repeated or separated by commas."""
    groups = ([each] if each in domain.names else each.split(",") for each in typed or ())
    return tuple(domain.names[domain.index(n.strip())] for group in groups for n in group) or None


def profile_from(
    domain: "cabne.Domain", typed: list[str], interpolation: Interpolation, default: Any = None
) -> "cabne.StrategyProfile":
    """Builds a profile from options: at most one SOURCE for everyone, and any NAME=SOURCE."""
    from cabne_pipeline.files.sources import combined_profile

    sources: dict[str | None, str] = {}
    for each in typed:
        named = [name for name in domain.names if each.startswith(f"{name}=")]
        name = max(named, key=len, default=None)
        if name is None and "=" in each and not Path(each).exists():
            domain.index(each.partition("=")[0])
        if name in sources:
            raise InputError(
                f"two strategies are given for {'everyone' if name is None else repr(name)}; "
                "give each bidder's as NAME=FILE"
            )
        sources[name] = each if name is None else each[len(name) + 1 :]
    own = {name: source for name, source in sources.items() if name is not None}
    return combined_profile(domain, sources.get(None, default), own, interpolation)


def claim_outputs(
    context: typer.Context, outputs: list[Path | None], inputs: Sequence[str | Path | None]
) -> None:
    """Checks before any work that each output can be written and replaces no input or other output.
    Then locks the outputs against other commands until this one ends."""
    from cabne_pipeline.files.tables.workbooks import split_sheet

    files = [Path(split_sheet(each)[0]) for each in inputs if each]
    taken = {each.expanduser().resolve() for each in files if each.suffix or each.is_file()}
    for path in filter(None, outputs):
        check_writable(path)
        if path.expanduser().resolve() in taken:
            raise InputError(f"{printable(path)}: writing this would replace another of the files")
        taken.add(path.expanduser().resolve())
        context.with_resource(claimed(path))


def check_json_name(path: Path | None) -> None:
    """Refuses an --out name whose suffix suggests a format other than JSON, such as .csv."""
    if path and path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".strats", ".toml"):
        raise InputError(
            f"{printable(path)}: --out writes JSON; `cabne export` makes a table of it"
        )


def picture_format(path: str | Path) -> str:
    """The format that a picture's name asks for."""
    if (suffix := Path(path).suffix.lower()) not in _PICTURES:
        raise InputError(f"{printable(path)}: a picture's name must end in {', '.join(_PICTURES)}")
    return suffix[1:]


def write_picture(figure: "Figure", path: str | Path) -> None:
    from cabne_pipeline.analysis.plots.canvas import rendered

    with atomic_file(path) as file:
        file.write(rendered(figure, picture_format(path)))
    tell(f"Wrote {path}")


@contextmanager
def workers_for(threads: int | None, scheduler: str | None) -> Iterator["Workers"]:
    """Yields the workers that --threads or --scheduler asks for."""
    if scheduler is None:
        from cabne_pipeline.records.fields import whole

        yield cabne.Threads(None if threads is None else whole("--threads", threads, 1, 4096))
        return
    if threads is not None:
        raise InputError("give --threads or --scheduler, not both; a cluster has its own threads")
    with cabne.cluster_workers(scheduler) as workers:
        yield workers
