"""Repeating a short task on several threads only if that turns out to be faster."""

from collections.abc import Iterator
from itertools import count
from statistics import median
from time import perf_counter

from cabne_pipeline.kernels.workers import Threads

# Each way is timed this often before the faster one is chosen.
_TRIALS = 3


def faster_of(threads: Threads) -> Iterator[Threads]:
    """Yields the threads for each turn of a loop, whose results must not depend on them.

    Work that consists of many small NumPy calls can take twice as long on two threads as on one,
    since they wait for each other at every call. So the first turns try both.
    """
    ways = (Threads(1), threads)
    seconds: tuple[list[float], list[float]] = [], []
    for turn in count():
        way = turn % 2 if turn < 2 * _TRIALS else int(median(seconds[1]) < median(seconds[0]))
        began = perf_counter()
        yield ways[way]
        seconds[way].append(perf_counter() - began)
