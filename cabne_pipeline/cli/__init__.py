"""The `cabne` command.

So that help is quick, the library loads only when a command runs. Public names, as in
`cabne.solve`, load on first use; other heavy modules are imported inside functions.
"""

import gc
import io
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from cabne_pipeline.cli.console import BAD_INPUT, CRASHED, INTERRUPTED, SPELL_OUT, show, tell
from cabne_pipeline.cli.progress import announcing_compilation
from cabne_pipeline.records.errors import InputError

# Each is a module of this package with a function of the same name.
_COMMANDS = (
    "solve", "certify", "outcome", "report", "plot", "export", "sweep",
    "optimize", "equilibria", "advise", "list", "check",
)  # fmt: skip


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        show(f"cabne-pipeline {version('cabne-pipeline')}")
        raise typer.Exit


def _cabne(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Compute and certify Bayes-Nash equilibria of combinatorial auctions.

    Exit status: 0 done, 1 target missed, 2 bad input, 70 crashed, 130 interrupted.
    """


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        # Help leaves room within 80 columns for an ε that is spelled out.
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 72},
    )
    application.callback()(_cabne)
    for name in _COMMANDS:
        command = getattr(import_module(f"{__name__}.{name}"), name)
        application.command(name)(announcing_compilation()(command))
    return application


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command and returns its exit status."""
    # Numba's compiler makes millions of objects. Collecting them seldom saves a tenth of its time.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    words = [*(sys.argv[1:] if arguments is None else arguments)] or ["--help"]
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        try:
            status: int | None = _application()(words, prog_name="cabne", standalone_mode=False)
        except KeyboardInterrupt:
            return INTERRUPTED
        except InputError as error:
            tell(f"error: {error}")
            return BAD_INPUT
        except typer.TyperException as error:
            tell(f"error: {' '.join(error.format_message().split())} (see --help)")
            return BAD_INPUT
        except Exception:  # Python would exit with 1, which here means a missed target.
            traceback.print_exc()
            return CRASHED
    return status or 0
