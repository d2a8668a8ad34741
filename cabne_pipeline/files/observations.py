"""Priors from a file: of observed values, or of the bids in past auctions."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from cabne_pipeline.files.tables.columns import read_column
from cabne_pipeline.files.text.reading import located
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.prior import Prior
from cabne_pipeline.values import priors
from cabne_pipeline.values.from_bids import FEWEST_BIDS, values_from_bids

_KEYS = {"file", "column"}


def prior(distribution: Any = "uniform", **parameters: Any) -> Prior:
    """A prior by name, or from a frozen scipy.stats distribution.

    Names: uniform(low, high), power(alpha, low, high), beta(a, b, low, high),
    truncated-normal(mean, std, low, high), sample(values, interpolate), discrete(values, weights),
    uniform-product(high), or a name in scipy.stats with that family's parameters. `low` and `high`
    cut any distribution of scipy.stats; an unbounded one is cut far out without them.

    In place of `values`, a sample takes the `file` and `column` of a CSV file or a workbook.
    """
    if isinstance(distribution, str) and distribution == "sample" and parameters.keys() & _KEYS:
        if "values" in parameters or not parameters.keys() >= _KEYS:
            raise InputError("a sample takes either values, or both a file and a column")
        parameters["values"] = read_column(parameters.pop("file"), parameters.pop("column")).numbers
    return priors.prior(distribution, **parameters)


class PastBids(NamedTuple):
    """The `prior` that explains past first-price bids, and the most usual number of `bidders`."""

    prior: Prior
    bidders: int


def read_past_bids(file: object, column: object, tender: object, procurement: bool) -> PastBids:
    """Recovers values or costs from the bids in a `column`. Rows that agree in the column `tender`
    are the bids of one auction. Auctions of a size that has too few bids are left out."""
    bids, _, tenders = read_column(file, column, tender)
    _, auction, sizes = np.unique(tenders, return_inverse=True, return_counts=True)
    bidders = sizes[auction]
    usable = (bidders > 1) & (np.bincount(bidders)[bidders] >= FEWEST_BIDS)
    with located(str(file)):
        if not usable.any():
            raise InputError(
                f"too few bids: there are {len(bids):,} in {len(sizes):,} tenders, and at least "
                f"{FEWEST_BIDS} must come from tenders with the same number of bidders, two or more"
            )
        values = values_from_bids(bids[usable], bidders[usable], procurement)
    if not usable.all():
        left_out = (
            f"{file}: {np.count_nonzero(~usable):,} of {len(bids):,} bids are left out, since "
            f"their tenders had one bidder, or are of a size with under {FEWEST_BIDS} bids"
        )
        warnings.warn(printable(left_out), stacklevel=2)
    usual = np.bincount(sizes[np.unique(auction[usable])]).argmax()
    return PastBids(priors.prior("sample", values=values), int(usual))
