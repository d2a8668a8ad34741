"""How the loss fell during a search."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cabne_pipeline.analysis.plots import canvas
from cabne_pipeline.analysis.plots.canvas import COLOURS, GREY
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.result import Phase, Result
from cabne_pipeline.records.settings import default_epsilon

_LABELS = {
    "best-response": "best response",
    "dual-averaging": "dual averaging",
    "gradient": "gradient ascent",
    "cells": "moving cells",
    "shooting": "shooting",
    "envelope": "envelope fit",
}


def plot_convergence(result: Result) -> Figure:
    """Plots the loss by iteration: the search's estimates, the outer gates and each certified ε."""
    if not isinstance(result, Result):
        raise InputError(f"plot_convergence takes a result, not {type(result).__name__}")
    figure = canvas.new_figure(6.0, 3.3, canvas.heading(result))
    axes = figure.add_subplot()
    target = result.settings.epsilon or default_epsilon(result.domain)
    history = result.history
    steps = np.array([each.iteration for each in history])
    losses = np.array([each.loss for each in history])
    # A logarithmic axis has no place for a loss of zero, or of rounding error.
    floor = target / 1000
    heights = np.maximum(losses, floor)

    searches = dict.fromkeys(each.search for each in history)
    for search, colour in zip(searches, cycle(COLOURS[:1] + COLOURS[2:]), strict=False):
        label = _LABELS.get(search, canvas.plain(search))
        inner = np.array([each.phase == Phase.INNER for each in history], bool)
        own = np.array([each.search == search for each in history], bool)
        if (inner & own).any():
            line = np.where(own, heights, np.nan)[inner]
            axes.plot(steps[inner], line, color=colour, lw=1.2, marker=".", ms=4, label=label)
    for phase, label, marker, fill in (
        (Phase.OUTER, "outer gate", "s", "none"),
        (Phase.VERIFY, "certified ε", "D", COLOURS[1]),
    ):
        own = np.array([each.phase == phase for each in history], bool)
        if own.any():
            edge = "black" if fill == "none" else "white"
            axes.plot(steps[own], heights[own], marker, mfc=fill, mec=edge, mew=0.8, label=label)
    axes.axhline(target, color=GREY, ls="--", lw=1, zorder=1, label="target")
    clipped = f" (at least {floor:.0e} shown)" if (losses < floor).any() else ""
    axes.set(yscale="log", xlabel="iteration", ylabel=f"loss{clipped}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(axis="y", color="#EEEEEE")
    canvas.legend(canvas.styled(axes), loc="upper left", bbox_to_anchor=(1, 1))
    return figure
