"""A profile as a table: the columns and rows that files and frames get."""

from collections.abc import Iterator, Mapping
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from cabne_pipeline.records.display import wording
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.strategy import (
    Cellwise,
    Mixed,
    Parametric,
    PiecewiseConstant,
    PiecewiseLinear,
    Strategy,
    Truthful,
)

# A parametric strategy has no points of its own, so a table shows it at this many values.
_SAMPLED_ROWS = 1000


class BlockTable(NamedTuple):
    """Strategies laid out as one table. Each of the `parts` holds a bidder's name, a label, and an
    (n, any) block of numbers for each kind of column, such as "value" or "bid". `widths` gives the
    number of columns of each kind; a narrower block leaves the rest empty."""

    label: str
    widths: dict[str, int]
    parts: list[tuple[str, str, dict[str, Floats]]]
    procurement: bool

    @property
    def titles(self) -> list[str]:
        words = {"value": wording(self.procurement).value, "bid": wording(self.procurement).bid}
        numbered = (
            words.get(kind, kind) + f"_{k + 1}" * bool(width > 1)
            for kind, width in self.widths.items()
            for k in range(width)
        )
        return ["bidder", self.label, *numbered]

    @property
    def length(self) -> int:
        return sum(len(blocks["value"]) for _, _, blocks in self.parts)

    def rows(self) -> Iterator[tuple[object, ...]]:
        for name, label, blocks in self.parts:
            columns: list[Iterator[object]] = [repeat(name), repeat(label)]
            for kind, width in self.widths.items():
                filled = [map(float, column) for column in blocks[kind].T] if kind in blocks else []
                columns += filled + [repeat(None)] * (width - len(filled))
            yield from islice(zip(*columns, strict=False), len(blocks["value"]))


def strategy_table(profile: Mapping[str, Strategy], procurement: bool) -> BlockTable:
    """The table of a profile, with a row for each control point, cell or lottery outcome."""
    parts = [(name, *_described(name, strategy)) for name, strategy in profile.items()]
    values, bids = np.max([strategy.shape for strategy in profile.values()], axis=0)
    has_cells = any(isinstance(strategy, Cellwise) for strategy in profile.values())
    widths = {"value": values, "upper": values * has_cells, "bid": bids}
    widths["probability"] = any(isinstance(strategy, Mixed) for strategy in profile.values())
    return BlockTable("interpolation", widths, parts, procurement)


def _described(name: str, strategy: object) -> tuple[str, dict[str, Floats]]:
    match strategy:
        case Truthful():
            return "truthful", {"value": np.empty((1, 0))}
        case PiecewiseConstant(partition=cells, bids=bids):
            return "constant", {"value": cells.lower, "upper": cells.upper, "bid": bids}
        case Mixed(partition=partition, cells=rows, bids=bids, probabilities=chances):
            corners = {"value": partition.lower[rows], "upper": partition.upper[rows]}
            return "mixed", corners | {"bid": bids, "probability": chances[:, None]}
        case PiecewiseLinear(bids=bids):
            kind = "simplex" if strategy.interpolation == "simplex" else "linear"
            return kind, {"value": strategy.points, "bid": bids.reshape(-1, bids.shape[-1])}
        case Parametric(features=features):
            positions = np.random.default_rng(0).random((_SAMPLED_ROWS, strategy.shape[0]))
            positions[:2] = [[0], [1]]
            values = features.values_at(positions)
            return "sampled", {"value": values, "bid": strategy(values)}
    raise InputError(f"the strategy of {name!r} is Python code, which a table cannot hold")
