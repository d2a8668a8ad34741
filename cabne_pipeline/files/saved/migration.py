"""What changes in a record of format 1 or 2, so that it means today what it meant then."""

from typing import Any

import numpy as np

from cabne_pipeline.files.saved.entries import read_parameter
from cabne_pipeline.records.certificate import Certificate, Kind
from cabne_pipeline.records.state import State


def upgrade(data: dict[str, Any], kind: type) -> None:
    """Changes the plain `data` of a record of this `kind`. Any damage is reported later."""
    inner = data.get("certificate", data.get("best"))
    _rename_searched_bounds(data if kind is Certificate else inner)
    _keep_repeated_observations_as_atoms(data.get("domain"))
    if kind is State and "aim is" in str(data.get("notes")):
        data["aim"] = None  # It was only a step on the way to the target.
    match data.get("memory"):
        case {"record": "Splines", "fields": dict() as fields}:
            fields.pop("damping", None)  # Each round now finds its own length of step.


def _rename_searched_bounds(certificate: Any) -> None:
    """An ε was called a bound even where better bids were only searched for."""
    bound = isinstance(certificate, dict) and certificate.get("kind") == Kind.BOUND
    if bound and not certificate.get("enclosed"):
        certificate["kind"] = Kind.SEARCHED.value


def _keep_repeated_observations_as_atoms(data: Any) -> None:
    """The certificate is about a `sample` prior in which they were not spread out."""
    match data:
        case {"distribution": "sample", "parameters": {"interpolate": True} as parameters}:
            values = read_parameter(parameters.get("values"))
            if isinstance(values, tuple) and len(np.unique(values)) < len(values):
                parameters["rounded"] = False
        case dict() | list():
            for each in data.values() if isinstance(data, dict) else data:
                _keep_repeated_observations_as_atoms(each)
