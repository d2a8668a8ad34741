"""What was stored in format 1 opens whole, and its checkpoints resume."""

import json
import shutil
from pathlib import Path

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from cabne_pipeline.analysis.folder import read_sweep
from cabne_pipeline.cli import main

DATA = Path(__file__).parent / "data" / "format-1"
LLG, COARSE = cabne.get_domain("llg"), cabne.CertifySettings(cells=8)
SMALL = {"search": "dual-averaging", "control_points": 33, "bid_points": 49}
SEARCHES = {
    "best-response": ("proxy", {"epsilon": 1e-4}),
    "dual-averaging": ("first-price", {"epsilon": 1.3e-3, **SMALL}),
    "cells": ("proxy", {"epsilon": 1e-4, "certification": COARSE}),
}


def document(path):
    """The record, with each reference to an array replaced by its shape."""
    text = path.read_text(encoding="utf-8")
    arrays = json.loads(text)["arrays"]

    def filled(table):
        return json.dumps(arrays[int(table["$array"])]["shape"]) if "$array" in table else table

    return json.loads(text, object_hook=filled)["record"]


def is_within(old, new):
    if isinstance(old, dict):
        return all(key in new and is_within(old[key], new[key]) for key in old)
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


@pytest.mark.parametrize(
    "path", [*sorted(DATA.glob("*.json")), *sorted(DATA.glob("sweep/runs/*"))], ids=lambda p: p.name
)
def test_saving_it_again_loses_nothing(path, tmp_path):
    cabne.save(cabne.load(path), tmp_path / "again.json")
    old = document(path)
    old.pop("memory", None)  # Its layout differs; resuming shows that it is whole.
    assert is_within(old, document(tmp_path / "again.json"))
    assert cabne.load(tmp_path / "again.json") == cabne.load(path)


def test_a_result_opens():
    old = cabne.load(DATA / "result.json")
    assert old.domain == cabne.get_domain("llg", alpha=2)
    assert old.mechanism == cabne.get_mechanism("core", weights="bid", reserve={"A": 0.125})
    assert old.settings.dampening == cabne.FixedDampening(0.5)
    assert len(old.profile["L1"].partition) > 16
    assert 0 < old.certificate.epsilon_lower <= old.certificate.epsilon
    assert not any(each.enclosed for each in (old.certificate, *old.certificate.bidders.values()))
    assert old.history[0].search == old.history[0].search.value == "best-response"


def test_a_certificate_claims_nothing_that_it_did_not_record():
    old = cabne.load(DATA / "certificate.json")
    assert (old.kind, old.enclosed, old.integration) == ("proof", False, "not recorded")


@pytest.mark.parametrize("search", SEARCHES)
def test_a_checkpoint_resumes(search):
    rule, settings = SEARCHES[search]
    initial = cabne.initialize(LLG, cabne.get_mechanism(rule), **settings)
    path = DATA / f"{search}.checkpoint.json"
    state = cabne.Checkpoint(path, every=None).restore(initial)
    assert state.search == search
    assert state.iteration > 0
    result = cabne.resume(state)
    assert result.status == "converged"
    assert result.history[: len(state.history)] == state.history
    assert cabne.resume(cabne.load(path)) == result


@pytest.mark.parametrize("search", ["dual-averaging", "cells"])
def test_a_checkpoint_goes_on_with_its_memory(search):
    path = DATA / f"{search}.checkpoint.json"
    state, stored = cabne.load(path), document(path)["memory"]
    if search == "cells":
        assert len(state.memory.bids["L1"]) > 0
    else:
        assert (state.memory.steps, state.memory.pilot) == (stored["steps"], False)
        assert json.dumps(state.memory.leaders["L1"].scores.shape) == stored["scores/L1"]
    kept, lost = (cabne.best_respond(each) for each in (state, attrs.evolve(state, memory={})))
    assert not np.array_equal(kept.replies["L1"].losses, lost.replies["L1"].losses)


def test_a_sweep_folder_opens_and_is_reused_with_a_warning(tmp_path):
    folder = shutil.copytree(DATA / "sweep", tmp_path / "sweep")
    old = read_sweep(folder)
    assert main(["plot", str(folder), "--out", str(tmp_path / "sweep.png")]) == 0
    settings = cabne.Settings(epsilon=1e-2, certification=COARSE)
    with pytest.warns(UserWarning, match="2 results come from a release whose ε can be too small"):
        again = cabne.sweep(cabne.Study("llg", ["proxy", "core:weights=bid"], settings), folder)
    assert (again.reused, again.rows) == (2, old.rows)
