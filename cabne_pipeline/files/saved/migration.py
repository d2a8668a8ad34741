"""Upgrades records of format 1 or 2 to the current format, keeping their meaning."""

from contextlib import suppress
from typing import Any

import numpy as np

from cabne_pipeline.files.saved.conversion import from_data
from cabne_pipeline.files.saved.entries import read_parameter
from cabne_pipeline.records.certificate import Certificate, Kind
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.settings import default_share
from cabne_pipeline.records.state import State


def upgrade(data: dict[str, Any], kind: type, version: int) -> None:
    """Upgrades the plain `data` of a record in place. Damage is left for the reader to report."""
    _keep_repeated_observations_as_atoms(data.get("domain"))
    with suppress(AttributeError, LookupError, TypeError):
        certificate = data if kind is Certificate else data.get("certificate", data.get("best"))
        if certificate:
            _upgrade_certificate(certificate)
        if kind is State:
            _upgrade_state(data, version)


def _upgrade_certificate(certificate: dict[str, Any]) -> None:
    """Formats 1 and 2 call an ε a bound even where better bids were only searched for."""
    if certificate["kind"] == Kind.BOUND and not certificate.get("enclosed"):
        certificate["kind"] = Kind.SEARCHED.value
    for figures in (*certificate["bidders"].values(), *certificate["supplied_bidders"].values()):
        figures["integration"] = figures.get("integration") or "not recorded"


def _upgrade_state(state: dict[str, Any], version: int) -> None:
    for link in state["links"]:
        link["representative"] = link.pop("leader")
    # In older files an aim may be only a step on the way to the target, and the default target is a
    # share of the whole range of values.
    if not state.get("aim") or "aim is" in str(state.get("notes")):
        domain = from_data(state["domain"], Domain, "record.domain")
        state["aim"] = state["settings"]["epsilon"] or default_share(domain) * domain.scale
    if version == 1:
        state["memory"] = _memory_as_a_record(state["search"], state["memory"])
    elif state["memory"].get("record") == "Splines":
        state["memory"]["fields"].pop("damping", None)  # Each round finds its own length of step.


def _memory_as_a_record(search: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """In format 1, a search's memory is arrays under keys such as "L1" or "scores/L1"."""
    if search == "cells":
        return {"record": "GoodBids", "fields": {"bids": arrays}}
    if search != "dual-averaging" or "steps" not in arrays:
        return arrays
    bidders: dict[str, dict[str, Any]] = {}
    for key in sorted(arrays.keys() - {"steps"}):
        part, _, name = key.partition("/")
        own = bidders.setdefault(name, {"axes": []})
        if part.startswith("axis"):
            own["axes"].append(arrays[key])
        else:
            own[part] = np.asarray(arrays[key]).tolist() if part == "stakes" else arrays[key]
    fields = {"pilot": False, "steps": np.asarray(arrays["steps"]).tolist(), "leaders": bidders}
    return {"record": "RunningSums", "fields": fields}


def _keep_repeated_observations_as_atoms(data: Any) -> None:
    """Older certificates refer to `sample` priors whose repeated observations are atoms."""
    match data:
        case {"distribution": "sample", "parameters": {"interpolate": True} as parameters}:
            values = read_parameter(parameters.get("values"))
            if isinstance(values, tuple) and len(np.unique(values)) < len(values):
                parameters["rounded"] = False
        case dict() | list():
            for each in data.values() if isinstance(data, dict) else data:
                _keep_repeated_observations_as_atoms(each)
