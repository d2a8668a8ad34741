"""The command as a whole process."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.measuring import show


def seconds(arguments, cache):
    command = [sys.executable, "-m", "cabne_pipeline.cli", *arguments]
    started = time.perf_counter()
    subprocess.run(
        command, check=True, capture_output=True, env=os.environ | {"NUMBA_CACHE_DIR": cache}
    )
    return f"{time.perf_counter() - started:.2f} s"


def main():
    with tempfile.TemporaryDirectory() as cache:
        rows = [
            ["cabne solve llg, nothing compiled", seconds(["solve", "llg"], cache), "10 s"],
            ["cabne solve llg", seconds(["solve", "llg"], cache), "2.5 s"],
            ["cabne --help", seconds(["--help"], cache), "0.5 s"],
        ]
    show(["process", "time", "allowed"], rows)


if __name__ == "__main__":
    main()
