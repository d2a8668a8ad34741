"""Results, certificates, profiles and states as versioned JSON."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from cabne_pipeline.files.saved.conversion import from_data, to_data
from cabne_pipeline.files.saved.memory import read_state, stored
from cabne_pipeline.files.saved.migration import upgrade
from cabne_pipeline.files.saved.packing import Packer, unpack
from cabne_pipeline.files.text.documents import checked_keys, parse_json
from cabne_pipeline.files.text.output import write_text
from cabne_pipeline.files.text.reading import (
    MEBIBYTE,
    FilePath,
    first_bytes,
    located,
    quoted,
    read_text,
)
from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.display import printable
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import choice
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Result
from cabne_pipeline.records.state import State

FORMAT = "cabne-pipeline"
VERSION = 3
MAX_BYTES = 1024 * MEBIBYTE

Record = Result | Certificate | StrategyProfile | State
_KINDS: dict[str, type[Record]] = {
    "result": Result,
    "certificate": Certificate,
    "profile": StrategyProfile,
    "state": State,
}


class Document(NamedTuple):
    """A saved record. A checkpoint's `origin` identifies the search that it belongs to."""

    record: Record
    origin: str | None = None


def save(record: Record, path: FilePath) -> None:
    """Writes a result, certificate, profile or state; an older file stays whole if that fails.

    The file is JSON with the keys `format`, `version`, `kind`, `record` and `arrays`. In `record`,
    `{"$array": "3"}` stands for entry 3 of `arrays`. That entry has a `shape`, and its `data` are
    little-endian doubles, compressed with zlib and written in base64.
    """
    write_text(path, to_json(Document(record)))


def load(path: FilePath) -> Any:
    """Reads a record that `save` wrote. Code that cannot be restored fails only when it is run."""
    with located(path):
        return read_document(path).record


def load_result(path: FilePath) -> Result:
    """Reads a saved result and refuses other records, for commands that need the auction too."""
    record = load(path)
    if not isinstance(record, Result):
        raise InputError(
            f"{printable(path)}: this holds a {_kind_of(record)}, not the result of a solve"
        )
    return record


def _kind_of(record: object) -> str:
    for name, kind in _KINDS.items():
        if isinstance(record, kind):
            return name
    raise InputError(f"only a {', '.join(_KINDS)} can be saved, not {quoted(record)}")


def to_json(document: Document) -> str:
    """The text of a saved file: a header, the record, and its compressed arrays."""
    head = {"format": FORMAT, "version": VERSION, "kind": _kind_of(document.record)}
    if document.origin:
        head["origin"] = document.origin
    packer = Packer()
    # The record comes first, so that the packer has met every array by the time it is asked.
    record = stored(document.record) if isinstance(document.record, State) else document.record
    data = head | {"record": to_data(record)}
    body = json.dumps(data, default=packer.add, allow_nan=False, indent=1)
    arrays = ",\n  ".join(map(json.dumps, packer.packed()))
    return f'{body[:-2]},\n "arrays": [\n  {arrays}\n ]\n}}\n'


def read_document(path: FilePath) -> Document:
    """Reads and validates a saved file, upgrading it if it has an older format."""
    data = parse_json(read_text(path, MAX_BYTES))
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f'this is not a saved record: it lacks "format": "{FORMAT}"')
    if data.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"the format's version is {quoted(data.get('version'))}, but this release reads "
            f"the numbers 1 to {VERSION}; a newer release of cabne-pipeline may read it"
        )
    table = checked_keys(data, ["format", "version", "kind", "record", "arrays"], ["origin"])
    kind = _KINDS[choice("kind", table["kind"], _KINDS)]
    data = unpack(table["record"], table["arrays"])
    if table["version"] < 3 and isinstance(data, dict):
        upgrade(data, kind, table["version"])
    record = read_state(data) if kind is State else from_data(data, kind, "record")
    _check_bidders(record)
    return Document(record, table.get("origin"))


def _check_bidders(record: Record) -> None:
    """Checks that a record's parts agree on the bidders, which in a damaged file they may not."""
    if isinstance(record, Result | State):
        shapes = {b.name: b.shape for b in record.domain.bidders}
        if {name: strategy.shape for name, strategy in record.profile.items()} != shapes:
            raise InputError("the profile does not fit the bidders of the domain")
    certificate = record.certificate if isinstance(record, Result) else record
    if isinstance(certificate, Certificate):
        names = set(certificate.profile)
        if set(certificate.bidders) != names or set(certificate.supplied_bidders) != names:
            raise InputError("the certificate's bidders are not those of its profile")


def is_saved_record(path: FilePath) -> bool:
    """Whether a file looks like JSON, by suffix or first character: `save` takes any name."""
    start = first_bytes(path, 64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return Path(path).suffix.lower() == ".json" or start.startswith(b"{")
