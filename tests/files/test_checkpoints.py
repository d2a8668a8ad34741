"""Stopping a search and taking it up again."""

import attrs
import pytest

import cabne_pipeline as cabne

LLG, PROXY = cabne.get_domain("llg"), cabne.get_mechanism("proxy")


@pytest.mark.parametrize("search", ["best-response", "gradient", "dual-averaging"])
def test_saved_states_lead_to_the_same_result(tmp_path, search):
    domain, rule = cabne.get_domain("single-item"), cabne.get_mechanism("first-price")
    states = []
    whole = cabne.solve(
        domain, rule, epsilon=0.01, search=search, max_iterations=20, progress=states.append
    )
    for state in (states[0], states[len(states) // 2], states[-2], states[-1]):
        cabne.Checkpoint(tmp_path / "state.json", every=0)(state)
        assert cabne.resume(cabne.load(tmp_path / "state.json")) == whole


def test_an_interrupted_search_with_custom_code_goes_on(tmp_path):
    start = {"L1": "truthful", "L2": "truthful", "G": lambda v: 0.9 * v}
    initial = cabne.initialize(
        LLG,
        attrs.evolve(PROXY, name="mine"),
        start=start,
        fixed="G",
        epsilon=0.02,
        dampening=lambda losses, epsilon: 0 * losses + 0.5,
    )

    def interrupted():
        with cabne.Checkpoint(tmp_path / "state.json", every=None) as checkpoint:
            checkpoint(next(cabne.iterate(checkpoint.restore(initial))))
            assert not checkpoint.path.exists()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    state = cabne.Checkpoint(tmp_path / "state.json").restore(initial)
    assert state.iteration == 1
    assert cabne.resume(state) == cabne.resume(initial)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, r"seed \(it had 0\)"),
        ({"proof": True}, "certification.proof"),
        ({"domain": cabne.get_domain("llg", alpha=2)}, "domain"),
        ({"mechanism": cabne.get_mechanism("nearest-bid")}, "rule"),
        ({"start": cabne.PiecewiseLinear([[0, 2]], [[0], [1]])}, "starting profile"),
    ],
)
def test_a_checkpoint_of_another_search_is_refused(tmp_path, change, named):
    checkpoint = cabne.Checkpoint(tmp_path / "state.json")
    checkpoint.begin(cabne.initialize(LLG, PROXY))
    checkpoint.save()
    other = cabne.initialize(**{"domain": LLG, "mechanism": PROXY} | change)
    with pytest.raises(cabne.InputError, match=f"another {named}"):
        cabne.Checkpoint(checkpoint.path).restore(other)


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_search(tmp_path):
    (tmp_path / "gone").mkdir()
    checkpoint = cabne.Checkpoint(tmp_path / "gone" / "state.json", every=0)
    (tmp_path / "gone").rmdir()
    with pytest.warns(UserWarning, match="no checkpoint was saved"):
        assert cabne.solve(LLG, PROXY, progress=checkpoint).status == "converged"
    with pytest.raises(cabne.InputError, match="folder does not exist"):
        cabne.Checkpoint(checkpoint.path)


def test_a_checkpoint_is_saved_once_its_time_has_passed(tmp_path, monkeypatch):
    state = cabne.initialize(LLG, PROXY)
    monkeypatch.setattr("time.monotonic", lambda: 0)
    checkpoint = cabne.Checkpoint(tmp_path / "state.json")
    for now in (29, 30):
        monkeypatch.setattr("time.monotonic", lambda now=now: now)
        checkpoint(state)
        assert checkpoint.path.exists() == (now == 30)
