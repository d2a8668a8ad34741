"""Where in the value space a bidder could do better."""

from collections.abc import Iterable
from functools import partial
from itertools import cycle

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cabne_pipeline.analysis.plots import canvas
from cabne_pipeline.analysis.plots.canvas import COLOURS, GREY
from cabne_pipeline.records.certificate import BidderLoss, Certificate, Role
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.strategy import PiecewiseConstant

_BINS = 400
_BINS_ACROSS_VALUES = 24


@attrs.frozen(eq=False)
class _Subject:
    title: str
    loss: BidderLoss
    axis_labels: list[str]
    cells: Partition | None  # set if the losses are those of these cells
    epsilon: float | None


def plot_loss(
    source: Result | Certificate, *, bidders: Iterable[str] | None = None, supplied: bool = False
) -> Figure:
    """Each bidder's loss over the value space, worst bidder first, with the worst point marked.

    With `supplied`, the losses are those of the profile as it was supplied.
    """
    certificate = source.certificate if isinstance(source, Result) else source
    if not isinstance(certificate, Certificate):
        raise InputError(f"plot_loss takes a result or a certificate, not {type(source).__name__}")
    losses = certificate.supplied_bidders if supplied else certificate.bidders
    wanted = canvas.chosen(losses, bidders)
    groups: dict[str, list[str]] = {}
    for name in sorted(wanted, key=lambda name: losses[name].same_as in wanted):
        twin = losses[name].same_as
        groups.setdefault(twin if twin in groups else name, []).append(name)
    panels = []
    for first in sorted(groups, key=lambda name: -losses[name].epsilon):
        loss, strategy = losses[first], certificate.profile[first]
        by_cell = isinstance(strategy, PiecewiseConstant) and np.array_equal(
            strategy.partition.centres, loss.values
        )
        subject = _Subject(
            canvas.group_label(groups[first]) + (" (fixed)" if loss.role == Role.FIXED else ""),
            loss,
            _axis_labels(source, first, loss.values.shape[1]),
            strategy.partition if by_cell and isinstance(strategy, PiecewiseConstant) else None,
            None if supplied else certificate.epsilon,
        )
        panels.append([partial(_draw, subject)])
    if supplied:
        title = f"The profile as supplied; largest loss found {certificate.supplied_loss:.2g}"
    elif isinstance(source, Result):
        title = canvas.heading(source)
    else:
        title = f"ε = {certificate.epsilon:.2g} ({certificate.kind})"
    return canvas.panel_figure(panels, title)


def _axis_labels(source: Result | Certificate, name: str, dimensions: int) -> list[str]:
    if dimensions == 1:
        return ["value"]
    if isinstance(source, Result):
        bundles = source.domain.bidders[source.domain.index(name)].bundles
        return [f"value of {canvas.bundle_label(bundle)}" for bundle in bundles]
    return [f"value {axis + 1}" for axis in range(dimensions)]


def _draw(subject: _Subject, axes: Axes) -> None:
    values, cells, witness = subject.loss.values, subject.cells, subject.loss.witness
    corners = values if cells is None else np.vstack([cells.lower, cells.upper])
    corners = np.vstack([corners, witness.value])
    low, high = corners.min(axis=0), corners.max(axis=0)
    if len(low) == 2 and (low < high).all():
        _draw_map(subject, axes, low, high)
    else:
        _draw_curves(subject, axes)
    place = ", ".join(f"{value:.3g}" for value in witness.value[:4])
    place = place if len(low) == 1 else f"({place}{', …' if len(low) > 4 else ''})"
    worst = f"★ worst found: {witness.gain:.2g} at {place}" if witness.gain > 0 else "no loss found"
    # The gap leaves room for the scale's exponent.
    axes.set_title(f"{subject.title}\n{worst}", pad=14)


def _mark_worst(subject: _Subject, axes: Axes, across: float, up: float) -> None:
    if subject.loss.witness.gain > 0:
        star = {"marker": "*", "ms": 13, "mfc": "black", "mec": "white", "mew": 0.8}
        axes.plot(across, up, ls="", clip_on=False, zorder=5, label="_worst", **star)  # type: ignore[arg-type]


def _draw_map(subject: _Subject, axes: Axes, low: Floats, high: Floats) -> None:
    pixels, losses = canvas.pixel_centres(low, high), subject.loss.losses
    if subject.cells is not None:
        nearest = subject.cells.locate(pixels)
    else:
        from scipy.spatial import KDTree

        tree = KDTree(subject.loss.values / (high - low))
        nearest = np.asarray(tree.query(pixels / (high - low))[1], np.int32)
    top = max(losses.max(), 0) or subject.epsilon or 1.0
    image = canvas.heat_map(axes, losses[nearest], (low, high), cmap="YlOrRd", vmin=0, vmax=top)
    if image.colorbar is not None:
        image.colorbar.set_label("loss")
    _mark_worst(subject, axes, *subject.loss.witness.value)
    axes.set(xlabel=subject.axis_labels[0], ylabel=subject.axis_labels[1])


def _envelope(values: Floats, losses: Floats, bins: int) -> tuple[Floats, Floats]:
    """The point of largest loss in each of some even bins: a thinned curve keeps its peaks."""
    slots = np.digitize(values, np.linspace(values.min(), values.max(), bins, endpoint=False))
    order = np.lexsort((-losses, slots))
    peaks = order[np.unique(slots[order], return_index=True)[1]]
    return values[peaks], losses[peaks]


def _draw_curves(subject: _Subject, axes: Axes) -> None:
    loss, lone = subject.loss, len(subject.axis_labels) == 1
    for values, worst, label, colour in zip(
        loss.values.T, loss.witness.value, subject.axis_labels, cycle(COLOURS), strict=False
    ):
        across, up = _envelope(values, loss.losses, _BINS if lone else _BINS_ACROSS_VALUES)
        marker = "o" if len(across) == 1 else ""
        axes.plot(across, up, color=colour, lw=1.2, marker=marker, label=None if lone else label)
        if lone:
            axes.fill_between(across, up, color=colour, alpha=0.15, lw=0)
        _mark_worst(subject, axes, worst, loss.witness.gain)
    top = max(loss.losses.max(), loss.witness.gain, subject.epsilon or 0) or 1.0
    if subject.epsilon:
        axes.axhline(subject.epsilon, color=GREY, ls="--", lw=1)
        edge = axes.get_yaxis_transform()
        axes.text(1.01, subject.epsilon, "ε", transform=edge, color=GREY, va="center")
    axes.set_ylim(-0.02 * top, 1.08 * top)
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    axes.set(xlabel="value", ylabel="loss" if lone else "largest loss over other values")
    if not lone:
        canvas.legend(axes)
