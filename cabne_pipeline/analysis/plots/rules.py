"""A sweep's rules side by side."""

import os
from math import inf
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cabne_pipeline.analysis.folder import read_sweep
from cabne_pipeline.analysis.plots import canvas
from cabne_pipeline.analysis.plots.canvas import COLOURS, GREY, NORMAL, SMALL
from cabne_pipeline.analysis.ranking import (
    Standing,
    Sweep,
    less_is_better,
    measure_named,
    ranked,
    short_labels,
)
from cabne_pipeline.files.text.reading import FilePath
from cabne_pipeline.records.display import wording
from cabne_pipeline.records.errors import InputError

MAX_RULES = 120
_WORST_SHOWN = 20
_MARKERS = "osD^v<>P"

Series = dict[str, Standing]  # one domain's standings, by rule


def plot_sweep(source: Sweep | FilePath, *, rank_by: str = "efficiency") -> Figure:
    """Plots a sweep's rules, best first, with a mark and ±2 standard errors for each domain.

    `source` is what `sweep` returned, or its folder.
    """
    if not isinstance(source, Sweep | str | os.PathLike):
        raise InputError(f"plot_sweep takes a sweep or its folder, not {type(source).__name__}")
    groups: dict[str, Series] = {}
    for each in (source if isinstance(source, Sweep) else read_sweep(source)).ranking(rank_by):
        groups.setdefault(each.group, {})[each.rule] = each
    if not any(
        each.failed or each.epsilon is not None for s in groups.values() for each in s.values()
    ):
        raise InputError("no job of this sweep has a result yet")
    rank_by = measure_named(rank_by)
    subject = "Rules by " + _title(rank_by, list(groups.values())).partition("\n")[0]
    title = [subject + (f" in {next(iter(groups))}" if len(groups) == 1 else ", by mean rank")]
    if len(groups) > len(_MARKERS):
        title.append(f"the first {len(_MARKERS)} of {len(groups)} domains and settings")
        groups = dict(list(groups.items())[: len(_MARKERS)])
    ranks = _ranks(list(groups.values()))
    rules = list(ranks)
    names = [canvas.plain(name, 56) for name in short_labels(rules)]
    labels = [
        f"{name} {rank or '-':\N{FIGURE SPACE}>3}"
        for name, rank in zip(names, ranks.values(), strict=True)
    ]
    if len(rules) > MAX_RULES:
        # Rules without figures come last, and take no more than half of the lines.
        last = min(_WORST_SHOWN + list(ranks.values()).count(None), MAX_RULES // 2)
        title.append(f"the first {MAX_RULES - last} and the last {last} of {len(rules)}")
        for listed, gap in ((rules, ""), (labels, "⋮")):
            listed[MAX_RULES - last : -last] = [gap]

    line = float(np.clip(9.3 / len(rules), 0.088, 0.2 + 0.04 * len(groups)))  # in inches
    key = _key(groups)
    figure = canvas.new_figure(7.5, 1.3 + line * len(rules) + 0.1 * len(key), title)
    has_ratio = any(s.revenue_ratio is not None for own in groups.values() for s in own.values())
    revenue = "revenue_ratio" if has_ratio and rank_by != "revenue" else "revenue"
    panels = figure.subplots(1, 3, sharey=True)
    for axes, measure in zip(panels, ("efficiency", revenue, "incentives"), strict=True):
        _draw_measure(axes, measure, rules, list(groups.values()), min(5.0, line * 36))
    panels[0].set_yticks(range(len(rules)), labels, fontsize=min(NORMAL, line * 66))
    _mark_missing(panels[0], rules, groups, min(SMALL, line * 66))
    panels[0].set_ylim(len(rules) - 0.5, -0.5)
    if key:
        figure.legend(
            handles=key, loc="outside lower center", ncols=2, frameon=False, fontsize=SMALL
        )
    return figure


def _title(measure: str, groups: list[Series]) -> str:
    kinds = sorted({each.procurement for series in groups for each in series.values()})
    names = ((says.measures | says.trade)[measure] for says in map(wording, kinds))
    title = " or ".join(dict.fromkeys(names))
    return title + "\n(less is better)" * less_is_better(measure, all(kinds))


def _ranks(groups: list[Series]) -> dict[str, int | None]:
    """Each rule's overall rank, best first, from its mean rank over the domains and settings."""
    ranks: dict[str, list[int | None]] = {}
    for series in groups:
        for rule, standing in series.items():
            ranks.setdefault(rule, []).append(standing.rank)
    means = {
        rule: fmean(rank or len(ranks) for rank in own) if any(own) else inf
        for rule, own in ranks.items()
    }
    return dict(ranked(means, means.__getitem__))


def _mark_missing(axes: Axes, rules: list[str], groups: dict[str, Series], size: float) -> None:
    for place, rule in enumerate(rules):
        lacking = [
            own[rule] for own in groups.values() if rule in own and own[rule].epsilon is None
        ]
        if lacking:
            where = " in " + ", ".join(each.group for each in lacking)
            text = lacking[0].why_no_figures + where * (len(lacking) < len(groups))
            edge = axes.get_yaxis_transform()
            style = {"color": COLOURS[1], "fontsize": size, "va": "center", "clip_on": True}
            axes.text(0.02, place, canvas.plain(text, 32), style, transform=edge)


def _key(groups: dict[str, Series]) -> list[Line2D]:
    key = [
        Line2D([], [], ls="", marker=marker, ms=5, color=colour, label=f" {canvas.plain(group)}")
        for group, marker, colour in zip(groups, _MARKERS, COLOURS, strict=False)
        if len(groups) > 1
    ]
    standings = (each for series in groups.values() for each in series.values())
    if any(each.epsilon is not None and each.converged < each.jobs for each in standings):
        hollow = "hollow: not every job met its target ε"
        key.append(Line2D([], [], ls="", marker="o", ms=5, color=GREY, mfc="white", label=hollow))
    return key


def _draw_measure(
    axes: Axes, measure: str, rules: list[str], groups: list[Series], size: float
) -> None:
    for place in range(0, len(rules), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="#F3F3F3", lw=0, zorder=0)
    shifts = np.linspace(-0.4, 0.4, len(groups) + 2)[1:-1]
    for series, shift, marker, colour in zip(groups, shifts, _MARKERS, COLOURS, strict=False):
        drawn = [
            (place + shift, series[rule])
            for place, rule in enumerate(rules)
            if rule in series and getattr(series[rule], measure) is not None
        ]
        places = [place for place, _ in drawn]
        values = np.array([getattr(each, measure) for _, each in drawn])
        errors = np.array([2 * getattr(each, f"{measure}_error") for _, each in drawn])
        fills = [colour if each.converged == each.jobs else "white" for _, each in drawn]
        axes.hlines(places, values - errors, values + errors, color=colour, lw=0.8)
        axes.scatter(values, places, size**2, fills, marker=marker, ec=colour, lw=0.8, zorder=3)
    canvas.styled(axes)
    axes.set_xlabel(_title(measure, groups))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=2))
    axes.margins(x=0.1)
    axes.grid(axis="x", color="#DDDDDD", lw=0.6)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    if len(rules) > 30:  # A tall figure needs its scale at the top as well.
        axes.tick_params(axis="x", top=True, labeltop=True)
        axes.set_title(_title(measure, groups), fontsize=NORMAL)
