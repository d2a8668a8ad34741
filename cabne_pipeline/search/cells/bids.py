"""Choosing a table's entry for a whole cell, by its largest loss at the cell's vertices."""

import numpy as np

from cabne_pipeline.expectation.payoffs import Table
from cabne_pipeline.kernels.compiled import kernel
from cabne_pipeline.records.fields import Floats, Indices


def best_utilities(table: Table, vertices: Floats) -> Floats:
    """The (cells, any) utilities of the table's best bids at (cells, any, d) vertices."""
    return table.best(vertices.reshape(-1, vertices.shape[-1]))[1].reshape(vertices.shape[:2])


def cell_losses(table: Table, vertices: Floats, best: Floats, entries: Indices) -> Floats:
    """Each cell's largest loss if it makes the bid of its entry."""
    slopes, costs = table.planes
    earned = np.einsum("cvd,cd->cv", vertices, slopes[entries]) - costs[entries, None]
    return np.asarray(np.maximum((best - earned).max(axis=1), 0))


def nearest_good_entries(
    table: Table, vertices: Floats, best: Floats, bids: Floats, good: float
) -> Indices:
    """For each cell, the entry nearest to its bid with a loss of at most `good`; failing that,
    the entry of least loss."""
    entries, (slopes, costs) = np.zeros(len(bids), np.int64), table.planes
    scratch = np.zeros((2, len(slopes)))
    arrays = (np.array(each, order="C") for each in (slopes.T, costs, table.bids))
    slopes, payments, offers = arrays
    _choose(slopes, payments, offers, vertices, best, bids, good, scratch, entries)
    return entries


@kernel
def _choose(
    slopes: Floats,
    payments: Floats,
    offers: Floats,
    vertices: Floats,
    best: Floats,
    bids: Floats,
    good: float,
    scratch: Floats,
    entries: Indices,
) -> None:
    losses, here = scratch[0], scratch[1]
    for cell in range(len(bids)):
        for vertex in range(vertices.shape[1]):
            height = best[cell, vertex]
            for entry in range(len(here)):
                here[entry] = height + payments[entry]
            for axis in range(len(slopes)):
                value, slope = vertices[cell, vertex, axis], slopes[axis]
                for entry in range(len(here)):
                    here[entry] -= value * slope[entry]
            for entry in range(len(here)):
                losses[entry] = max(losses[entry], here[entry]) if vertex else here[entry]
        least, nearest = np.inf, np.inf
        for entry in range(len(losses)):
            if losses[entry] <= good:
                distance = 0.0
                for slot in range(bids.shape[1]):
                    distance += abs(offers[entry, slot] - bids[cell, slot])
                if distance < nearest:
                    entries[cell], least, nearest = entry, -np.inf, distance
            elif losses[entry] < least:
                entries[cell], least = entry, losses[entry]
