"""Looking for several equilibria of one auction, by solving it from varied starts."""

from collections.abc import Callable, Iterator, Mapping
from math import hypot
from typing import Any, NamedTuple

import attrs

from cabne_pipeline.analysis.report import Report, quiet_report
from cabne_pipeline.analysis.starts import conventions, rough_starts
from cabne_pipeline.api import initialize, with_overrides
from cabne_pipeline.files.lookup import as_mechanism
from cabne_pipeline.pipeline import iterate, resume
from cabne_pipeline.records.display import as_html, as_table, rounded_up
from cabne_pipeline.records.domain import Domain, check_domain
from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.mechanism import Mechanism
from cabne_pipeline.records.result import Phase, Result, Status
from cabne_pipeline.records.settings import Settings
from cabne_pipeline.records.state import State

# Two equilibria are distinct if some figure differs by this many errors, and by this share of its
# size. A probability has the size 1, and no amount counts as less than a tenth of the stakes.
_ERRORS, _SHARE, _LEAST_SIZE = 3, 0.02, 0.1
# A further start gets this many rounds, or twice as many as any search that has converged.
_ROUNDS = 16
CAVEAT = "Other equilibria may exist: no search can show that there are none."


class Attempt(NamedTuple):
    """Where a `start` led: to the `equilibrium` at this index, or else to none, for a `reason`."""

    start: str
    equilibrium: int | None
    reason: str = ""


class Equilibria(list[Result]):
    """A list of converged results, no two of which have the same figures. There may be others.

    `reports` has each one's figures, and `attempts` says where each start led.
    """

    def __init__(self) -> None:
        super().__init__()
        self.reports: list[Report] = []
        self.attempts: list[Attempt] = []

    def _table(self) -> tuple[list[str], list[list[str]]]:
        first = self.reports[0] if self else None
        total = "welfare" if first and first.has_sellers else "revenue"
        title = first.titles[total] if first else total
        rows = [
            [
                str(index + 1),
                f"{rounded_up(result.certificate.epsilon, 2)} ({result.certificate.kind})",
                figures.shown(total),
                figures.shown("efficiency"),
                ", ".join(each.start for each in self.attempts if each.equilibrium == index),
            ]
            for index, (result, figures) in enumerate(zip(self, self.reports, strict=True))
        ]
        return ["", "ε", title, "efficiency", "start"], rows

    def __repr__(self) -> str:
        return f"Equilibria found: {len(self)}\n{as_table(*self._table())}\n{CAVEAT}"

    def _repr_html_(self) -> str:
        header, rows = self._table()
        return as_html(f"Equilibria found: {len(self)}. {CAVEAT}", rows, header)


def equilibria(
    domain: Domain,
    mechanism: Mechanism | str,
    settings: Settings | None = None,
    *,
    starts: Mapping[str, Any] | None = None,
    progress: Callable[[Attempt], object] | None = None,
    **overrides: Any,
) -> Equilibria:
    """Solves an auction from varied starts, and returns the distinct equilibria that it finds.

    It searches from truthful bids, from shaded bids and from bids on the largest bundles alone. It
    also tests a few common prices, at which all bidders pool or else stay out. Two results count as
    the same equilibrium unless their revenue, their welfare or some bidder's figures differ by 2%
    and by three errors. Other equilibria may exist.

    Args:
        settings: as for `solve`; its fields may also be given as keywords. They apply to each
            start.
        starts: further profiles to search from, by name, in any form that `certify` takes.
        progress: a function that is called with each `Attempt` as it ends.

    Example:
        >>> import cabne_pipeline as cabne
        >>> len(cabne.equilibria(cabne.get_domain("single-item", bidders=2), "first-price"))
        1
    """
    check_domain(domain)
    if "start" in overrides or not isinstance(starts, Mapping | None):
        raise InputError("give further starts by name, as in starts={'mine': profile}")
    rule, found = as_mechanism(mechanism), Equilibria()
    tested, own = conventions(domain), starts or {}
    ours = rough_starts(domain) | tested
    settings = with_overrides(Settings, settings, overrides)
    # A bidder who is held fixed plays alike from every start, or else the auctions would differ.
    held = {name: each for name, each in ours["truthful"].items() if name in settings.fixed}
    states = {
        name: initialize(domain, rule, settings, start=start)
        for name, start in {**{n: each.replace(held) for n, each in ours.items()}, **own}.items()
    }
    for name, state in states.items():
        if name not in own and found.attempts:
            state = _on_a_short_budget(state, found)
        result = _as_it_stands(state) if name in tested or name in own else None
        if result is None and (name in own or name not in tested):
            result = resume(state)
        found.attempts.append(_filed(found, name, result))
        if progress is not None:
            progress(found.attempts[-1])
    return found


def _on_a_short_budget(state: State, found: Equilibria) -> State:
    rounds = max([_ROUNDS, *(2 * each.history[-1].iteration for each in found)])
    rounds = min(rounds, state.settings.max_iterations)
    return attrs.evolve(state, settings=attrs.evolve(state.settings, max_iterations=rounds))


def _as_it_stands(state: State) -> Result | None:
    """The start with its certificate, if it meets the target. A search would blur its jumps."""
    measured = next(iterate(state))
    if measured.history[0].loss > state.epsilon:
        return None
    settings = attrs.evolve(state.settings, epsilon=state.epsilon)
    unmoved = attrs.evolve(state, settings=settings, phase=Phase.VERIFY, status=Status.STALLED)
    result = resume(unmoved)
    return result if result.status is Status.CONVERGED else None


def _filed(found: Equilibria, start: str, result: Result | None) -> Attempt:
    """Adds the result to those `found`, if it is a new equilibrium."""
    if result is None:
        return Attempt(start, None, "it is not an equilibrium as it stands")
    if result.status is not Status.CONVERGED:
        epsilon = rounded_up(result.certificate.epsilon, 2)
        return Attempt(start, None, f"the search ended at ε = {epsilon} ({result.status})")
    figures = quiet_report(result)
    for index, known in enumerate(found.reports):
        if not any(_differences(figures, known)):
            return Attempt(start, index)
    found.append(result)
    found.reports.append(figures)
    return Attempt(start, len(found) - 1)


def _differences(these: Report, those: Report) -> Iterator[bool]:
    """For each figure, whether it is clearly different in the two reports."""
    for this, that in zip(these.to_rows(), those.to_rows(), strict=True):
        if this["measure"] != "incentives" and None not in (this["value"], that["value"]):
            is_share = this["measure"].endswith(("efficiency", "ratio", "probability"))
            size = max(abs(this["value"]), 1 if is_share else _LEAST_SIZE * these.stakes)
            doubt = _ERRORS * hypot(this["error"], that["error"])
            yield abs(this["value"] - that["value"]) > max(doubt, _SHARE * size)
