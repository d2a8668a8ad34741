"""cabne sweep"""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import attrs
import typer

import cabne_pipeline as cabne
from cabne_pipeline.cli.console import (
    TARGET_MISSED,
    JsonOption,
    messages,
    print_json,
    show,
    table,
    tell,
)
from cabne_pipeline.records.display import MEASURE_NAMES, TRADE_NAMES, rounded_up, wording

if TYPE_CHECKING:
    from cabne_pipeline.analysis.ranking import Row, Standing

_MEASURES = (
    f"{', '.join(MEASURE_NAMES | TRADE_NAMES)}; in a procurement, buyer_cost or buyer_cost_ratio"
)
RankOption = Annotated[str, typer.Option(metavar="MEASURE", help=f"Rank a sweep by {_MEASURES}.")]


def sweep(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A study file (TOML).")],
    out: Annotated[str, typer.Option(help="The folder for results and tables.")] = "results",
    jobs: Annotated[
        int | None, typer.Option(help="One-thread processes; by default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")
    ] = None,
    rank_by: RankOption = "efficiency",
    as_json: JsonOption = False,
) -> None:
    """Solve domains × rules × parameters × seeds, and rank the rules.

    Running it again does only what is new, has changed or has failed.
    """
    from cabne_pipeline.analysis import folder
    from cabne_pipeline.analysis.sweep import UnsavedSweepError

    try:
        with _progress() as progress:
            done = cabne.sweep(
                study, out, jobs=jobs, scheduler=scheduler, rank_by=rank_by, progress=progress
            )
    except KeyboardInterrupt:
        tell(f"Interrupted. What had finished is in {out}; run the same command to go on.")
        raise
    except UnsavedSweepError as error:
        _print(error.found, rank_by, None, as_json)
        raise
    _print(done, rank_by, os.path.join(out, folder.TABLE), as_json)
    if others := folder.other_results(out, done):
        tell(f"Results of other settings, studies or releases, kept in {out}: {others}")
    if any(row.status != "converged" for row in done.rows):
        raise typer.Exit(TARGET_MISSED)


def _print(done: "cabne.Sweep", rank_by: str, path: str | None, as_json: bool) -> None:
    """Prints the rankings and the count of jobs. `path` is the table's, if it was written."""
    from cabne_pipeline.analysis.ranking import in_own_words

    statuses, ranking = Counter(row.status for row in done.rows), done.ranking(rank_by)
    if as_json:
        counts = {"jobs": len(done.rows), "reused": done.reused, "statuses": statuses}
        rows = [in_own_words(attrs.asdict(each), each.procurement) for each in ranking]
        print_json(counts | {"table": path, "ranking": rows})
        return
    for group, standings in groupby(ranking, lambda standing: standing.group):
        _show_ranking(group, list(standings))
    tally = ", ".join(f"{count} {status}" for status, count in statuses.items())
    where = f" Every figure and error is in {path}." if path else ""
    show(f"Jobs: {tally}; {done.reused} done earlier.{where}")


def _show_ranking(title: str, standings: list["Standing"]) -> None:
    from cabne_pipeline.analysis.ranking import MISSED, ranking_cells

    rows = ranking_cells(standings)
    total = wording(standings[0].procurement).measures["revenue"]
    made = table(title, ["", "rule", "effic.", total, "/ VCG", "incent.", "ε"], rows)
    made.collapse_padding = True
    for column in made.columns:
        column.no_wrap = column.header != "rule"
    missed = any(row[-1].endswith("*") for row in rows)
    show(made, *[MISSED] * missed, "")


@contextmanager
def _progress() -> Iterator[Callable[["Row", int, int], None]]:
    """Shows a bar in a terminal, and else a line per job. An unconverged job always gets a line."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("solving", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    live = messages.is_terminal
    with Progress(*columns, console=messages, transient=True, disable=not live) as bar:
        task = bar.add_task("", total=None)

        def advance(row: "Row", ended: int, total: int) -> None:
            bar.update(task, completed=ended, total=total)
            if row.status != "converged" or not live:
                labels = row.labels
                job = filter(None, [labels.domain, labels.rule, labels.settings])
                ending = row.error or f"ε = {rounded_up(row.epsilon or 0)}"
                tell(
                    f"[{ended}/{total}] {' '.join(job)} seed {labels.seed}: {row.status}, {ending}"
                )

        yield advance
