"""The bids of one auction, from JSON."""

from typing import Any

import numpy as np

from cabne_pipeline.files.text.documents import parse_json
from cabne_pipeline.files.text.reading import MEBIBYTE, located, quoted, read_text
from cabne_pipeline.records.bidder import Bidder
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, number
from cabne_pipeline.strategies.allowed import check_bids

MAX_BYTES = 16 * MEBIBYTE


def read_bids(text_or_path: str, domain: Domain) -> Floats:
    """Reads one auction's bids, of shape (bidders, width), from JSON text or a JSON file. The JSON
    is a list with an entry for each bidder, or an object keyed by the bidders' names."""
    is_inline = text_or_path.lstrip().startswith(("[", "{"))
    with located("bids" if is_inline else text_or_path):
        entries = parse_json(text_or_path if is_inline else read_text(text_or_path, MAX_BYTES))
        bids = np.zeros((len(domain.bidders), domain.width))
        for bidder, row, entry in zip(
            domain.bidders, bids, _by_bidder(entries, domain), strict=True
        ):
            row[: bidder.shape[1]] = _own_bids(domain, bidder, entry)
        return bids


def _own_bids(domain: Domain, bidder: Bidder, entry: Any) -> Floats:
    own = entry if isinstance(entry, list) else [entry]
    if len(own) != bidder.shape[1]:
        subjects = quoted(list(bidder.bids)) if bidder.bids else f"{len(bidder.awards)} bundles"
        raise InputError(
            f"{bidder.name!r} needs one bid for each of {subjects}, not {quoted(entry)}"
        )
    bids = np.array([number(f"a bid of {bidder.name!r}", bid, 0) for bid in own])
    check_bids(domain, bidder, bids[None], lambda _: f"the entry is {quoted(entry)}")
    return bidder.allowed.nearest(bids)


def _by_bidder(entries: Any, domain: Domain) -> list[Any]:
    if isinstance(entries, dict):
        for name in entries:
            domain.index(name)
        entries = [entries[name] for name in domain.names if name in entries]
    if not isinstance(entries, list) or len(entries) != len(domain.bidders):
        raise InputError(
            f"expected an entry for each of the {len(domain.bidders)} bidders "
            f"{quoted(list(domain.names))}"
        )
    return entries
