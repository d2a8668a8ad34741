"""What only a real process shows."""

import json
import os
import signal
import subprocess
import sys

import numba
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.cli import main
from cabne_pipeline.cli.progress import announcing_compilation

SOLVE = ["solve", "llg", "--rule", "proxy", "--epsilon", "1e-4"]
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
    main([*SOLVE, "--out", str(out)])
    return cabne.load(out)


def stopped(folder, stop, *options):
    """Starts a solve, and sends it a signal once it is under way."""
    command, pipe = [sys.executable, "-c", STUCK, *SOLVE, *options], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True) as process:
        assert process.stdout.readline() == "stuck\n"
        process.send_signal(stop)
        return process.stderr.read(), process.wait()


def test_a_killed_solve_resumes_to_the_same_result(tmp_path, monkeypatch, capsys, unbroken):
    _, status = stopped(tmp_path, signal.SIGKILL, "--out", "a.json", "--checkpoint-every", "0")
    assert status == -signal.SIGKILL
    monkeypatch.chdir(tmp_path)
    assert cabne.load("a.checkpoint.json").iteration == 2 < unbroken.history[-1].iteration
    assert main([*SOLVE, "--out", "a.json"]) == 2
    assert "add --resume" in capsys.readouterr().err
    assert main([*SOLVE, "--out", "a.json", "--resume", "--seed", "1"]) == 2
    assert "another seed" in capsys.readouterr().err
    main([*SOLVE, "--out", "a.json", "--resume"])
    assert "resuming from round" in capsys.readouterr().err
    assert cabne.load("a.json") == unbroken
    assert not (tmp_path / "a.checkpoint.json").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["ctrl-c", "term"])
def test_an_interruption_saves_the_state_unasked(tmp_path, monkeypatch, capsys, unbroken, stop):
    said, status = stopped(tmp_path, stop)
    assert (status, "--resume" in said, "Traceback" in said) == (130, True, False)
    monkeypatch.chdir(tmp_path)
    main([*SOLVE, "--resume", "--json"])
    out, err = capsys.readouterr()
    assert "resuming from round" in err
    assert repr(unbroken.certificate.epsilon) in out
    assert not list(tmp_path.iterdir())


def test_a_second_solve_may_not_write_to_the_same_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = [sys.executable, "-c", STUCK, *SOLVE, "--out", "a.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as first:
        try:
            assert first.stdout.readline() == "stuck\n"
            assert main(["solve", "llg", "--out", str(tmp_path / "a.json")]) == 2
            assert "another command is about to write this file" in capsys.readouterr().err
            assert main(["solve", "llg", "--out", "b.json"]) == 0
        finally:
            first.kill()
    assert main(["solve", "llg", "--out", "a.json"]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.json", "b.json"]


def test_an_unexpected_end_of_file_is_no_interruption(monkeypatch, capsys):
    def broken(*_, **__):
        raise EOFError("ran out of input")

    monkeypatch.setattr("cabne_pipeline.api.initialize", broken)
    assert main(SOLVE) == 70
    assert "ran out of input" in capsys.readouterr().err


def test_help_loads_no_heavy_library_and_needs_no_unicode():
    script = (
        "import sys; from cabne_pipeline.cli import main; main(['solve', '--help']); "
        "sys.exit(sorted({'numpy', 'numba', 'scipy', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"--epsilon" in done.stdout


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    first, second = numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)
    for announcements in (1, 0):
        with announcing_compilation():
            assert first(1) + second(1) == 5
        assert capsys.readouterr().err.count("compiling") == announcements


def test_no_solver_prints_into_json(tmp_path):
    """Fifteen winners take HiGHS, which writes to the process's own output, past Python's."""
    bidder = '[[bidder]]\nname = "B{0}"\nbundles = [["{0}"]]\nvalues = {{ high = 1 }}\n'
    (tmp_path / "large.toml").write_text("".join(map(bidder.format, range(15))))
    arguments = ["outcome", "large.toml", "--bids", str([1] * 15), "--json"]
    command = [sys.executable, "-m", "cabne_pipeline.cli", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)
