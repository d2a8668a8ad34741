"""A real scheduler and two worker processes, all on loopback."""

import json
import logging.handlers
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import repeat

import attrs
import numpy as np
import pytest
from distributed import Client

import cabne_pipeline as cabne
from cabne_pipeline.analysis import cluster
from tests.command import run

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WORKER = ["--no-nanny", "--nthreads", "1", "--memory-limit", "0"]


@pytest.fixture
def dask(tmp_path):
    """The scheduler's address, and the processes: the scheduler first."""
    with ExitStack() as stack:

        def start(*words):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *LOOPBACK], cwd=tmp_path
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file)
        workers = [
            start("worker", "--scheduler-file", file, "--local-directory", tmp_path, *WORKER)
            for _ in range(2)
        ]
        while not file.exists() or not file.read_text().endswith("}"):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
        yield address, [scheduler, *workers]


@pytest.mark.usefixtures("jobs_run_here")
def test_a_cluster_from_full_strength_to_the_loss_of_its_scheduler(dask, tmp_path, monkeypatch):
    """One story, because a cluster takes seconds to start."""
    address, (scheduler, *workers) = dask
    check_map(address, {worker.pid for worker in workers})
    check_one_solve(address)
    check_sweep_with_a_killed_worker(address, workers, tmp_path)
    check_a_budget_while_all_workers_are_busy(address, tmp_path)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)  # how long it tries to reconnect
    logged = logging.handlers.BufferingHandler(1000)
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [logged])
    with cabne.cluster_workers(address) as pool, pytest.raises(cabne.InputError, match="lost the"):
        pool.map(os.kill, [scheduler.pid], [signal.SIGKILL])
    assert not [record for record in logged.buffer if record.exc_info]


def check_map(address, pids):
    def inspect(shared, number):
        from threadpoolctl import threadpool_info

        time.sleep(0.1)
        return shared.sum() + number, os.getpid(), max(p["num_threads"] for p in threadpool_info())

    with cabne.cluster_workers(address) as pool:
        sums, places, threads = zip(
            *pool.map(inspect, repeat(np.ones(9000)), range(8)), strict=True
        )
        assert sums == tuple(range(9000, 9008))
        assert set(places) <= pids
        assert set(threads) == {1}
        with pytest.raises(ZeroDivisionError):
            pool.map(divmod, [1], [0])


def check_one_solve(address):
    auction = cabne.get_domain("llg"), cabne.get_mechanism("proxy")
    with cabne.cluster_workers(address) as pool:
        spread = cabne.solve(*auction, epsilon=1e-2, workers=pool)
    assert spread == cabne.solve(*auction, epsilon=1e-2)


def check_a_budget_while_all_workers_are_busy(address, folder):
    def block():
        (folder / "busy").touch()
        while not (folder / "released").exists():
            time.sleep(0.05)

    auction = cabne.get_domain("llllgg"), cabne.get_mechanism("first-price")
    with Client(address, set_as_default=False) as client, cabne.cluster_workers(address) as pool:
        blocking = client.submit(block)  # Only one worker is left by now.
        while not (folder / "busy").exists():
            time.sleep(0.05)
        result = cabne.solve(*auction, max_seconds=0.5, workers=pool)
        (folder / "released").touch()
        blocking.result()
    assert (result.status, result.certificate.kind) == ("time-limit", "bound")


def check_sweep_with_a_killed_worker(address, workers, folder):
    vcg, marker = cabne.get_mechanism("vcg"), folder / "victim"

    def deadly_once(domain, bids):
        if not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return vcg.outcome(domain, bids)

    rules = [
        "proxy",
        attrs.evolve(vcg, name="deadly", outcome=deadly_once),
        "vcg:reserve.absent=1",
        "nearest-bid",
    ]
    study = cabne.Study("llg", rules, cabne.Settings(epsilon=1e-2))
    remote = cabne.sweep(study, folder / "remote", scheduler=address)
    victim = next(worker for worker in workers if worker.pid == int(marker.read_text()))
    assert victim.wait() == -signal.SIGKILL
    assert [row.status for row in remote.rows] == ["converged", "converged", "failed", "converged"]
    local = cabne.sweep(study, folder / "local", jobs=1)
    for there, here in zip(remote.rows, local.rows, strict=True):
        assert attrs.evolve(there, seconds=None) == attrs.evolve(here, seconds=None)
        if here.file:
            saved = [(folder / side / here.file).read_bytes() for side in ("remote", "local")]
            assert saved[0] == saved[1]


def test_an_unreachable_scheduler_is_one_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    (tmp_path / "study.toml").write_text('domains = "llg"\nrules = "vcg"')
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, _, err = run("sweep study.toml --scheduler", address)
    (line,) = err.strip().splitlines()
    assert status == 2
    assert f"cannot reach a scheduler at {address!r}" in line


@pytest.mark.parametrize(
    ("address", "message"),
    [("tcp://127.0.0.1:1", "'cluster' extra"), ("", "HOST:PORT"), (None, "HOST:PORT")],
)
def test_a_missing_extra_or_address_is_named(monkeypatch, address, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cabne.InputError, match=message), cabne.cluster_workers(address):
        pass
