"""Strategies and losses as CSV."""

from collections.abc import Iterator

import numpy as np

from cabne_pipeline.files.text.output import write_csv
from cabne_pipeline.files.text.reading import FilePath, quoted, spreadsheet_text
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.display import wording
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.strategy import (
    Cellwise,
    Mixed,
    PiecewiseConstant,
    PiecewiseLinear,
    Truthful,
)

_ROWS_AT_ONCE = 10_000


def export_profile(profile: StrategyProfile | Result | Certificate, path: FilePath) -> None:
    """Writes a table that `as_profile` reads back unchanged; a .tsv file gets tabs."""
    record = profile.certificate if isinstance(profile, Result) else profile
    procurement = isinstance(record, Certificate) and record.witness.procurement
    if isinstance(profile, Result | Certificate):
        profile = profile.profile
    if not isinstance(profile, StrategyProfile):
        raise InputError(f"expected a profile, a result or a certificate, not {quoted(profile)}")
    parts = [(name, *_described(name, strategy)) for name, strategy in profile.items()]
    values, bids = np.max([strategy.shape for strategy in profile.values()], axis=0)
    has_cells = any(isinstance(strategy, Cellwise) for strategy in profile.values())
    widths = {"value": values, "upper": values * has_cells, "bid": bids}
    widths["probability"] = profile.mixed
    rows = (row for name, kind, blocks in parts for row in _rows([name, kind], blocks, widths))
    write_csv(path, ["bidder", "interpolation", *_titles(widths, procurement)], rows)


def export_losses(certificate: Certificate, path: FilePath) -> None:
    """Writes each bidder's loss by value, for the certified profile and for the supplied one."""
    figures = {"certified": certificate.bidders, "supplied": certificate.supplied_bidders}
    widths = {
        "value": max(each.values.shape[1] for each in certificate.bidders.values()),
        "loss": 1,
    }
    rows = (
        row
        for label, bidders in figures.items()
        for name, each in bidders.items()
        for row in _rows(
            [name, label], {"value": each.values, "loss": each.losses[:, None]}, widths
        )
    )
    write_csv(path, ["bidder", "profile", *_titles(widths, certificate.witness.procurement)], rows)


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
    raise InputError(f"the strategy of {name!r} is Python code, which a table cannot hold")


def _titles(widths: dict[str, int], procurement: bool) -> list[str]:
    words = {"value": wording(procurement).value, "bid": wording(procurement).bid}
    return [
        words.get(kind, kind) + f"_{k + 1}" * bool(width > 1)
        for kind, width in widths.items()
        for k in range(width)
    ]


def _rows(
    labels: list[str], blocks: dict[str, Floats], widths: dict[str, int]
) -> Iterator[list[object]]:
    """Rows with each block padded to its width; floats print with all their digits."""
    texts = [spreadsheet_text(label) for label in labels]
    for start in range(0, len(blocks["value"]), _ROWS_AT_ONCE):
        chunk = {kind: block[start : start + _ROWS_AT_ONCE] for kind, block in blocks.items()}
        count = len(chunk["value"])
        columns = [[text] * count for text in texts]
        for kind, width in widths.items():
            filled = chunk[kind].T.tolist() if kind in chunk else []
            columns += filled + [[""] * count] * (width - len(filled))
        yield from map(list, zip(*columns, strict=True))
