"""What only a real process shows."""

import json
import os
import signal
import subprocess
import sys

import pytest

import cabne_pipeline as cabne
from tests.command import run

SOLVE = "solve llg --rule proxy --epsilon 1e-4"
# The command itself, but its third round lasts until a signal ends it.
STUCK = """
import itertools, signal, sys, time
from cabne_pipeline import cli, pipeline

def iterate(*arguments, original=pipeline.iterate):
    yield from itertools.islice(original(*arguments), 2)
    print("stuck", flush=True)
    time.sleep(600)

pipeline.iterate = iterate
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
sys.exit(cli.main())
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken") / "a.json"
    run(SOLVE, "--out", out)
    return cabne.load(out)


def stopped(folder, stop, *options):
    """Starts a solve, and sends it a signal once it is under way."""
    command, pipe = [sys.executable, "-c", STUCK, *SOLVE.split(), *options], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True) as process:
        assert process.stdout.readline() == "stuck\n"
        process.send_signal(stop)
        return process.stderr.read(), process.wait()


def test_a_killed_solve_resumes_to_the_same_result(tmp_path, monkeypatch, unbroken):
    _, status = stopped(tmp_path, signal.SIGKILL, "--out", "a.json", "--checkpoint-every", "0")
    assert status == -signal.SIGKILL
    monkeypatch.chdir(tmp_path)
    assert cabne.load("a.checkpoint.json").iteration == 2 < unbroken.history[-1].iteration
    status, _, err = run(f"{SOLVE} --out a.json")
    assert (status, "add --resume" in err) == (2, True)
    status, _, err = run(f"{SOLVE} --out a.json --resume --seed 1")
    assert (status, "another seed" in err) == (2, True)
    assert "resuming from round" in run(f"{SOLVE} --out a.json --resume").err
    assert cabne.load("a.json") == unbroken
    assert not (tmp_path / "a.checkpoint.json").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["ctrl-c", "term"])
def test_an_interruption_saves_the_state_unasked(tmp_path, monkeypatch, unbroken, stop):
    said, status = stopped(tmp_path, stop)
    assert (status, "--resume" in said, "Traceback" in said) == (130, True, False)
    monkeypatch.chdir(tmp_path)
    _, out, err = run(f"{SOLVE} --resume --json")
    assert "resuming from round" in err
    assert repr(unbroken.certificate.epsilon) in out
    assert not list(tmp_path.iterdir())


def test_a_second_solve_may_not_write_to_the_same_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = [sys.executable, "-c", STUCK, *SOLVE.split(), "--out", "a.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as first:
        try:
            assert first.stdout.readline() == "stuck\n"
            status, _, err = run("solve llg --out", tmp_path / "a.json")
            assert (status, "another command is about to write this file" in err) == (2, True)
            assert run("solve llg --out b.json").status == 0
        finally:
            first.kill()
    assert run("solve llg --out a.json").status == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.json", "b.json"]


def test_an_unexpected_end_of_file_is_no_interruption(monkeypatch):
    def broken(*_, **__):
        raise EOFError("ran out of input")

    monkeypatch.setattr("cabne_pipeline.api.initialize", broken)
    status, _, err = run(SOLVE)
    assert (status, "ran out of input" in err) == (70, True)


def test_help_loads_no_heavy_library_and_needs_no_unicode():
    script = (
        "import sys; from cabne_pipeline.cli import main; main(['solve', '--help']); "
        "sys.exit(sorted({'numpy', 'numba', 'scipy', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"--epsilon" in done.stdout


COMPILED = """
import numba
import cabne_pipeline as cabne

first, second = numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)
rule = cabne.payment_rule("compiled", lambda winners: 0 * winners.bids + first(1) + second(1))
"""


def test_compiling_is_announced_once_and_only_when_it_happens(install):
    install("my-kernels", COMPILED, "compiled = my_kernels:rule")
    for announcements in (1, 0):
        done = run("outcome single-item --rule compiled --bids [9,1] --json")
        assert (done.json["revenue"], done.err.count("compiling")) == (5, announcements)


def test_no_solver_prints_into_json(tmp_path):
    """Fifteen winners take HiGHS, which writes to the process's own output, past Python's."""
    bidder = '[[bidder]]\nname = "B{0}"\nbundles = [["{0}"]]\nvalues = {{ high = 1 }}\n'
    (tmp_path / "large.toml").write_text("".join(map(bidder.format, range(15))))
    arguments = ["outcome", "large.toml", "--bids", str([1] * 15), "--json"]
    command = [sys.executable, "-m", "cabne_pipeline.cli", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)
