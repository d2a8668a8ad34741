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
from cabne_pipeline.records.display import Wording, wording
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.partition import Partition
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.strategy import Cellwise, Strategy

_BINS = 400
# Up to this many losses are drawn as dots, since the values between them may not occur.
_DOTS = 32


@attrs.frozen(eq=False)
class _Subject:
    title: str
    loss: BidderLoss
    axis_labels: list[str]
    cells: Partition | None  # set if the losses are those of these cells
    epsilon: float | None

    @property
    def rounding(self) -> float:
        """A loss below this is an artefact of floating point."""
        return 1e-13 * float(self.loss.values.max()) or 1e-13

    @property
    def loses(self) -> bool:
        return self.loss.witness.gain > self.rounding


def plot_loss(
    source: Result | Certificate, *, bidders: Iterable[str] | None = None, supplied: bool = False
) -> Figure:
    """Plots each bidder's loss over the value space, with the worst point marked.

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
    # If the panels do not all fit, keep the bidders with the largest ε.
    worst = sorted(groups, key=lambda name: -losses[name].epsilon)[: canvas.MAX_PANELS]
    says, panels = wording(certificate.witness.procurement), []
    for first in sorted(groups, key=lambda name: (name not in worst, wanted.index(name))):
        loss = losses[first]
        subject = _Subject(
            canvas.group_label(groups[first]) + (" (fixed)" if loss.role == Role.FIXED else ""),
            loss,
            _axis_labels(source, says, first, loss.values.shape[1]),
            _cells_of(certificate.profile[first], loss),
            None if supplied else certificate.epsilon,
        )
        panels.append([partial(_draw, subject)])
    if supplied:
        loss_found = canvas.number_label(certificate.supplied_loss)
        title = ["The profile as supplied", f"largest loss found {loss_found}"]
    elif isinstance(source, Result):
        title = canvas.heading(source)
    else:
        title = [canvas.epsilon_label(certificate)]
    return canvas.panel_figure(panels, title)


def _cells_of(strategy: Strategy, loss: BidderLoss) -> Partition | None:
    if not isinstance(strategy, Cellwise) or len(strategy.partition) != len(loss.values):
        return None
    in_order = np.allclose(strategy.partition.centres, loss.values, rtol=1e-9, atol=0)
    return strategy.partition if in_order else None


def _axis_labels(source: Result | Certificate, says: Wording, name: str, count: int) -> list[str]:
    if count == 1:
        return [says.value]
    if isinstance(source, Result):
        bidder = source.domain.bidders[source.domain.index(name)]
        return bidder.value_titles(says, canvas.bundle_label)
    return [f"{says.value} {axis + 1}" for axis in range(count)]


def _draw(subject: _Subject, axes: Axes) -> None:
    values, cells, witness = subject.loss.values, subject.cells, subject.loss.witness
    corners = values if cells is None else np.vstack([cells.lower, cells.upper])
    corners = np.vstack([corners, witness.value])
    low, high = corners.min(axis=0), corners.max(axis=0)
    if subject.loss.mean_utility is not None:  # The losses are those at random values.
        _draw_cloud(subject, axes)
    elif len(low) == 2 and (low < high).all():
        _draw_map(subject, axes, low, high)
    else:
        _draw_curves(subject, axes)
    place = ", ".join(canvas.number_label(value, 3) for value in witness.value[:4])
    place = place if len(low) == 1 else f"({place}{', …' if len(low) > 4 else ''})"
    worst = f"★ worst found: {canvas.number_label(witness.gain)} at {place}"
    title = f"{subject.title}\n{worst if subject.loses else 'no loss found'}"
    axes.set_title(title, pad=10)  # Room for a star.


def _mark_worst(subject: _Subject, axes: Axes, across: float, up: float, fill: str) -> None:
    if subject.loses:
        axes.plot(across, up, "*", ms=13, mfc=fill, mec="white", mew=0.8, clip_on=False, zorder=5)


def _draw_map(subject: _Subject, axes: Axes, low: Floats, high: Floats) -> None:
    pixels, losses = canvas.pixel_centres(low, high), subject.loss.losses
    if subject.cells is not None:
        nearest = subject.cells.locate(pixels)
    else:
        from scipy.spatial import KDTree

        tree = KDTree(subject.loss.values / (high - low))
        nearest = np.asarray(tree.query(pixels / (high - low))[1], np.int32)
    top = losses.max() if losses.max() > subject.rounding else 1000 * subject.rounding
    heights = losses[nearest]
    # Sorted values have no losses on the far side of the diagonal.
    if subject.cells is None and (np.diff(subject.loss.values) <= 0).all():
        heights = np.where(pixels[:, 1] <= pixels[:, 0], heights, np.nan)
    image = canvas.heat_map(axes, heights, (low, high), cmap="YlOrRd", vmin=0, vmax=top)
    if image.colorbar is not None:
        image.colorbar.set_label("loss")
    across, up = subject.loss.witness.value
    _mark_worst(subject, axes, across, up, "black")
    axes.set(xlabel=subject.axis_labels[0], ylabel=subject.axis_labels[1])


def _draw_cloud(subject: _Subject, axes: Axes) -> None:
    """Draws the loss at random values against the mean of the bidder's values."""
    loss, word = subject.loss, wording(subject.loss.witness.procurement).value
    axes.plot(loss.values.mean(axis=1), loss.losses, ".", color=COLOURS[0], ms=3)
    _mark_worst(subject, axes, float(np.mean(loss.witness.value)), loss.witness.gain, "black")
    if subject.epsilon:
        axes.axhline(subject.epsilon, color=GREY, ls="--", lw=1, label="ε")
        canvas.legend(axes, loc="center left")
    axes.set(xlabel=f"mean of the {word}s" if loss.values.shape[1] > 1 else word, ylabel="loss")


def _envelope(values: Floats, losses: Floats, bins: int) -> tuple[Floats, Floats]:
    """Thins a curve but keeps its peaks, by taking the largest loss in each equal-width bin."""
    slots = np.digitize(values, np.linspace(values.min(), values.max(), bins, endpoint=False))
    order = np.lexsort((-losses, slots))
    peaks = order[np.unique(slots[order], return_index=True)[1]]
    return values[peaks], losses[peaks]


def _draw_curves(subject: _Subject, axes: Axes) -> None:
    loss, lone = subject.loss, len(subject.axis_labels) == 1
    # Bins finer than the cells along an axis would miss the other values' worst cases.
    bins = _BINS if lone else max(2, round(len(loss.values) ** (1 / loss.values.shape[1]) / 1.5))
    for values, worst, label, colour in zip(
        loss.values.T, loss.witness.value, subject.axis_labels, cycle(COLOURS), strict=False
    ):
        across, up = _envelope(values, loss.losses, bins)
        style = "o" if len(across) <= (_DOTS if lone else 1) else "-"
        axes.plot(across, up, style, color=colour, lw=1.2, label=None if lone else label)
        if lone and style == "-":
            axes.fill_between(across, up, color=colour, alpha=0.15, lw=0)
        _mark_worst(subject, axes, worst, loss.witness.gain, "black" if lone else colour)
    top = max(loss.losses.max(), loss.witness.gain, subject.epsilon or 0, 1000 * subject.rounding)
    if subject.epsilon:
        axes.axhline(subject.epsilon, color=GREY, ls="--", lw=1)
        edge = axes.get_yaxis_transform()
        axes.text(1.01, subject.epsilon, "ε", transform=edge, color=GREY, va="center")
    axes.set_ylim(-0.02 * top, (1.08 if lone else 1.5) * top)
    word = wording(loss.witness.procurement).value
    axes.set(xlabel=word, ylabel="loss" if lone else f"largest loss over other {word}s")
    if not lone:
        canvas.legend(axes, loc="upper center", ncols=2, columnspacing=1)
