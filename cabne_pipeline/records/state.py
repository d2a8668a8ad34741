"""The records that the stages of a search pass to each other."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

import attrs
import numpy as np

from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.clock import Clock, now
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fields import Floats, array_field, frozen_arrays, frozen_map
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.result import Phase, Result, Round, Status
from cabne_pipeline.records.settings import CertifySettings, Settings, default_epsilon
from cabne_pipeline.records.strategy import Strategy


def derived_seed(*keys: int) -> int:
    """A random seed made from these keys. Different keys give independent streams."""
    return int(np.random.SeedSequence([len(keys), *keys]).generate_state(1, np.uint64)[0] >> 1)


def _memory(memory: Any) -> Any:
    if isinstance(memory, Mapping):
        return frozen_arrays(memory)
    if not attrs.has(type(memory)) and not is_dataclass(memory):
        raise InputError(f"a memory must be a record or a mapping of arrays, not {memory!r}")
    return memory


@attrs.frozen
class Link:
    """A symmetry: `bidder` plays the strategy of `representative`, with bundles reordered.

    The bidder's bundle k is the representative's bundle `order[k]`. If the two bidders are the
    same, the link requires that the strategy be unchanged by that reordering.
    """

    bidder: str
    representative: str
    order: tuple[int, ...]


@attrs.frozen
class Reply:
    """A bidder's `current` strategy and `best` response, on the same control points or cells, and
    the loss at each of those by which the search judges its progress."""

    current: Strategy
    best: Strategy
    losses: Floats = array_field()

    def __attrs_post_init__(self) -> None:
        if not self.losses.size or np.isnan(self.losses).any():
            raise InputError("a reply's losses must be one or more numbers, and none may be NaN")


@attrs.frozen
class Response:
    """The replies of the bidders who move; `memory` is what the search carries forward.

    A round that ran out of time has no replies.
    """

    replies: Mapping[str, Reply] = attrs.field(converter=frozen_map)
    profile: StrategyProfile  # the profile that the losses are about
    memory: Any = attrs.field(factory=dict, converter=_memory, repr=False)

    @property
    def loss(self) -> float:
        return max((float(reply.losses.max()) for reply in self.replies.values()), default=0.0)


class Reducible(ABC):
    """The outcome function of a rule that is solved through an equivalent, plainer auction."""

    @abstractmethod
    def restated(self, stated: "Auction", result: Result) -> Result:
        """The result for the `stated` auction, from a result for its equivalent."""


@attrs.frozen
class Auction:
    """A domain and a rule, as the user has stated them."""

    domain: Domain
    mechanism: Mechanism


@attrs.frozen(kw_only=True, repr=False)
class State:
    """Everything that decides how a search goes on.

    Attributes:
        leaders: the representatives, whose strategies are searched; `links` gives their copies.
        search: the name of the search whose turn it is; `memory` is what it carries.
        level: how often grids and samples have been refined.
        began: the length of `history` when the present search or level began.
        candidate: the profile to certify if the search stops: the one with the least estimated loss
            since then, or the latest if each round is more exact than the last.
        recent: the strategies of the search's latest rounds, which show how far figures still move.
        best: the best certificate so far.
        verification_samples: set once a certificate has shown that it needs more than usual.
        aim: the target, or a coarser ε if that is out of reach; read it as `epsilon`.
        assuring: the search is over, and its best profile gets the certificate with a confidence.
        clock: from when `max_seconds` count. It is not saved, so they count afresh after loading.
        status, cause: set once the search has to stop.
        stated: the user's auction, if its rule has credits, preferences or set-asides. All other
            fields are then about the equivalent auction without them, and `result` translates back.
    """

    domain: Domain
    mechanism: Mechanism
    settings: Settings
    profile: StrategyProfile
    leaders: tuple[str, ...]
    links: tuple[Link, ...]
    search: str
    phase: Phase = Phase.INNER
    iteration: int = 0
    level: int = 0
    began: int = 0
    history: tuple[Round, ...] = ()
    memory: Any = attrs.field(factory=dict, converter=_memory, eq=False)
    candidate: StrategyProfile | None = None
    recent: tuple[StrategyProfile, ...] = ()
    best: Certificate | None = None
    verification_samples: int | None = None
    aim: float = attrs.Factory(
        lambda self: self.settings.epsilon or default_epsilon(self.domain), takes_self=True
    )
    assuring: bool = False
    clock: Clock = attrs.field(factory=Clock, eq=False)
    status: Status | None = None
    cause: str | None = None
    notes: tuple[str, ...] = ()
    stated: Auction | None = None

    @property
    def epsilon(self) -> float:
        """The ε that the search works to: the target, unless that is out of reach."""
        return max(self.settings.epsilon or 0.0, self.aim)

    @property
    def target(self) -> float:
        return self.settings.epsilon or self.epsilon

    @property
    def _seconds(self) -> float | None:
        """The time budget. If a confidence is requested, half is kept for that certificate."""
        seconds = self.settings.max_seconds
        shared = self.settings.certification.confidence and not self.assuring
        return seconds / 2 if seconds and shared else seconds

    @property
    def deadline_for_rounds(self) -> float:
        """The time, by `time.monotonic`, at which rounds must give way to a certificate."""
        return self.clock.deadline_for_rounds(self._seconds)

    @property
    def certification(self) -> CertifySettings:
        """The settings for the next certificate, with the remaining time and a fresh seed."""
        asked, left = self.settings.certification, self.clock.deadline(self._seconds) - now()
        return attrs.evolve(
            asked,
            epsilon=self.epsilon,
            seed=derived_seed(self.settings.seed, len(self.history)),
            confidence=asked.confidence if self.assuring else None,
            samples=asked.samples or (None if self.assuring else self.verification_samples),
            fixed=self.settings.fixed,
            max_seconds=max(left, 1e-9) if self._seconds else asked.max_seconds,
            workers=self.settings.workers,
        )

    @property
    def result(self) -> Result:
        if self.phase != Phase.DONE or self.best is None or self.status is None:
            raise InputError("the search has not ended, so there is no result yet")
        result = Result(
            status=self.status,
            certificate=self.best,
            domain=self.domain,
            mechanism=self.mechanism,
            settings=attrs.evolve(self.settings, epsilon=self.target, workers=None),
            history=self.history,
            notes=self.notes,
            cause=self.cause,
            recent=self.recent,
        )
        if self.stated is None:
            return result
        assert isinstance(self.stated.mechanism.outcome, Reducible)
        return self.stated.mechanism.outcome.restated(self.stated, result)

    def __repr__(self) -> str:
        loss = f", loss={self.history[-1].loss:.3g}" if self.history else ""
        return f"State(iteration={self.iteration}, search={self.search}, phase={self.phase}{loss})"
