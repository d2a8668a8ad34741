"""Runs a search from the command line, with checkpoints so that an interruption loses no work."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from cabne_pipeline import pipeline
from cabne_pipeline.cli.console import tell
from cabne_pipeline.cli.progress import activity, described
from cabne_pipeline.files.saved.checkpoints import Checkpoint
from cabne_pipeline.files.saved.results import save
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.state import State


def checkpoint_for(state: State, asked: Path | None, out: Path | None, every: float) -> Checkpoint:
    """Saves `every` so many seconds to the file that was `asked` for, or else beside `out`."""
    if asked:
        return Checkpoint(asked, every)
    if out:
        return Checkpoint(out.with_name(f"{out.name.removesuffix('.json')}.checkpoint.json"), every)
    # Nobody asked for a file, so only an interruption leaves one, named after the search.
    search = f"{state.domain!r}{state.mechanism!r}{state.settings!r}"
    return Checkpoint(f"cabne-{zlib.crc32(search.encode()):08x}.checkpoint.json", None)


def run(
    initial: State,
    checkpoint: Checkpoint,
    resume: bool,
    out: Path | None,
    printer: Callable[[Result], None],
) -> Result:
    """Runs or resumes a search with checkpoints, then saves and prints its result. The result is
    printed even if it cannot be saved, and saved even if it cannot be printed."""
    state = checkpoint.restore(initial) if resume else checkpoint.begin(initial)
    if resume and state is initial:
        tell(f"there is no checkpoint {checkpoint.path}; starting afresh")
    elif resume:
        tell(f"resuming from round {state.iteration} of {checkpoint.path}")
    elif checkpoint.path.exists():
        raise InputError(
            f"the checkpoint {checkpoint.path} exists; add --resume, or delete it to start afresh"
        )
    result = None
    try:
        with activity(described(state)) as update:

            def progress(latest: State) -> None:
                checkpoint(latest)
                update(described(latest))

            result = pipeline.resume(state, progress=progress)
            if out:
                save(result, out)
    except BaseException as error:
        # Save a checkpoint only if resuming can help: after Ctrl-C, or if the finished result could
        # not be written. Any other error would simply recur.
        if result is not None:
            with suppress(InputError):  # The first failure is the one to report.
                checkpoint.save()
            printer(result)
        elif isinstance(error, KeyboardInterrupt):
            checkpoint.save()
        if checkpoint.saved:
            tell(f"the state is saved in {checkpoint.path}; add --resume to the command to go on")
        raise
    if checkpoint.saved:
        checkpoint.path.unlink(missing_ok=True)
    printer(result)
    return result
