"""What the benchmarks share."""

import re
import resource
import sys
import time
from pathlib import Path
from typing import NamedTuple

import loky

import cabne_pipeline as cabne


def show(header, rows):
    """Prints a Markdown table, ready for docs/benchmarks.md."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        padded = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print("|", " | ".join(padded), "|", flush=True)
    print()


class Run(NamedTuple):
    result: cabne.Result
    seconds: float
    megabytes: float

    def cells(self):
        certificate = self.result.certificate
        missed = "" if self.result.status == "converged" else f" ({self.result.status})"
        epsilon = f"{certificate.epsilon:.3g}{missed}"
        return [epsilon, certificate.kind, f"{self.seconds:.3g} s", f"{self.megabytes:.0f} MB"]


def peak_megabytes():
    """On Linux, `ru_maxrss` would count what the parent held when it started this process."""
    if sys.platform == "linux":
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def timed(domain, mechanism, settings):
    """Search and certificate together. The memory is the whole process's peak so far."""
    started = time.perf_counter()
    result = cabne.solve(domain, mechanism, settings)
    seconds = time.perf_counter() - started
    return Run(result, seconds, peak_megabytes())


def warm_up(domain, mechanism):
    """Loads the kernels, the ones that move cells included."""
    coarse = cabne.CertifySettings(cells=2, samples=256, bid_points=5)
    settings = cabne.Settings(samples=256, max_iterations=12, certification=coarse)
    cabne.solve(domain, mechanism, settings, epsilon=domain.scale / 50)


def _warm_and_timed(domain, mechanism, settings):
    if domain.fits_grids:  # A large auction has no quick solve, so its time includes the loading.
        warm_up(domain, mechanism)
    return timed(domain, mechanism, settings)


def isolated(domain, mechanism, settings):
    """`timed` in a process of its own, so that the peak memory is this run's."""
    with loky.ProcessPoolExecutor(1) as process:
        return process.submit(_warm_and_timed, domain, mechanism, settings).result()
