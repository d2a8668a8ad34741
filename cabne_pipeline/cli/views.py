"""Strategies as tables of bids at a few values."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from rich.console import RenderableType

from cabne_pipeline.cli.console import table
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.display import Wording, wording
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import (
    Mixed,
    Strategy,
    Truthful,
)
from cabne_pipeline.strategies.cells import cell_ranges
from cabne_pipeline.strategies.inspection import possible_values, some_bids
from cabne_pipeline.values.correlation import own_values

_MOST_STRATEGIES, _ROWS, _SIDE = 6, 11, 5
_MOST_BIDS, _QUANTILES = 16, np.array([0.25, 0.5, 0.75])


def _numbers(vector: Iterable[float]) -> str:
    return ", ".join(f"{each:.6g}" for each in vector)


def strategy_tables(domain: Domain, profile: StrategyProfile) -> Iterator[RenderableType]:
    """Yields tables of bids at a few values. Bidders who share priors and a strategy share one."""
    groups: list[list[Bidder]] = []
    for bidder in domain.bidders:
        for group in groups:
            if group[0].values == bidder.values and profile[group[0].name] == profile[bidder.name]:
                group.append(bidder)
                break
        else:
            groups.append([bidder])
    for group in groups[:_MOST_STRATEGIES]:
        names = ", ".join(bidder.name for bidder in group)
        says, strategy = wording(domain.procurement), profile[group[0].name]
        for part in _strategy_tables(f"Strategy of {names}", says, group[0], strategy):
            yield from (part, "")
    if len(groups) > _MOST_STRATEGIES:
        yield from (f"{len(groups) - _MOST_STRATEGIES} more strategies are not shown.", "")


def _strategy_tables(
    title: str, says: Wording, bidder: Bidder, strategy: Strategy
) -> Iterator[RenderableType]:
    labels = bidder.bid_titles(says)
    places = 5 - math.floor(math.log10(max(prior.typical[-1] for prior in bidder.values) or 1))
    if isinstance(strategy, Truthful):
        yield f"{title}: truthful"
    elif not bidder.fits_grids:
        yield _table_by_bid(title, says, bidder, strategy)
    elif isinstance(strategy, Mixed):
        yield _lottery_table(title, says, bidder, strategy, places)
    elif len(bidder.values) == 2 and not bidder.rows:
        first, second = (_shown_axis(prior, _SIDE) for prior in bidder.values)
        values = grid_points([first, second])
        cells = strategy(values).round(places).astype(object)
        cells[~bidder.is_in_order(values)] = ""
        grids = cells.T.reshape(-1, len(first), len(second))
        names = bidder.value_names or [f"{says.value[0]}{number}" for number in (1, 2)]
        headers = [" \\ ".join(names), *(f"{value:g}" for value in second)]
        for label, bids in zip(labels, grids, strict=True):
            yield table(f"{title}: {label}", headers, np.column_stack([first, bids]))
    else:
        rows = (
            [_numbers(each), *strategy(each)[0].round(places)] for each in _shown_values(bidder)
        )
        yield table(title, [says.value, *labels], rows)


def _table_by_bid(title: str, says: Wording, bidder: Bidder, strategy: Strategy) -> RenderableType:
    """A row for each of many bids, at values that all lie at the same quantile of their priors."""
    values = own_values(bidder, np.tile(_QUANTILES[:, None], len(bidder.values)))
    bids, truth = some_bids(strategy, values), bidder.truthful(values)
    labels = bidder.bid_titles(says)
    rows = (
        [
            labels[slot],
            *(f"{b:.4g} ({t:.4g})" for b, t in zip(bids[:, slot], truth[:, slot], strict=True)),
        ]
        for slot in _some(len(labels), _MOST_BIDS)
    )
    headers = [f"{says.value}s at quantile", *(f"{each:g}" for each in _QUANTILES)]
    shown = f", {_MOST_BIDS} of {len(labels)} {says.bid}s" * (len(labels) > _MOST_BIDS)
    return table(f"{title}{shown}; truthful in brackets", headers, rows)


def _some(count: int, most: int = _ROWS) -> Indices:
    return np.unique(np.linspace(0, count - 1, most).round().astype(np.int64))


def _shown_axis(prior: Prior, most: int) -> Floats:
    if prior.atoms is not None:
        return prior.atoms[_some(len(prior.atoms), most)]
    shares = np.linspace(0, 1, most)
    return prior.quantile(shares) if prior.long_tailed else np.linspace(prior.low, prior.high, most)


def _shown_values(bidder: Bidder) -> Floats:
    """The values at which to show bids, chosen among the values that the bidder can have."""
    if bidder.rows:
        rows = np.unique(bidder.rows.values, axis=0)
        return np.asarray(rows[_some(len(rows))])
    if len(bidder.values) == 1:
        return _shown_axis(bidder.values[0], _ROWS)[:, None]
    # Each value alone, and then all together.
    corners = np.vstack([np.eye(len(bidder.values)), np.ones(len(bidder.values))])
    values = bidder.low + np.vstack([corners / 2, corners]) * (bidder.high - bidder.low)
    values = possible_values(bidder, values[bidder.is_in_order(values)])
    return np.asarray(values[np.sort(np.unique(values, axis=0, return_index=True)[1])])


def _lottery_table(
    title: str, says: Wording, bidder: Bidder, strategy: Mixed, places: int
) -> RenderableType:
    values, _, occupied = cell_ranges(bidder, strategy.partition)
    rows = []
    for cell in np.flatnonzero(occupied)[_some(occupied.sum())]:
        lottery = strategy.lotteries.take(np.array([cell]))
        figures = (
            lottery.bids.min(axis=0),
            lottery.mean(lottery.bids.T)[:, 0],
            lottery.bids.max(axis=0),
        )
        rows.append([_numbers(values[cell]), *np.column_stack(figures).round(places).ravel()])
    ends = ("least", "mean", "greatest")
    headers = [f"{which} {label}" for label in bidder.bid_titles(says) for which in ends]
    return table(f"{title}: mixed", [says.value, *headers], rows)
