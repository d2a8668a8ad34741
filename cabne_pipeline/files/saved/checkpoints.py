"""Saving a search as it goes, and taking it up again."""

import hashlib
import json
import time
import warnings
from pathlib import Path
from typing import Any, Self

import attrs

from cabne_pipeline.files.saved.conversion import to_data
from cabne_pipeline.files.saved.memory import restored
from cabne_pipeline.files.saved.results import Document, read_document, to_json
from cabne_pipeline.files.text.output import check_writable, write_text
from cabne_pipeline.files.text.reading import FilePath, located
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import number
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.state import State
from cabne_pipeline.records.strategy import Formula


class Checkpoint:
    """A `progress` callback that saves the state to `path` when `every` seconds have passed.

    As a context manager it also saves the latest state if the block is left by an exception,
    such as Ctrl-C. With `every=None` it saves only then.

    This goes on from the saved state if there is one, and starts afresh otherwise:

        with cabne.Checkpoint("search.json") as checkpoint:
            state = checkpoint.restore(cabne.initialize(domain, rule))
            result = cabne.resume(state, progress=checkpoint)
    """

    def __init__(self, path: FilePath, every: float | None = 30.0) -> None:
        if every is not None:
            number("the time between checkpoints", every, 0)
            check_writable(path)
        self.path, self.every = Path(path).expanduser(), every
        self.saved: State | None = None
        self._latest: State | None = None
        self._start: StrategyProfile | None = None
        self._since = time.monotonic()

    def begin(self, initial: State) -> State:
        """Records a new search's starting profile, by which `restore` will recognise it."""
        self._start, self._latest = initial.profile, initial
        return initial

    def restore(self, initial: State) -> State:
        """The saved state of the search that starts at `initial`, or `initial` if none is saved.

        A file holds no code, so custom rules and parts are taken from `initial`.
        """
        self.begin(initial)
        if not self.path.exists():
            return initial
        with located(self.path):
            state, origin = read_document(self.path)
            if not isinstance(state, State):
                raise InputError("this is not a checkpoint")
            differing = _differences(state, initial)
            if origin not in (None, _digest(initial.profile)) and not differing:
                differing.append("starting profile")
            if differing:
                raise InputError(
                    f"this checkpoint is of a search with another {', '.join(differing)}; "
                    "repeat the original settings, or start afresh"
                )
            self.saved = self._latest = restored(_with_code_of(initial, state))
        return self.saved

    def __call__(self, state: State) -> None:
        self._latest = state
        if self.every is not None and time.monotonic() - self._since >= self.every:
            self.save()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:
            self.save()

    def save(self) -> None:
        """Saves the latest state now."""
        state = self._latest
        if state is None or state is self.saved:
            return
        origin = None if self._start is None else _digest(self._start)
        try:
            write_text(self.path, to_json(Document(state, origin)))
            self.saved = state
        except InputError as error:  # A full disk is no reason to give up the search as well.
            warnings.warn(f"no checkpoint was saved: {error}", stacklevel=3)
        self._since = time.monotonic()


def _digest(record: Any) -> str:
    text = json.dumps(to_data(record), default=lambda array: array.tolist(), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


# These settings may differ on resuming: they affect only how the next certificate is computed, and
# their defaults differ between releases.
_FREE_TO_CHANGE = ("certification.replicates", "certification.conversion")


def _differences(saved: State, initial: State) -> list[str]:
    """Names what differs between two searches. Custom code is compared only by its name."""
    differing = [
        label
        for label, field in (("domain", "domain"), ("rule", "mechanism"))
        if _digest(getattr(saved, field)) != _digest(getattr(initial, field))
    ]
    then, now = to_data(saved.settings), to_data(initial.settings)
    for settings in (then, now):
        settings |= {f"certification.{k}": v for k, v in settings.pop("certification").items()}
    changed = [key for key in then if then[key] != now[key] and key not in _FREE_TO_CHANGE]
    return differing + [f"{key} (it had {then[key]})" for key in changed]


def _with_code_of(initial: State, saved: State) -> State:
    def whole(profile: StrategyProfile) -> StrategyProfile:
        lost = [name for name, strategy in profile.items() if isinstance(strategy, Formula)]
        given = {name: initial.profile[name] for name in lost}
        return profile.replace({n: s for n, s in given.items() if isinstance(s, Formula)})

    return attrs.evolve(
        saved,
        domain=initial.domain,
        mechanism=initial.mechanism,
        settings=initial.settings,
        stated=initial.stated,
        profile=whole(saved.profile),
        candidate=saved.candidate and whole(saved.candidate),
        best=saved.best and attrs.evolve(saved.best, profile=whole(saved.best.profile)),
    )
