"""Turns strategies in any form that users supply into a profile that fits the domain."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from cabne_pipeline.files.functions import as_strategy
from cabne_pipeline.files.tables import sheets
from cabne_pipeline.files.tables.points import ROUNDING
from cabne_pipeline.files.text.reading import (
    FilePath,
    folded,
    located,
    quoted,
    unknown_bidder,
)
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.domain import Domain, check_domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import choice
from cabne_pipeline.records.profile import StrategyProfile, check_shape
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import (
    Mixed,
    Parametric,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
)

Source = Result | Certificate | FilePath | Callable[..., Any] | Mapping[str, Any] | ArrayLike
Interpolation = Literal["linear", "constant", "simplex"] | None


def as_profile(
    domain: Domain, source: Source, *, interpolation: Interpolation = None
) -> StrategyProfile:
    """The profile that `source` describes, checked against `domain`.

    Args:
        source: a profile, result or certificate; "truthful"; the path of a saved result, a table,
            a workbook or CA-BNE's output; a pandas frame, or an array of values and bids; one
            function for everyone; or any of these by bidder's name.
        interpolation: how to bid between the points of a table that does not specify it. The
            default is linear, except that CA-BNE's files follow that program's conventions.
    """
    return combined_profile(domain, source, {}, interpolation)


def combined_profile(
    domain: Domain, shared: Source | None, own: Mapping[str, Source], interpolation: Interpolation
) -> StrategyProfile:
    """The profile in which bidders play their `own` source if any, and else the `shared` one."""
    check_domain(domain)
    if interpolation is not None:
        choice("interpolation", interpolation, ("linear", "constant", "simplex"))
    others = [bidder for bidder in domain.bidders if bidder.name not in own]
    strategies = _strategies(
        domain, own, [b for b in domain.bidders if b.name in own], interpolation
    )
    if others:
        strategies |= _strategies(domain, {} if shared is None else shared, others, interpolation)
    return StrategyProfile({name: strategies[name] for name in domain.names})


def _strategies(
    domain: Domain, source: object, bidders: list[Bidder], interpolation: Interpolation
) -> dict[str, Strategy]:
    if isinstance(source, Result | Certificate | State):
        source = source.profile
    if isinstance(source, str) and folded(source) == "truthful":
        return {bidder.name: bidder.truthful for bidder in bidders}
    if isinstance(source, str | os.PathLike):
        with located(source):
            read = _read(source, domain, bidders, interpolation)
            return _strategies(domain, read, bidders, interpolation)
    if isinstance(source, Mapping):
        _check_names(domain, source, bidders)
        return {
            b.name: _strategies(domain, source[b.name], [b], interpolation)[b.name] for b in bidders
        }
    if isinstance(source, Strategy):
        return {bidder.name: _fitting(source, bidder, domain.scale) for bidder in bidders}
    if sheets.is_in_memory(source):
        table = partial(_table, domain, bidders, interpolation)
        read = sheets.read_memory(source, table, _titles(bidders[0]))
        return _strategies(domain, read, bidders, interpolation)
    if callable(source):
        return {bidder.name: as_strategy(source, bidder) for bidder in bidders}
    raise InputError(
        f"the strategy of {bidders[0].name!r} must be a profile, a result, 'truthful', "
        f"a function, a table or a file's path, not {quoted(source)}"
    )


def _read(
    path: FilePath, domain: Domain, bidders: list[Bidder], interpolation: Interpolation
) -> object:
    from cabne_pipeline.files.ca_bne import strats
    from cabne_pipeline.files.saved import results

    suffix = Path(path).suffix.lower()
    if suffix == ".strats":
        return strats.read_strats(path, domain, interpolation == "constant")
    if results.is_saved_record(path):
        return results.read_document(path).record
    return sheets.read_file(path, partial(_table, domain, bidders, interpolation))


def _table(
    domain: Domain, bidders: list[Bidder], interpolation: Interpolation, sheet: sheets.Sheet
) -> dict[str, Strategy]:
    from cabne_pipeline.files.ca_bne.printout import is_printout, read_printout
    from cabne_pipeline.files.tables.reading import read_table

    if is_printout(sheet.text):
        return read_printout(sheet.text, domain, interpolation)
    return read_table(sheet, domain, bidders, interpolation or "linear")


def _titles(bidder: Bidder) -> list[str]:
    """The column titles assumed for an array that has none: the values, then the bids."""
    counts = zip(("value", "bid"), bidder.shape, strict=True)
    return [kind + f"_{k + 1}" * (count > 1) for kind, count in counts for k in range(count)]


def _check_names(domain: Domain, source: Mapping[str, Any], bidders: list[Bidder]) -> None:
    for name in source.keys() - set(domain.names):
        raise unknown_bidder(name, domain.names)
    missing = [bidder.name for bidder in bidders if bidder.name not in source]
    if missing:
        raise InputError(
            f"no strategy is given for {quoted(missing)}; none is assumed, "
            "so give each bidder one, or 'truthful'"
        )


def _fitting(strategy: Strategy, bidder: Bidder, scale: float) -> Strategy:
    check_shape(bidder, strategy)
    match strategy:
        case PiecewiseLinear(axes=axes):
            low, high = np.array([(axis[0], axis[-1]) for axis in axes]).T
            slack = ROUNDING * scale
        case Parametric(features=features):
            (low, high), slack = features.scales[:, [0, -1]].T, ROUNDING * scale
        case PiecewiseConstant(partition=partition) | Mixed(partition=partition):
            low, high = partition.lower.min(axis=0), partition.upper.max(axis=0)
            slack = 4 * np.spacing(bidder.high.max())  # A bound says nothing outside the cells.
        case _:
            return strategy
    for axis in np.flatnonzero((low > bidder.low + slack) | (high < bidder.high - slack)):
        raise InputError(
            f"the strategy of {bidder.name!r} does not cover the value space: value {axis + 1} "
            f"runs from {low[axis]:.15g} to {high[axis]:.15g}, "
            f"but the bidder's runs from {bidder.low[axis]:.15g} to {bidder.high[axis]:.15g}"
        )
    return strategy
