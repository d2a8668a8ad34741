"""Strategies and certificates as tables, and as JSON."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from rich.console import RenderableType

from cabne_pipeline.cli.console import table
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.certificate import BidderLoss, Certificate, Kind, Role, Witness
from cabne_pipeline.records.display import Wording, rounded_up, wording
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.fields import Floats, Indices
from cabne_pipeline.records.partition import grid_points
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.strategy import (
    Mixed,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
    Truthful,
)
from cabne_pipeline.strategies.cells import cell_ranges

_MEANINGS = {
    Kind.ESTIMATE: "the largest loss seen; not a bound",
    Kind.BOUND: "holds at every value, given numerical integrals",
    Kind.PROOF: "holds at every value and for every bid; nothing is sampled",
}
_MOST_STRATEGIES, _ROWS = 6, 11


def _numbers(vector: Iterable[float]) -> str:
    return ", ".join(f"{each:.6g}" for each in vector)


def _vector(vector: tuple[float, ...]) -> str:
    return _numbers(vector) if len(vector) == 1 else f"({_numbers(vector)})"


def strategy_tables(domain: Domain, profile: StrategyProfile) -> Iterator[RenderableType]:
    """Bids at a few values, once for all bidders who share a strategy."""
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
    labels = says.bids(bidder)
    places = 5 - math.floor(math.log10(max(prior.typical[-1] for prior in bidder.values) or 1))
    if isinstance(strategy, Truthful):
        yield f"{title}: truthful"
    elif isinstance(strategy, Mixed):
        yield _lottery_table(title, says, bidder, strategy, places)
    elif len(bidder.values) == 2:
        first, second = np.linspace(bidder.low, bidder.high, 5).T
        values = grid_points([first, second])
        cells = strategy(values).round(places).astype(object)
        cells[~bidder.is_in_order(values)] = ""
        grids, names = cells.T.reshape(-1, 5, 5), bidder.value_names or _lettered(says)
        headers = [" \\ ".join(names), *(f"{value:g}" for value in second)]
        for label, bids in zip(labels, grids, strict=True):
            yield table(f"{title}: {label}", headers, np.column_stack([first, bids]))
    else:
        rows = (
            [_numbers(each), *strategy(each)[0].round(places)] for each in _shown_values(bidder)
        )
        yield table(title, [says.value, *labels], rows)


def _lettered(says: Wording) -> list[str]:
    return [f"{says.value[0]}{number}" for number in (1, 2)]


def _some(count: int) -> Indices:
    return np.unique(np.linspace(0, count - 1, _ROWS).round().astype(np.int64))


def _shown_values(bidder: Bidder) -> Floats:
    prior, shares = bidder.values[0], np.linspace([0], [1], _ROWS)
    if len(bidder.values) > 1:  # Each value alone, and then all together.
        corners = np.vstack([np.eye(len(bidder.values)), np.ones(len(bidder.values))])
        shares = np.vstack([corners / 2, corners])
    elif prior.atoms is not None:
        return prior.atoms[_some(len(prior.atoms)), None]
    elif prior.long_tailed:
        return prior.quantile(shares)
    values = bidder.low + shares * (bidder.high - bidder.low)
    return np.asarray(values[bidder.is_in_order(values)])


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
    headers = [f"{which} {label}" for label in says.bids(bidder) for which in ends]
    return table(f"{title}: mixed", [says.value, *headers], rows)


def _story(witness: Witness) -> str:
    if witness.gain <= 0:
        return "no better bid was found"
    error = f" ± {witness.sampling_error:.1g}" if witness.sampling_error else ""
    says = wording(witness.procurement)
    return (
        f"{witness.bidder} at {says.value} {_vector(witness.value)} gains {witness.gain:.4g}"
        f"{error} by {says.bidding} {_vector(witness.better_bid)} instead of {_vector(witness.bid)}"
    )


def _bids(enclosed: bool) -> str:
    return "enclosed" if enclosed else "searched"


def _role(figures: BidderLoss) -> str:
    if figures.role == Role.FIXED:
        return "fixed: not in ε"
    return f"as {figures.same_as}" if figures.same_as else figures.role


def _confidence_row(certificate: Certificate) -> list[tuple[str, str, str]]:
    meaning = "the least chance that epsilon holds despite sampling"
    return [("confidence", repr(certificate.confidence), meaning)] * bool(certificate.confidence)


def certificate_tables(certificate: Certificate) -> Iterator[RenderableType]:
    kind = certificate.kind
    subject = "certified profile" if kind == Kind.ESTIMATE else "piecewise constant profile"
    rows = [
        ("kind", kind, _MEANINGS[kind]),
        ("bids", _bids(certificate.enclosed), certificate._coverage()),
        ("integration", certificate.integration, "how expected utilities were computed"),
        ("epsilon", rounded_up(certificate.epsilon), f"for the {subject}"),
        *_confidence_row(certificate),
        ("sampling error", f"{certificate.sampling_error:.2g}", "standard error of epsilon"),
        ("epsilon lower", f"{certificate.epsilon_lower:.4g}", _story(certificate.witness)),
        (
            "supplied loss",
            f"{certificate.supplied_loss:.4g}",
            f"for the profile as supplied, not a bound: {_story(certificate.supplied_witness)}",
        ),
    ]
    yield from (table("Certificate", ["", "", ""], rows), "")
    yield table(
        "Bidders",
        ["bidder", "role", "epsilon", "mean loss", "supplied loss", "its mean", "samples"],
        (
            [
                name,
                _role(figures),
                rounded_up(figures.epsilon),
                f"{figures.mean_loss:.3g}",
                f"{certificate.supplied_bidders[name].witness.gain:.4g}",
                f"{certificate.supplied_bidders[name].mean_loss:.3g}",
                f"{figures.samples:,}",
            ]
            for name, figures in certificate.bidders.items()
        ),
    )
    yield ""
    yield from (f"Note: {note}" for note in certificate.notes)
    yield f"Settings: {_settings(certificate)}"


def _settings(certificate: Certificate) -> str:
    chosen = attrs.asdict(certificate.settings, recurse=False)
    del chosen["workers"]
    cells = [_summary(strategy).get("cells", 0) for strategy in certificate.profile.values()]
    chosen["most cells"] = max(cells) or None
    chosen["most bids tried"] = max(each.bids_tried for each in certificate.bidders.values())
    chosen["fixed"] = "+".join(chosen["fixed"]) or None
    return ", ".join(f"{key} {value}" for key, value in chosen.items() if value is not None)


def _summary(strategy: Strategy) -> dict[str, Any]:
    match strategy:
        case PiecewiseConstant(partition=partition):
            return {"type": "constant", "cells": len(partition)}
        case Mixed(partition=partition, bids=bids):
            return {"type": "mixed", "cells": len(partition), "bids": len(bids)}
        case PiecewiseLinear(axes=axes):
            return {"type": "linear", "points": [len(axis) for axis in axes]}
    return {"type": "truthful" if isinstance(strategy, Truthful) else "code"}


def certificate_json(certificate: Certificate) -> Mapping[str, Any]:
    """Every field, but the long arrays are left to the saved file."""
    from cabne_pipeline.files.saved.conversion import to_data

    data: dict[str, Any] = to_data(certificate)
    data["profile"] = {name: _summary(each) for name, each in certificate.profile.items()}
    for figures in (*data["bidders"].values(), *data["supplied_bidders"].values()):
        del figures["values"], figures["losses"]
    return data
