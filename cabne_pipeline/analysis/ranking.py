"""What a sweep found: a row for each job, and the rules in order of merit."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from math import hypot, inf, sqrt
from statistics import fmean, variance
from typing import Any, TypeVar

import attrs

from cabne_pipeline.analysis.study import Labels
from cabne_pipeline.records.display import MEASURE_NAMES, TRADE_NAMES, as_html, rounded_up, wording
from cabne_pipeline.records.fields import choice
from cabne_pipeline.records.result import Status

MEASURES = (*MEASURE_NAMES, *TRADE_NAMES)
FAILED, PENDING = "failed", "pending"
MISSED = "* not every job met its target"
_BUYER_COST = "buyer_cost"
T = TypeVar("T")


def measure_named(name: str) -> str:
    """The field that holds the named measure. The buyer's cost is held in `revenue`."""
    aliases = {each.replace("revenue", _BUYER_COST): each for each in MEASURES}
    choice("the measure to rank by", name, dict.fromkeys([*MEASURES, *aliases]))
    return aliases.get(name, name)


def less_is_better(measure: str, procurement: bool) -> bool:
    return measure in ("incentives", "no_trade_probability") or (
        procurement and "revenue" in measure
    )


def ranked(
    entries: Iterable[T], key: Callable[[T], float], error: Callable[[T], float] = lambda _: 0.0
) -> Iterator[tuple[T, int | None]]:
    """Yields each entry with its rank, least key first. The rank is one plus the number of entries
    ahead by over two standard errors of the difference. An infinite key has no rank."""
    ordered = sorted(entries, key=key)
    figures = [(key(each), error(each)) for each in ordered]
    for each, (own, doubt) in zip(ordered, figures, strict=True):
        ahead = sum(own - other > 2 * hypot(doubt, theirs) for other, theirs in figures)
        yield each, None if own == inf else ahead + 1


def in_own_words(fields: Mapping[str, Any], procurement: bool) -> dict[str, Any]:
    """The fields for tables and JSON, with "revenue" renamed "buyer_cost" in a procurement."""
    word = _BUYER_COST if procurement else "revenue"
    return {key.replace("revenue", word): value for key, value in fields.items()}


@attrs.frozen(kw_only=True)
class Figures:
    """The measures of a `Report` with their errors. A measure that is not available is None."""

    efficiency: float | None = None
    efficiency_error: float | None = None
    revenue: float | None = None
    revenue_error: float | None = None
    revenue_ratio: float | None = None
    revenue_ratio_error: float | None = None
    incentives: float | None = None
    incentives_error: float | None = None
    welfare: float | None = None
    welfare_error: float | None = None
    no_trade_probability: float | None = None
    no_trade_probability_error: float | None = None


@attrs.frozen(kw_only=True)
class Summary(Figures):
    """How a job ended. `status` is the result's, "failed" with an `error`, or "pending".

    `release` identifies the solver's release, and is None if it was not recorded.
    """

    status: str = PENDING
    kind: str | None = None
    epsilon: float | None = None
    target: float | None = None
    seconds: float | None = None
    error: str | None = None
    release: str | None = None


@attrs.frozen(kw_only=True)
class Row(Summary):
    """One job. `file` is its result, relative to the sweep's folder."""

    labels: Labels
    file: str | None = None


@attrs.frozen(kw_only=True)
class Standing(Figures):
    """A rule's place among those with the same domain and settings, by its mean over seeds.

    Attributes:
        rank: one plus the number of rules that are ahead by over two standard errors of the
            difference; None for a rule without a figure.
        epsilon: the largest over the seeds.
        converged: how many of its `jobs` met the target.
        failed: how many ended in an error.
    """

    domain: str
    settings: str
    rule: str
    rank: int | None = None
    epsilon: float | None
    converged: int
    jobs: int
    procurement: bool = False
    failed: int = 0

    @property
    def why_no_figures(self) -> str:
        """Why a rule has no figures."""
        return FAILED if self.failed else PENDING

    @property
    def group(self) -> str:
        return f"{self.domain} with {self.settings}" if self.settings else self.domain


@attrs.frozen(repr=False)
class Sweep:
    """A row for each job of a study. `reused` of them were done by an earlier run."""

    rows: tuple[Row, ...]
    reused: int = attrs.field(default=0, eq=False)

    def ranking(self, by: str = "efficiency") -> tuple[Standing, ...]:
        """Ranks the rules within each domain and settings, best first. Higher figures are better,
        except for incentives, the probability of no trade, and the buyer's cost in a
        procurement."""
        by = measure_named(by)

        def merit(standing: Standing) -> float:
            figure = getattr(standing, by)
            sign = 1 if less_is_better(by, standing.procurement) else -1
            return inf if figure is None else sign * float(f"{figure:.12g}")

        def error(standing: Standing) -> float:
            return getattr(standing, f"{by}_error") or 0.0

        groups: dict[tuple[str, str], dict[str, list[Row]]] = {}
        for row in self.rows:
            rules = groups.setdefault((row.labels.domain, row.labels.settings), {})
            rules.setdefault(row.labels.rule, []).append(row)
        return tuple(
            attrs.evolve(each, rank=rank)
            for rules in groups.values()
            for each, rank in ranked(map(_over_seeds, rules.values()), merit, error)
        )

    def to_rows(self) -> list[dict[str, Any]]:
        """A row for each job as in sweep.csv, and as `pandas.DataFrame` takes them."""
        parameters = dict.fromkeys(key for row in self.rows for key in row.labels.parameters)
        figures = ["status", "kind", "epsilon", "target", *self._measures()]
        columns = ["domain", "rule", "settings", "seed", *figures, *parameters]
        columns += ["seconds", "file", "error", "release"]
        entries = (
            in_own_words(attrs.asdict(row), row.labels.procurement)
            | attrs.asdict(row.labels)
            | dict(row.labels.parameters)
            for row in self.rows
        )
        return [{key: each.get(key) for key in columns} for each in entries]

    def _measures(self) -> list[str]:
        kinds = sorted({row.labels.procurement for row in self.rows})
        named = (in_own_words(attrs.fields_dict(Figures), procurement) for procurement in kinds)
        return list(dict.fromkeys(key for fields in named for key in fields))

    def _repr_html_(self) -> str:
        tables = []
        for group, alike in groupby(self.ranking(), lambda standing: standing.group):
            standings = list(alike)
            header = ["", "rule", *wording(standings[0].procurement).measures.values(), "ε"]
            rows = ranking_cells(standings)
            missed = f"; {MISSED}" * any(row[-1].endswith("*") for row in rows)
            tables.append(as_html(f"{group}, by efficiency{missed}", rows, header))
        return "".join(tables)

    def __repr__(self) -> str:
        statuses = Counter(row.status for row in self.rows)
        return f"Sweep({', '.join(f'{count} {status}' for status, count in statuses.items())})"


def _over_seeds(rows: list[Row]) -> Standing:
    figures: dict[str, float] = {}
    for measure in MEASURES:
        known = [row for row in rows if getattr(row, measure) is not None]
        if known:
            values = [getattr(row, measure) for row in known]
            # All seeds' reports use the same samples, and their searches have the same bias, so
            # averaging over seeds does not shrink this part of the error.
            sampling = fmean(getattr(row, f"{measure}_error") ** 2 for row in known)
            searching = variance(values) / len(values) if len(values) > 1 else 0.0
            figures |= {measure: fmean(values), f"{measure}_error": sqrt(sampling + searching)}
    labels = rows[0].labels
    return Standing(
        domain=labels.domain,
        settings=labels.settings,
        rule=labels.rule,
        rank=None,
        epsilon=max((row.epsilon for row in rows if row.epsilon is not None), default=None),
        converged=sum(row.status == Status.CONVERGED for row in rows),
        jobs=len(rows),
        failed=sum(row.status == FAILED for row in rows),
        procurement=labels.procurement,
        **figures,
    )


def ranking_cells(standings: list[Standing]) -> list[list[str]]:
    """The rows of a ranking as text: each rule's rank, name, measures and ε."""
    rows = []
    for each, rule in zip(standings, short_labels([s.rule for s in standings]), strict=True):
        figures = [getattr(each, measure) for measure in MEASURE_NAMES]
        cells = ["-" if figure is None else f"{figure:#.4g}" for figure in figures]
        mark = "*" * (each.converged < each.jobs)
        epsilon = (
            each.why_no_figures if each.epsilon is None else rounded_up(each.epsilon, 2) + mark
        )
        rows.append([str(each.rank or "-"), rule, *cells, epsilon])
    return rows


def short_labels(rules: list[str]) -> list[str]:
    """Drops the parameters' names from labels with several, provided the labels remain distinct."""
    short = []
    for rule in rules:
        name, _, listed = rule.partition(":")
        values = ", ".join(setting.rpartition("=")[2] for setting in listed.split(","))
        short.append(f"{name} ({values})" if "," in listed else rule)
    return short if len(set(short)) == len(short) else rules
