"""Strategies and losses as CSV, TSV or a workbook."""

from pathlib import Path

from cabne_pipeline.files.tables.workbooks import write_workbook
from cabne_pipeline.files.text.output import write_csv
from cabne_pipeline.files.text.reading import FilePath, quoted, spreadsheet_text
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.tables import BlockTable, strategy_table

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx")


def check_suffix(path: FilePath) -> None:
    """Raises InputError if the path's suffix is not one under which a table can be written."""
    if Path(path).suffix.lower() not in ("", *SUFFIXES):
        raise InputError(f"{printable(path)}: a table's name must end in {', '.join(SUFFIXES)}")


def export_profile(profile: StrategyProfile | Result | Certificate, path: FilePath) -> None:
    """Writes a table that `as_profile` reads back unchanged: a .csv, .tsv or .xlsx file.

    A `Parametric` strategy is written at sampled values, and cannot be read back from those.
    """
    record = profile.certificate if isinstance(profile, Result) else profile
    procurement = isinstance(record, Certificate) and record.witness.procurement
    if isinstance(profile, Result | Certificate):
        profile = profile.profile
    if not isinstance(profile, StrategyProfile):
        raise InputError(f"expected a profile, a result or a certificate, not {quoted(profile)}")
    _write(strategy_table(profile, procurement), path)


def export_losses(certificate: Certificate, path: FilePath) -> None:
    """Writes each bidder's loss by value, for the certified profile and for the supplied one."""
    figures = {"certified": certificate.bidders, "supplied": certificate.supplied_bidders}
    widths = {
        "value": max(each.values.shape[1] for each in certificate.bidders.values()),
        "loss": 1,
    }
    parts = [
        (name, label, {"value": each.values, "loss": each.losses[:, None]})
        for label, bidders in figures.items()
        for name, each in bidders.items()
    ]
    _write(BlockTable("profile", widths, parts, certificate.witness.procurement), path)


def _write(table: BlockTable, path: FilePath) -> None:
    check_suffix(path)
    if Path(path).suffix.lower() == ".xlsx":
        write_workbook(path, table.titles, table.rows(), table.length)
    else:
        guarded = [(spreadsheet_text(name), label, blocks) for name, label, blocks in table.parts]
        write_csv(path, table.titles, table._replace(parts=guarded).rows())
