"""Reading a strategy table takes time and memory in proportion to its size."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import cabne_pipeline as cabne
from benchmarks.measuring import peak_megabytes

SIDES = (316, 1000)  # Grids of a hundred thousand and a million rows.
# The most that a row of the large table may cost, next to a row of the small one.
GROWTH = 1.5


def write(side: int, path: Path) -> None:
    """A grid of two values and two bids, with all digits and in no order."""
    random = np.random.default_rng(0)
    axis = np.linspace(0, 2, side)
    values = random.permutation(np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2))
    rows = np.hstack([values, values * random.random(values.shape)])
    np.savetxt(path, rows, "%.17g", ",", header="value_1,value_2,bid_1,bid_2", comments="")


def read(path: str) -> None:
    domain = cabne.Domain([cabne.Bidder("B", [["A"], ["B"]], cabne.prior(high=2))])
    from cabne_pipeline.files.saved import results  # noqa: F401  (imports are not reading)
    from cabne_pipeline.files.sources import as_profile
    from cabne_pipeline.files.tables import reading  # noqa: F401

    before, started = peak_megabytes(), time.perf_counter()
    as_profile(domain, path)
    print(time.perf_counter() - started, peak_megabytes() - before)


def in_a_new_process(*arguments: object) -> list[float]:
    """A process may start with its parent's peak memory, so this one stays small."""
    command = [sys.executable, "-m", "benchmarks.tables", *map(str, arguments)]
    return [float(word) for word in subprocess.check_output(command, text=True).split()]


def main() -> None:
    costs = []
    with TemporaryDirectory() as folder:
        for side in SIDES:
            path = Path(folder, "table.csv")
            in_a_new_process(side, path)
            seconds, megabytes = in_a_new_process(path)
            size = path.stat().st_size / 1e6
            print(f"{side**2:>9,} rows, {size:3.0f} MB: {seconds:.2f} s, peak +{megabytes:.0f} MB")
            costs.append(np.array([seconds, megabytes]) / side**2)
    for name, growth in zip(("time", "memory"), costs[1] / costs[0], strict=True):
        print(f"{name} per row, large against small: {growth:.2f} (target: at most {GROWTH})")


if __name__ == "__main__":
    match sys.argv[1:]:
        case [side, path]:
            write(int(side), Path(path))
        case [path]:
            read(path)
        case _:
            main()
