"""The `cabne` command, run in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from cabne_pipeline.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def run(line, *more, encoding="utf-8"):
    """The line is split at its spaces. Further words, such as paths, stay whole."""
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err):
        status = main([*line.split(), *map(str, more)])
    return Run(status, *(stream.buffer.getvalue().decode(encoding) for stream in (out, err)))


def output_of(line, *more):
    """What a command prints, which must succeed."""
    status, out, err = run(line, *more)
    assert status == 0, err
    return out


def listed():
    """The entries of the rules, domains, samplers and searches that are installed, by group."""
    return json.loads(output_of("list --json"))
