"""What all figures share: colours, panels, plain text and saving."""

import io
import textwrap
from collections.abc import Callable, Iterable, Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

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

Panel = Callable[[Axes], None]


class Canvas(Figure):
    """A figure that a notebook can show although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=110)


def rendered(figure: Figure, file_format: str, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()


def plain(text: str, longest: int = 60, width: int | None = None) -> str:
    """A user's text, shortened and wrapped, that matplotlib will not read as mathematics."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    text = textwrap.fill(text, width, break_on_hyphens=False) if width else text
    return text.replace("$", r"\$")


def bundle_label(bundle: Bundle) -> str:
    letters = all(len(good) == 1 for good in bundle) and len(set(bundle)) == len(bundle)
    return plain(bundle_text(bundle, "" if letters else "+"), 18)


def group_label(group: Sequence[str]) -> str:
    """The panel shows the first bidder, whose bundles may have other names than the rest's."""
    others = ", ".join(group[1:]) if len(group) <= 4 else f"{len(group) - 1} others"
    return plain(group[0], 24) + (f" (likewise {plain(others, 20)})" if others else "")


def epsilon_label(certificate: Certificate) -> str:
    return f"ε = {rounded_up(certificate.epsilon, 2)} ({certificate.kind})"


def heading(result: Result) -> str:
    auction = f"{result.domain.name} under {result.mechanism.label}"
    return f"{auction}; {epsilon_label(result.certificate)}"


def chosen(known: Iterable[str], bidders: str | Iterable[str] | None) -> list[str]:
    """The bidders that were asked for, or all of them."""
    everyone = list(known)
    wanted = list(dict.fromkeys(names(bidders or everyone)))
    for name in wanted:
        if name not in everyone:
            raise InputError(f"no bidder is named {name!r}; there are {', '.join(everyone)}")
    return wanted


def new_figure(width: float, height: float, title: str) -> Figure:
    figure = Canvas(figsize=(width, height), layout="constrained")
    figure.suptitle(plain(title, 220, int(width * 12)), fontsize=LARGE)
    return figure


def styled(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(which="both", labelsize=SMALL)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(NORMAL)
        axis.get_offset_text().set_fontsize(SMALL)
    axes.title.set_fontsize(NORMAL)
    return axes


def legend(axes: Axes, **placement: Any) -> None:
    axes.legend(frameon=False, fontsize=SMALL, **placement)


def panel_figure(groups: Sequence[Sequence[Panel]], title: str) -> Figure:
    """The panels of as many groups of bidders as fit. A group of several starts a new row."""
    if len(groups[0]) > MAX_PANELS:
        raise TooLargeError(f"one bidder needs {len(groups[0])} panels; the limit is {MAX_PANELS}")
    shown = int((np.cumsum([len(group) for group in groups]) <= MAX_PANELS).sum())
    if shown < len(groups):
        title += f"; {shown} of {len(groups)} kinds of bidder"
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
    """The (n, 2) values at which `heat_map` wants its heights."""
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
    bar.ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    bar.ax.yaxis.set_offset_position("left")
    bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])
    styled(bar.ax)
    return image
