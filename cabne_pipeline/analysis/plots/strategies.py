"""Strategies beside truthful bidding."""

from collections.abc import Iterable
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cabne_pipeline.analysis.plots import canvas
from cabne_pipeline.analysis.plots.canvas import COLOURS, GREY, Panel, bundle_label
from cabne_pipeline.files.sources import as_profile
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.display import Wording, wording
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.strategy import Mixed, PiecewiseConstant, Strategy
from cabne_pipeline.strategies.cells import cell_ranges
from cabne_pipeline.strategies.inspection import some_bids
from cabne_pipeline.values.correlation import own_values

_CURVE_POINTS, _LOTTERIES = 2000, 6
_SLICES, _SLICE_POINTS = 80, 400


class _Subject(NamedTuple):
    bidder: Bidder
    says: Wording
    title: str

    @property
    def values(self) -> list[str]:
        return self.bidder.value_titles(self.says, bundle_label)

    @property
    def bids(self) -> list[str]:
        """The labels of the bids. A bidder's only bid is labelled without its bundle."""
        labels = self.bidder.bid_titles(self.says, bundle_label)
        return labels if len(labels) > 1 else [self.says.bid]


def plot_strategies(
    source: Result | Domain, profile: Any = None, *, bidders: Iterable[str] | None = None
) -> Figure:
    """Plots the strategies of a result, or of any `profile` in a domain, beside truthful bidding.

    One value gives curves, and two give heat maps. With more, each bid is drawn against the value
    that weighs most in the truthful bid, with its range over the other values. With more than three
    values or four bids, all bids share one panel, as a cloud of points. A mixed strategy is drawn
    as the distributions of its bids. Bidders who play alike share a panel.
    """
    if isinstance(source, Result) and profile is None:
        domain, profile, title = source.domain, source.profile, canvas.heading(source)
        twins = {name: own.same_as for name, own in source.certificate.bidders.items()}
    elif isinstance(source, Domain) and profile is not None:
        domain, profile, title, twins = source, as_profile(source, profile), [source.name], {}
    else:
        raise InputError("plot_strategies takes a result, or a domain and a profile")
    groups: dict[str, list[str]] = {}
    for name in canvas.chosen(domain.names, bidders):
        alike = (
            first
            for first in groups
            if twins.get(name) == first
            or (profile[first] == profile[name] and _same_values(domain, first, name))
        )
        groups.setdefault(next(alike, name), []).append(name)
    says = wording(domain.procurement)
    panels = [
        _panels(
            _Subject(domain.bidders[domain.index(first)], says, canvas.group_label(group)),
            profile[first],
        )
        for first, group in groups.items()
    ]
    return canvas.panel_figure(panels, title)


def _same_values(domain: Domain, *names: str) -> bool:
    this, that = (domain.bidders[domain.index(name)] for name in names)
    same_sizes = list(map(len, this.awards)) == list(map(len, that.awards))
    same_values = (this.values, this.sorted_values) == (that.values, that.sorted_values)
    return same_sizes and same_values and this.truthful == that.truthful


def _panels(subject: _Subject, strategy: Strategy) -> list[Panel]:
    bidder, slots = subject.bidder, range(strategy.shape[1])
    if not bidder.fits_grids:
        return [partial(_draw_cloud, subject, strategy)]
    if isinstance(strategy, Mixed):
        return [partial(_draw_lotteries, subject, strategy, slot) for slot in slots]
    if len(bidder.values) == 1:
        return [partial(_draw_curves, subject, strategy)]
    if len(bidder.values) == 2 and (bidder.low < bidder.high).all():
        values = canvas.pixel_centres(bidder.low, bidder.high)
        bids = np.where(bidder.is_in_order(values)[:, None], strategy(values), np.nan)
        excess = bids - bidder.truthful(_standing_for(bidder, strategy, values))
        # One scale for the bidder's bids, centred so that white is truthful.
        reach = np.nanmax(np.abs(excess)) or bidder.high.max()
        levels = {"cmap": "viridis", "vmin": 0, "vmax": np.nanmax(bids) or bidder.high.max()}
        signs = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        panels: list[Panel] = []
        for slot, bid in enumerate(subject.bids):
            panels.append(partial(_draw_map, subject, bids[:, slot], bid, **levels))
            panels.append(
                partial(_draw_map, subject, excess[:, slot], f"{bid} − truthful", **signs)
            )
        return panels
    return [partial(_draw_band, subject, strategy, slot) for slot in slots]


def _standing_for(bidder: Bidder, strategy: Strategy, values: Floats) -> Floats:
    """The values at which to compare bids with truthful ones. A piecewise constant strategy uses
    its cells' centres, since bid minus value would otherwise be a sawtooth."""
    if not isinstance(strategy, PiecewiseConstant):
        return values
    return bidder.in_order(strategy.partition.centres[strategy.partition.locate(values)])


def _draw_truthful(axes: Axes, values: Floats, bids: Floats) -> None:
    marker = "_" if values[0] == values[-1] else ""
    lines = axes.plot(values, bids, color=GREY, ls="--", lw=1, marker=marker, ms=20)
    lines[0].set_label("truthful")


def _draw_curves(subject: _Subject, strategy: Strategy, axes: Axes) -> None:
    bidder, prior = subject.bidder, subject.bidder.values[0]
    top = prior.typical[-1] if prior.long_tailed else prior.high
    values = np.linspace(prior.low, top, _CURVE_POINTS)
    marker = "o" if values[0] == values[-1] else ""
    truth = values if bidder.plain else np.unique(bidder.truthful(values[:, None]), axis=1)
    _draw_truthful(axes, values, truth)
    styles = zip(cycle(COLOURS), cycle(("-", "-.", ":")))
    for label, bids, (colour, dashes) in zip(
        subject.bids, strategy(values[:, None]).T, styles, strict=False
    ):
        axes.plot(values, bids, color=colour, ls=dashes, marker=marker, zorder=1.5, label=label)
    across = subject.values[0] if len(bidder.awards) > 1 else subject.says.value
    axes.set(title=subject.title, xlabel=across, ylabel=subject.says.bid)
    canvas.legend(axes, loc="upper left" if bidder.plain else "best")


def _draw_lotteries(subject: _Subject, strategy: Mixed, slot: int, axes: Axes) -> None:
    """Draws the distribution of one bid at a few of the values that the bidder may have."""
    values, _, occupied = cell_ranges(subject.bidder, strategy.partition)
    cells = np.flatnonzero(occupied)
    cells = cells[np.unique(np.linspace(0, len(cells) - 1, _LOTTERIES).round().astype(np.int64))]
    for cell, colour in zip(cells, cycle(COLOURS), strict=False):
        lottery = strategy.lotteries.take(np.array([cell]))
        order = np.argsort(lottery.bids[:, slot])
        bids, below = lottery.bids[order, slot], np.cumsum(lottery.probabilities[order])
        label = f"{subject.says.value} " + ", ".join(
            canvas.number_label(each, 3) for each in values[cell]
        )
        axes.step(
            np.append(bids[0], bids), np.append(0, below), where="post", color=colour, label=label
        )
    axes.set(title=subject.title, xlabel=subject.bids[slot], ylabel="chance of at most this")
    canvas.legend(axes, loc="best")


def _draw_cloud(subject: _Subject, strategy: Strategy, axes: Axes) -> None:
    """Draws many bids against their truthful amounts at random values. Colours show the size of a
    bid's bundle, or else the bid's place in the list."""
    bidder, says, rng = subject.bidder, subject.says, np.random.default_rng(0)
    count = max(_CURVE_POINTS // bidder.shape[1], _SLICES)
    values = own_values(bidder, rng.random((count, len(bidder.values))))
    bids, truth = some_bids(strategy, values), bidder.truthful(values)
    kinds = np.arange(1, bidder.shape[1] + 1) if bidder.bids else list(map(len, bidder.awards))
    _draw_truthful(axes, *[np.array([truth.min(), truth.max()])] * 2)
    dots = axes.scatter(truth, bids, s=4, c=np.tile(kinds, (count, 1)), lw=0, rasterized=True)
    label = f"number of the {says.bid}" if bidder.bids else "goods in the bundle"
    axes.figure.colorbar(dots, ax=axes, label=label, ticks=MaxNLocator(integer=True))
    axes.set(title=subject.title, xlabel=f"truthful {says.bid}", ylabel=says.bid)
    canvas.legend(axes, loc="upper left")


def _draw_map(subject: _Subject, heights: Floats, what: str, axes: Axes, **colours: Any) -> None:
    canvas.heat_map(axes, heights, (subject.bidder.low, subject.bidder.high), **colours)
    across, up = subject.values
    axes.set(title=f"{subject.title}\n{what}", xlabel=across, ylabel=up)


def _draw_band(subject: _Subject, strategy: Strategy, slot: int, axes: Axes) -> None:
    bidder, says = subject.bidder, subject.says
    own = int(bidder.truthful.worth[slot].argmax())
    shares = np.random.default_rng(0).random((_SLICE_POINTS, len(bidder.values)))
    shares[:2] = [[0], [1]]
    others = np.stack([p.quantile(s) for p, s in zip(bidder.values, shares.T, strict=True)], axis=1)
    line = np.linspace(bidder.low[own], bidder.high[own], _SLICES)
    values = np.repeat(bidder.in_order(others)[None], _SLICES, axis=0)
    values[:, :, own] = line[:, None]
    if bidder.sorted_values:
        values[:, :, :own] = np.maximum(values[:, :, :own], line[:, None, None])
        values[:, :, own:] = np.minimum(values[:, :, own:], line[:, None, None])
    bids, truth = (
        each(values.reshape(-1, values.shape[2]))[:, slot].reshape(_SLICES, -1)
        for each in (strategy, bidder.truthful)
    )
    least, median, most = np.quantile(bids, [0, 0.5, 1], axis=1)
    _draw_truthful(axes, line, np.median(truth, axis=1))
    marker = "o" if line[0] == line[-1] else ""
    axes.plot(line, median, color=COLOURS[0], marker=marker, zorder=1.5, label=f"median {says.bid}")
    band = f"range over other {says.value}s"
    axes.fill_between(line, least, most, color=COLOURS[0], alpha=0.2, lw=0.5, label=band)
    axes.set(title=subject.title, xlabel=subject.values[own], ylabel=subject.bids[slot])
    canvas.legend(axes, loc="upper left")
