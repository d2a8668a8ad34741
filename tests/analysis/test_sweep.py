import csv
import json
import os
import signal
import subprocess
import sys
import time

import attrs
import pandas as pd
import pytest

import cabne_pipeline as cabne
from tests.command import output_of, run

STUDY = """
domains = ["llg"]
rules = ["vcg", "vcg-nearest"]
seeds = [0, 1]
[settings]
epsilon = 1e-2
"""
COARSE = cabne.Settings(epsilon=1e-2)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_study_from_first_run_to_changed_settings(tmp_path, monkeypatch, request):
    def swept(text):
        (tmp_path / "study.toml").write_text(text)
        return json.loads(output_of("sweep study.toml --out new/out --jobs 1 --json"))

    monkeypatch.chdir(tmp_path)
    out = tmp_path / "new" / "out"
    printed, rows = swept(STUDY), table(out / "sweep.csv")
    assert (printed["statuses"], printed["reused"]) == ({"converged": 4}, 0)
    assert [each["rule"] for each in printed["ranking"]] == ["vcg", "vcg-nearest"]
    assert [each["rank"] for each in table(out / "ranking.csv")] == ["1", "2"]
    rule = cabne.get_mechanism("vcg-nearest")
    alone = cabne.solve(cabne.get_domain("llg"), rule, epsilon=1e-2, seed=1)
    assert cabne.load(out / rows[-1]["file"]).certificate == alone.certificate
    assert float(rows[-1]["revenue"]) == cabne.report(alone).revenue

    assert swept(STUDY)["reused"] == 4
    assert table(out / "sweep.csv") == rows
    assert run("plot new/out --out rules.svg").status == 0
    shown = output_of("sweep study.toml --out new/out --rank-by incentives")
    assert "4 converged; 4 done earlier" in shown

    request.getfixturevalue("jobs_run_here")
    saved = {path: path.read_bytes() for path in (out / "runs").iterdir()}
    (out / rows[0]["file"]).write_text("cut short")
    changed = STUDY.replace("[0, 1]", "[0]").replace("1e-2", "[1e-2, 2e-2]")
    assert swept(changed)["reused"] == 1
    assert all(path.read_bytes() == content for path, content in saved.items())
    assert table(out / "sweep-earlier-1.csv") == rows
    assert [row["setting_epsilon"] for row in table(out / "sweep.csv")] == ["0.01", "0.02"] * 2


@pytest.mark.usefixtures("jobs_run_here")
def test_results_of_another_release_are_kept_and_solved_again(tmp_path, monkeypatch):
    study = cabne.Study("llg", "vcg", COARSE)
    with monkeypatch.context() as patch:
        patch.setattr("cabne_pipeline.analysis.study.release", lambda: "0.0+0")
        earlier = cabne.sweep(study, tmp_path, jobs=1).rows[0]
    first = cabne.sweep(study, tmp_path, jobs=1)
    assert (first.reused, cabne.sweep(study, tmp_path).reused) == (0, 1)
    assert table(tmp_path / "sweep-earlier-1.csv")[0]["file"] == earlier.file != first.rows[0].file
    assert cabne.load(tmp_path / earlier.file).status == "converged"
    assert table(tmp_path / "sweep.csv")[0]["release"].startswith("0.")
    assert list(pd.DataFrame(first.to_rows())) == list(table(tmp_path / "sweep.csv")[0])
    assert ">vcg</td>" in first._repr_html_()


def test_failures_and_deaths_are_recorded_and_the_rest_go_on(tmp_path):
    def threads(*_):
        import numba
        from threadpoolctl import threadpool_info

        counts = {numba.config.NUMBA_NUM_THREADS, *(p["num_threads"] for p in threadpool_info())}
        raise RuntimeError(f"threads: {counts}")

    rules = {
        "=raises()": cabne.Mechanism("raises", threads),
        "dies": cabne.Mechanism("dies", lambda *_: os.kill(os.getpid(), signal.SIGKILL)),
        "fine": "vcg",
    }
    study, seen = cabne.Study("llg", rules, COARSE), []
    done = cabne.sweep(study, tmp_path, jobs=1, progress=lambda *call: seen.append(call))
    assert seen == [(row, ended + 1, 3) for ended, row in enumerate(done.rows)]
    raises, dies, fine = table(tmp_path / "sweep.csv")
    assert (raises["status"], dies["status"], fine["status"]) == ("failed", "failed", "converged")
    assert "RuntimeError: threads: {1} (at " in raises["error"]
    assert raises["rule"] == "'=raises()"
    assert "died" in dies["error"]
    again = cabne.sweep(attrs.evolve(study, rules={"a": rules["dies"], "b": "vcg"}), tmp_path)
    assert (again.reused, again.rows[0].status) == (1, "failed")


@pytest.mark.usefixtures("jobs_run_here")
def test_a_missed_target_gives_exit_status_1(tmp_path):
    text = 'domains = "llg"\nrules = "proxy"\n[settings]\nmax_iterations = 1\nepsilon = 1e-3'
    (tmp_path / "study.toml").write_text(text)
    status, out, _ = run("sweep", tmp_path / "study.toml", "--out", tmp_path)
    assert (status, "* not every job met its target" in out) == (1, True)
    assert (tmp_path / table(tmp_path / "sweep.csv")[0]["file"]).exists()


@pytest.mark.parametrize("blocked", ["runs", "sweep.csv/inner"])
def test_unwritable_output_is_reported_before_any_work(tmp_path, blocked):
    (tmp_path / blocked).parent.mkdir(exist_ok=True)
    (tmp_path / blocked).touch()
    with pytest.raises(cabne.InputError, match=blocked.partition("/")[0]):
        cabne.sweep(cabne.Study("llg", "vcg"), tmp_path, progress=lambda *_: pytest.fail("ran"))


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.usefixtures("jobs_run_here")
def test_a_ranking_that_cannot_be_written_is_still_printed(tmp_path, monkeypatch, flags):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.fsync", full)
    (tmp_path / "study.toml").write_text(STUDY)
    status, out, err = run("sweep study.toml --jobs 1", *flags)
    assert status == 2
    assert err.splitlines()[-1].endswith("cannot be written: No space left on device")
    if flags:
        printed = json.loads(out)
        assert (printed["table"], printed["ranking"][0]["efficiency"]) == (None, 1)
    else:
        assert "1.000" in out
        assert out.endswith("Jobs: 1 converged, 3 pending; 0 done earlier.\n")


SCRIPT = """
import pathlib, time
import cabne_pipeline as cabne

def stuck(domain, bids):
    pathlib.Path("stuck").touch()
    time.sleep(600)

rules = ["vcg", cabne.Mechanism("stuck", stuck), "proxy"]
try:
    cabne.sweep(cabne.Study("llg", rules, cabne.Settings(epsilon=1e-2)), "out", jobs=1)
except KeyboardInterrupt:
    print("interrupted")
"""


def test_ctrl_c_in_a_script_without_a_main_guard_keeps_what_has_finished(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        # A background shell job ignores Ctrl-C, and hands that down.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:
        while not (tmp_path / "stuck").exists():
            assert script.poll() is None, script.stdout.read()
            time.sleep(0.05)
        os.killpg(script.pid, signal.SIGINT)
        # The pipe closes only once the worker has gone too.
        assert script.stdout.read() == b"interrupted\n"
    statuses = [row["status"] for row in table(tmp_path / "out" / "sweep.csv")]
    assert statuses == ["converged", "pending", "pending"]
    assert cabne.sweep(cabne.Study("llg", "vcg", COARSE), tmp_path / "out").reused == 1
