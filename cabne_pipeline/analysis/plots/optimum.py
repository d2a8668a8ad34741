"""An objective as a function of a rule's parameter."""

import numpy as np
from matplotlib.figure import Figure

from cabne_pipeline.analysis.optimum import Optimum
from cabne_pipeline.analysis.plots import canvas
from cabne_pipeline.analysis.plots.canvas import COLOURS, GREY
from cabne_pipeline.records.errors import InputError


def plot_optimum(optimum: Optimum) -> Figure:
    """Plots what `optimize` found: each solve with ±2 errors, the best value, and the range that is
    as good as the best."""
    if not isinstance(optimum, Optimum):
        raise InputError(f"plot_optimum takes what optimize returns, not {type(optimum).__name__}")
    result, best = optimum.result, optimum.best
    figure = canvas.new_figure(5.5, 3.8, [f"{result.domain.name} under {result.mechanism.name}"])
    axes = canvas.styled(figure.subplots())
    amounts, values, errors = np.array([(p.amount, p.value, p.error) for p in optimum.curve]).T
    fills = [COLOURS[0] if each.converged else "white" for each in optimum.curve]
    axes.axvspan(
        *optimum.as_good_as_best, color=COLOURS[2], alpha=0.2, lw=0, label="as good as the best"
    )
    axes.errorbar(amounts, values, 2 * errors, color=COLOURS[0], lw=1, label="solved, ±2 errors")
    axes.scatter(amounts, values, 16, fills, ec=COLOURS[0], zorder=3)
    axes.plot(
        best.amount, best.value, "D", color=COLOURS[1], zorder=4, label=f"best: {best.amount:.4g}"
    )
    if "white" in fills:
        axes.plot([], [], "o", color=GREY, mfc="white", label="missed its target ε")
    axes.set(xlabel=canvas.plain(optimum.parameter), ylabel=optimum.title)
    canvas.legend(axes)
    return figure
