"""What all figures share: colours, panels, plain text and saving."""

import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import Formatter, MaxNLocator, NullFormatter

from cabne_pipeline.records.bidder import Bundle
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.display import bundle_text, rounded_up
from cabne_pipeline.records.errors import InputError, TooLargeError
from cabne_pipeline.records.fields import Floats, names
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.result import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
GREY = "#777777"
MAX_PANELS = 24
SMALL, NORMAL, LARGE = 8, 9, 10
_PIXELS = 300
# Numbers within this range need no exponent.
_PLAIN = (1e-3, 1e6)

Panel = Callable[[Axes], None]


class Canvas(Figure):
    """A figure that a notebook can display even though it is not registered with pyplot."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=110)


def rendered(figure: Figure, file_format: str, dpi: int = 200) -> bytes:
    """The figure as the bytes of an image file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()


def plain(text: str, longest: int = 60, width: int | None = None) -> str:
    """Shortens and wraps a user's text, and escapes it so that it is not read as mathematics."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    text = textwrap.fill(text, width, break_on_hyphens=False) if width else text
    return text.replace("$", r"\$")


def bundle_label(bundle: Bundle) -> str:
    return plain(bundle_text(bundle), 18)


def _in_one_notation(numbers: Sequence[float]) -> list[str]:
    """Formats the numbers alike: either all in scientific notation or all without an exponent."""
    largest = max(map(abs, numbers), default=0)
    tidy = [float(f"{each:.12g}") if abs(each) > 1e-12 * largest else 0.0 for each in numbers]
    if _PLAIN[0] <= largest < _PLAIN[1]:
        return [np.format_float_positional(each, trim="-") for each in tidy]
    return [np.format_float_scientific(each, trim="-") if each else "0" for each in tidy]


def number_label(number: float, digits: int = 2) -> str:
    return _in_one_notation([float(f"{number:.{digits}g}")])[0]


class Ticks(Formatter):
    """Formats tick labels in full, with no offset or factor in the corner of the plot. On a
    logarithmic axis, all labels have exponents."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        if isinstance(self.axis, Axis) and self.axis.get_scale() == "log":
            return [f"{value:.0e}" for value in values]
        return _in_one_notation(values)


def group_label(group: Sequence[str]) -> str:
    """The title of a panel that several bidders share. It singles out the first bidder, whose
    bundles are shown, because the others' bundles may have different names."""
    others = ", ".join(group[1:]) if len(group) <= 4 else f"{len(group) - 1} others"
    return plain(group[0], 24) + (f" (likewise {plain(others, 20)})" if others else "")


def epsilon_label(certificate: Certificate) -> str:
    kind = certificate.kind + ", for a copy" * bool(certificate.copied)
    return f"ε = {number_label(float(rounded_up(certificate.epsilon, 2)))} ({kind})"


def heading(result: Result) -> list[str]:
    """The parts of a result's title: the auction, and its ε."""
    auction = f"{result.domain.name} under {result.mechanism.label}"
    # A line may end after a parameter.
    return [re.sub(r",(?=\w+=)", ", ", auction), epsilon_label(result.certificate)]


def chosen(known: Iterable[str], bidders: str | Iterable[str] | None) -> list[str]:
    """The bidders that were asked for, or all of them; in the domain's order."""
    everyone = list(known)
    wanted = names(bidders or everyone)
    for name in wanted:
        if name not in everyone:
            raise InputError(f"no bidder is named {name!r}; there are {', '.join(everyone)}")
    return [name for name in everyone if name in wanted]


def new_figure(width: float, height: float, title: Sequence[str]) -> Figure:
    """An empty figure with a title, whose parts share one line if they fit."""
    figure, room = Canvas(figsize=(width, height), layout="constrained"), int(width * 12)
    joint = "; " if len("; ".join(title)) <= room else "\n"
    figure.suptitle(joint.join(plain(part, 220, room) for part in title), fontsize=LARGE)
    return figure


def styled(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(which="both", labelsize=SMALL)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(NORMAL)
        axis.set_major_formatter(Ticks())
        axis.set_minor_formatter(NullFormatter())
    axes.title.set_fontsize(NORMAL)
    return axes


def legend(axes: Axes, **placement: Any) -> None:
    axes.legend(frameon=False, fontsize=SMALL, **placement)


def panel_figure(groups: Sequence[Sequence[Panel]], title: Sequence[str]) -> Figure:
    """Lays out the panels of as many groups of bidders as fit. A group starts a new row if the
    current row has no room for all its panels."""
    if len(groups[0]) > MAX_PANELS:
        raise TooLargeError(f"one bidder needs {len(groups[0])} panels; the limit is {MAX_PANELS}")
    shown = int((np.cumsum([len(group) for group in groups]) <= MAX_PANELS).sum())
    if shown < len(groups):
        title = [*title, f"{shown} of {len(groups)} kinds of bidder"]
    count = sum(map(len, groups[:shown]))
    widest = max(map(len, groups[:shown]))
    columns = min(count, 4, widest if widest > 2 else 2 if count == 4 else 3 + (count > 9))
    places: list[Panel | None] = []
    for group in groups[:shown]:
        if -len(places) % columns < len(group):
            places += [None] * (-len(places) % columns)
        places += group
    rows = ceil(len(places) / columns)
    figure = new_figure(max(3.1 * columns, 4.2), 2.6 * rows + 0.4, title)
    grid = figure.add_gridspec(rows, columns)
    for place, draw in enumerate(places):
        if draw is not None:
            axes = figure.add_subplot(grid[place])
            draw(axes)
            styled(axes).locator_params(nbins=5, steps=[1, 2, 5, 10])
    return figure


def pixel_centres(low: Floats, high: Floats) -> Floats:
    """The (n, 2) values at which the heights for `heat_map` must be computed."""
    shares = (np.arange(_PIXELS) + 0.5) / _PIXELS
    return grid_points(list(low[:, None] + (high - low)[:, None] * shares))


def heat_map(axes: Axes, heights: Floats, box: tuple[Floats, Floats], **colours: Any) -> AxesImage:
    (left, bottom), (right, top) = box
    image = axes.imshow(
        heights.reshape(_PIXELS, _PIXELS).T,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="auto",
        **colours,
    )
    bar = axes.figure.colorbar(image, ax=axes, pad=0.03)
    bar.outline.set_visible(False)
    bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])
    styled(bar.ax)
    return image
