"""What was stored in formats 1 and 2 opens whole, and its checkpoints resume."""

import json
import re
import shutil
from pathlib import Path

import attrs
import numpy as np
import pytest

import cabne_pipeline as cabne
from tests.command import run

DATA, SECOND = (Path(__file__).parent / "data" / f"format-{number}" for number in (1, 2))
STORED = [
    path
    for folder in (DATA, SECOND)
    for path in (*sorted(folder.glob("*.json")), *sorted(folder.glob("sweep/runs/*")))
]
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
    if isinstance(old, dict) and old.get("kind") == "bound" and not old.get("enclosed"):
        old = old | {"kind": "searched"}
    if isinstance(old, dict) and "leader" in old:
        old = {key.replace("leader", "representative"): each for key, each in old.items()}
    if isinstance(old, dict):
        return all(key in new and is_within(old[key], new[key]) for key in old)
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


@pytest.mark.parametrize("path", STORED, ids=lambda path: str(path.relative_to(DATA.parent)))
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
    assert old.certificate.kind == "searched"
    assert not any(each.enclosed for each in (old.certificate, *old.certificate.bidders.values()))
    assert old.history[0].search == "best-response"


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
    stored = cabne.load(path)
    assert cabne.resume(attrs.evolve(stored, settings=state.settings)) == result
    assert cabne.resume(stored).status == "converged"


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


@pytest.mark.parametrize(
    ("name", "domain", "rule"),
    [
        ("sale", LLG, "proxy"),
        ("units", cabne.get_domain("multi-unit", flat=True), "discriminatory"),
        ("procurement", cabne.get_domain("procurement"), "first-price"),
    ],
)
def test_a_checkpoint_of_format_2_knows_its_search(name, domain, rule):
    settings = {"search": "best-response", "control_points": 9, "certification": COARSE}
    initial = cabne.initialize(domain, cabne.get_mechanism(rule), epsilon=0.05, **settings)
    state = cabne.Checkpoint(SECOND / f"{name}.checkpoint.json", every=None).restore(initial)
    assert next(cabne.iterate(state)).iteration > state.iteration == 1


@pytest.mark.parametrize("stored", [DATA, SECOND], ids=lambda path: path.name)
@pytest.mark.usefixtures("jobs_run_here")
def test_a_sweep_folder_opens_and_keeps_its_files_when_solved_again(stored, tmp_path):
    folder = shutil.copytree(stored / "sweep", tmp_path / "sweep")
    figure = cabne.plot_sweep(folder)
    shown = [each.get_text() for each in figure.findobj(lambda a: hasattr(a, "get_text"))]
    assert len(figure.axes[0].get_yticklabels()) == 2
    assert not [text for text in shown if re.search("failed|pending|target", text)]
    assert run("plot", folder, "--out", tmp_path / "sweep.png").status == 0
    before = {path.read_bytes() for path in folder.rglob("*.*")}
    settings = cabne.Settings(epsilon=1e-2, certification=COARSE)
    study = cabne.Study("llg", ["proxy", "core:weights=bid"], settings)
    again = cabne.sweep(study, folder, jobs=1)
    assert (again.reused, [row.status for row in again.rows]) == (0, ["converged"] * 2)
    assert before < {path.read_bytes() for path in folder.rglob("*.*")}


def test_repeated_observations_in_an_earlier_result_stay_the_atoms_that_were_certified(tmp_path):
    seen = cabne.prior("sample", values=[1, 2, 2, 2, 3], rounded=False)
    domain = cabne.Domain([cabne.Bidder(name, [["x"]], seen) for name in "ab"])
    cabne.save(cabne.solve(domain, cabne.get_mechanism("vcg")), path := tmp_path / "result.json")
    earlier, found = re.subn(r',\s*"rounded": false', "", path.read_text(encoding="utf-8"))
    path.write_text(earlier.replace('"version": 3', '"version": 2'), encoding="utf-8")
    assert found == 2
    assert cabne.load(path).domain == domain


def test_a_checkpoint_of_least_squares_drops_the_damping_that_it_kept(tmp_path):
    initial = cabne.initialize(LLG, cabne.get_mechanism("proxy"), search="least-squares")
    cabne.save(state := next(cabne.iterate(initial)), path := tmp_path / "state.json")
    earlier = path.read_text(encoding="utf-8").replace('"version": 3', '"version": 2')
    earlier = earlier.replace('"coefficients":', '"damping": 0.5, "coefficients":')
    path.write_text(earlier.replace('"representative"', '"leader"'), encoding="utf-8")
    assert '"damping": 0.5' in earlier
    assert np.array_equal(cabne.load(path).memory.coefficients, state.memory.coefficients)
