"""How a search ended."""

from enum import StrEnum
from typing import Any

import attrs

from cabne_pipeline.records.certificate import Certificate
from cabne_pipeline.records.display import as_html, as_text
from cabne_pipeline.records.domain import Domain
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.profile import StrategyProfile
from cabne_pipeline.records.settings import Settings
from cabne_pipeline.records.tables import strategy_table


class Status(StrEnum):
    """Why a search ended. Only `converged` means that the target was met."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration-limit"
    TIME_LIMIT = "time-limit"
    STALLED = "stalled"


class Phase(StrEnum):
    """The next step of the paper's Algorithm 1: a round of its inner loop, a more exact round of
    its outer loop, the verification, or nothing.
    """

    INNER = "inner"
    OUTER = "outer"
    VERIFY = "verify"
    DONE = "done"


_REASONS = {
    Status.CONVERGED: "the certified ε meets the target",
    Status.ITERATION_LIMIT: "the iteration budget ran out; raise max_iterations or the target",
    Status.TIME_LIMIT: "the time budget ran out; raise max_seconds or the target",
    Status.STALLED: "refining no longer helps; "
    "try a larger target, another search or another starting profile",
}


@attrs.frozen
class Round:
    """One step of the driver. `loss` is the search's estimate, or a verification's ε."""

    iteration: int
    search: str
    phase: Phase
    loss: float


@attrs.frozen(kw_only=True, repr=False)
class Result:
    """The best profile that a search certified.

    Attributes:
        status, reason: why the search ended, in a word and in a sentence.
        profile, certificate: the strategies, and their ε.
        history: the loss that each round estimated, and the ε of each verification.
        notes: where the search changed course.
        cause: why the search stalled, if the reason is known.
        recent: the strategies of the last rounds, from which a report tells how far its figures may
            be off.
    """

    status: Status
    certificate: Certificate
    domain: Domain
    mechanism: Mechanism
    settings: Settings
    history: tuple[Round, ...]
    notes: tuple[str, ...] = ()
    cause: str | None = None
    recent: tuple[StrategyProfile, ...] = ()

    @property
    def profile(self) -> StrategyProfile:
        """The very profile that was certified."""
        return self.certificate.profile

    @property
    def reason(self) -> str:
        return self.cause or _REASONS[self.status]

    def to_rows(self) -> list[dict[str, Any]]:
        """The strategies as `export_profile` writes them, and as `pandas.DataFrame` takes them."""
        table = strategy_table(self.profile, self.domain.procurement)
        titles = table.titles
        return [dict(zip(titles, row, strict=True)) for row in table.rows()]

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("auction", f"{self.domain.name} under {self.mechanism.label}"),
            ("status", f"{self.status}: {self.reason}"),
            *self.certificate._rows(),
            *(("search", note) for note in self.notes),
        ]

    def __repr__(self) -> str:
        return as_text("Result", self._rows())

    def _repr_html_(self) -> str:
        return as_html("Result", self._rows())
