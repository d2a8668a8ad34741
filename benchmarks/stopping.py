"""Long work: how soon a signal ends the command, and how soon a solve says that it is long."""

import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager, suppress
from functools import partial
from statistics import median

import cabne_pipeline as cabne
from benchmarks.measuring import show, warm_up
from benchmarks.plugin_rule import distance_to_vcg
from cabne_pipeline.kernels.workers import finished_by
from cabne_pipeline.records.clock import now
from reference.other_rules import same_share

CERTIFICATES, DELAYS = {"vcg-nearest": "1e-3", "first-price": "2e-4"}, (3, 6, 12)
PATIENCE = 30


@contextmanager
def running(arguments):
    command = [sys.executable, "-m", "cabne_pipeline.cli", *arguments.split()]
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def seconds_to_stop(rule, number, delay):
    asked = f"certify llllgg --profile truthful --rule {rule} --epsilon {CERTIFICATES[rule]}"
    with running(asked) as process:
        time.sleep(delay)
        if process.poll() is not None:
            raise RuntimeError(f"`cabne {asked}` ended within {delay} s, before the signal")
        sent = time.perf_counter()
        process.send_signal(number)
        process.communicate(timeout=120)
        if process.returncode != 130:
            raise RuntimeError(f"`cabne {asked}` was not interrupted: status {process.returncode}")
        return time.perf_counter() - sent


def signals():
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rows = []
    for rule in CERTIFICATES:
        warm_up(cabne.get_domain("llllgg"), cabne.get_mechanism(rule))
        for number in (signal.SIGINT, signal.SIGTERM):
            times = [seconds_to_stop(rule, number, delay) for delay in DELAYS]
            rows.append([rule, number.name, f"{median(times):.2f} / {max(times):.2f}"])
    show(["certifying LLLLGG", "signal", "s to end (2)"], rows)


def forecast(rule, epsilon):
    """A row for the first warning, at which the solve is ended."""
    heard = []

    def hear(warning, *_):
        heard.append([f"{time.perf_counter() - started:.1f}", warning])
        raise KeyboardInterrupt

    started = time.perf_counter()
    with warnings.catch_warnings(), suppress(KeyboardInterrupt):
        warnings.showwarning = hear
        solve = partial(cabne.solve, cabne.get_domain("llllgg"), rule, epsilon=epsilon)
        finished_by(now() + PATIENCE, solve)
    return [rule.name, epsilon, *(heard[0] if heard else [f"none in {PATIENCE}", ""])]


def forecasts():
    # All plug-in rules share their kernels, so a quick one loads them.
    warm_up(cabne.get_domain("llllgg"), cabne.payment_rule("NumPy", same_share))
    rows = [
        forecast(cabne.core_rule("a cvxpy objective", distance_to_vcg), 1e-3),
        forecast(cabne.get_mechanism("vcg-nearest"), 1e-4),
    ]
    show(["solving LLLLGG", "target", "s to the warning", "warning"], rows)


if __name__ == "__main__":
    signals()
    forecasts()
