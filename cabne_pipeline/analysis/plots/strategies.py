"""Strategies beside truthful bidding."""

from collections.abc import Iterable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cabne_pipeline.analysis.plots import canvas
from cabne_pipeline.analysis.plots.canvas import COLOURS, GREY, Panel, bundle_label
from cabne_pipeline.files.sources import as_profile
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.strategy import Mixed, Strategy
from cabne_pipeline.strategies.cells import cell_ranges

_CURVE_POINTS, _LOTTERIES = 2000, 6
_SLICES, _SLICE_POINTS = 80, 400


def plot_strategies(
    source: Result | Domain, profile: Any = None, *, bidders: Iterable[str] | None = None
) -> Figure:
    """The strategies of a result, or of any `profile` in a domain, beside truthful bidding.

    One value gives curves and two give heat maps. With more, each bid is drawn against its own
    bundle's value, with its range over the other values. A mixed strategy is drawn as the
    distributions of its bids. Bidders who play alike share a panel.
    """
    if isinstance(source, Result) and profile is None:
        domain, profile, title = source.domain, source.profile, canvas.heading(source)
        twins = {name: own.same_as for name, own in source.certificate.bidders.items()}
    elif isinstance(source, Domain) and profile is not None:
        domain, profile, title, twins = source, as_profile(source, profile), source.name, {}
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
    panels = [
        _panels(domain.bidders[domain.index(first)], profile[first], canvas.group_label(group))
        for first, group in groups.items()
    ]
    return canvas.panel_figure(panels, title)


def _same_values(domain: Domain, *names: str) -> bool:
    this, that = (domain.bidders[domain.index(name)] for name in names)
    same_sizes = list(map(len, this.bid_bundles)) == list(map(len, that.bid_bundles))
    return same_sizes and this.values == that.values and np.array_equal(this.worth, that.worth)


def _panels(bidder: Bidder, strategy: Strategy, title: str) -> list[Panel]:
    slots = range(len(bidder.bid_bundles))
    if isinstance(strategy, Mixed):
        return [partial(_draw_lotteries, bidder, strategy, title, slot) for slot in slots]
    if len(bidder.values) == 1:
        return [partial(_draw_curves, bidder, strategy, title)]
    if len(bidder.values) == 2 and (bidder.low < bidder.high).all():
        values = canvas.pixel_centres(bidder.low, bidder.high)
        bids = strategy(values)
        excess = bids - values @ bidder.worth.T
        panels: list[Panel] = []
        for slot in slots:
            bid = f"{title}\nbid on {bundle_label(bidder.bid_bundles[slot])}"
            # One scale for the bidder's bundles, centred so that white is truthful.
            reach = np.abs(excess).max() or bidder.high.max()
            levels = {"cmap": "viridis", "vmin": 0, "vmax": bids.max() or bidder.high.max()}
            signs = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
            panels.append(partial(_draw_map, bidder, bids[:, slot], bid, **levels))
            panels.append(partial(_draw_map, bidder, excess[:, slot], f"{bid} − truthful", **signs))
        return panels
    return [partial(_draw_band, bidder, strategy, title, slot) for slot in slots]


def _draw_truthful(axes: Axes, values: Floats, bids: Floats) -> None:
    marker = "_" if values[0] == values[-1] else ""
    axes.plot(values, bids, color=GREY, ls="--", lw=1, marker=marker, ms=20, label="truthful")


def _draw_curves(bidder: Bidder, strategy: Strategy, title: str, axes: Axes) -> None:
    prior = bidder.values[0]
    top = prior.typical[-1] if prior.long_tailed else prior.high
    values = np.linspace(prior.low, top, _CURVE_POINTS)
    marker = "o" if values[0] == values[-1] else ""
    _draw_truthful(axes, values, values)
    lone = len(bidder.bid_bundles) == 1
    styles = zip(cycle(COLOURS), cycle(("-", "-.", ":")))
    for bundle, bids, (colour, dashes) in zip(
        bidder.bid_bundles, strategy(values[:, None]).T, styles, strict=False
    ):
        label = "bid" if lone else f"bid on {bundle_label(bundle)}"
        axes.plot(values, bids, color=colour, ls=dashes, marker=marker, zorder=1.5, label=label)
    own = "" if lone else f" of {bundle_label(bidder.bundles[0])}"
    axes.set(title=title, xlabel=f"value{own}", ylabel="bid")
    canvas.legend(axes, loc="upper left")


def _draw_lotteries(bidder: Bidder, strategy: Mixed, title: str, slot: int, axes: Axes) -> None:
    """The distribution of one bid, for some of the values that he may have."""
    values, _, occupied = cell_ranges(bidder, strategy.partition)
    cells = np.flatnonzero(occupied)
    cells = cells[np.unique(np.linspace(0, len(cells) - 1, _LOTTERIES).round().astype(np.int64))]
    for cell, colour in zip(cells, cycle(COLOURS), strict=False):
        lottery = strategy.lotteries.take(np.array([cell]))
        order = np.argsort(lottery.bids[:, slot])
        bids, below = lottery.bids[order, slot], np.cumsum(lottery.probabilities[order])
        label = "value " + ", ".join(f"{each:.3g}" for each in values[cell])
        axes.step(
            np.append(bids[0], bids), np.append(0, below), where="post", color=colour, label=label
        )
    own = f" on {bundle_label(bidder.bid_bundles[slot])}" * (len(bidder.bid_bundles) > 1)
    axes.set(title=title, xlabel=f"bid{own}", ylabel="chance to bid at most this")
    canvas.legend(axes, loc="best")


def _draw_map(bidder: Bidder, heights: Floats, title: str, axes: Axes, **colours: Any) -> None:
    canvas.heat_map(axes, heights, (bidder.low, bidder.high), **colours)
    across, up = (f"value of {bundle_label(bundle)}" for bundle in bidder.bundles)
    axes.set(title=title, xlabel=across, ylabel=up)


def _draw_band(bidder: Bidder, strategy: Strategy, title: str, slot: int, axes: Axes) -> None:
    own = int(bidder.worth[slot].argmax())
    shares = np.random.default_rng(0).random((_SLICE_POINTS, len(bidder.values)))
    shares[:2] = [[0], [1]]
    others = np.stack([p.quantile(s) for p, s in zip(bidder.values, shares.T, strict=True)], axis=1)
    line = np.linspace(bidder.low[own], bidder.high[own], _SLICES)
    values = np.repeat(others[None], _SLICES, axis=0)
    values[:, :, own] = line[:, None]
    bids = strategy(values.reshape(-1, values.shape[2]))[:, slot].reshape(_SLICES, -1)
    least, median, most = np.quantile(bids, [0, 0.5, 1], axis=1)
    _draw_truthful(axes, line, line * bidder.worth[slot, own])
    marker = "o" if line[0] == line[-1] else ""
    axes.plot(line, median, color=COLOURS[0], marker=marker, zorder=1.5, label="median bid")
    axes.fill_between(
        line, least, most, color=COLOURS[0], alpha=0.2, lw=0.5, label="range over other values"
    )
    axes.set(
        title=title,
        xlabel=f"value of {bundle_label(bidder.bundles[own])}",
        ylabel=f"bid on {bundle_label(bidder.bid_bundles[slot])}",
    )
    canvas.legend(axes, loc="upper left")
